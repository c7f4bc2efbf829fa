"""Patients resampled whole: what is drawn and injected, and what that does to an estimate."""

from collections import Counter
from functools import cache
from math import floor, sqrt

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ehrpower
from ehrpower import Study
from ehrpower.planning import outer
from tests.returning import SICK, fits, returning, save
from tests.support import captured, checked, connected

INFECTION = {"name": "infection", "effect_type": "rate-ratio", "effects": (0.3, 0.6, 1, 1.5, 3)}
RANKIN = {"name": "rankin", "type": "ordinal", "effects": (0.3, 0.6, 1, 1.5, 3)}
MULTIPLIERS = 0.5, 2.25


def times(records, copies):
    return pl.concat([records] * copies)


@cache
def frames():
    """One replicate's rows by (outcome, period SD, effect). Ward and tag say whose a record is."""
    pairs = captured(
        returning(),
        outcomes=[INFECTION, RANKIN],
        patient="mrn",
        covariates="tag",
        baseline_multiplier=MULTIPLIERS[0],
        intervention_multiplier=MULTIPLIERS[1],
        period_sd=(0, 0.4),
        replicates=1,
    )
    return {
        (fit["outcome"], fit["period_sd"], fit["effect"]): rows.sort("patient", "tag")
        for own, rows in pairs
        for fit in own.values()
    }


def test_every_drawn_patient_is_a_real_one_of_that_cluster():
    def patients(rows, *keys):
        record = pl.struct("tag", "ward_type", "time", "event").sort()
        return rows.group_by("cluster", *keys).agg(stays=record).select("cluster", "stays").rows()

    real = returning().rename(
        {"hospital": "cluster", "infection_time": "time", "infection_event": "event"}
    )
    drawn, known = frames()["infection", 0, 1], patients(real, "mrn")
    assert all(own in known for own in patients(drawn, "patient"))
    # Each draw is a new patient, in one cluster and period.
    assert drawn.n_unique(["patient", "cluster", "period"]) == drawn["patient"].max()
    assert drawn["patient"].min() == 1


def test_each_stratum_draws_its_share_of_patients_by_their_first_ward():
    first = (
        returning().sort("admission_date", "ward_type").unique(["hospital", "mrn"], keep="first")
    )
    sizes = Counter(first["hospital", "ward_type"].rows())
    drawn = frames()["infection", 0, 1].join(first["tag",], "tag")
    assert Counter(drawn["cluster", "ward_type", "period"].rows()) == {
        (*stratum, period): floor(multiplier * size + 0.5)
        for stratum, size in sizes.items()
        for period, multiplier in enumerate(MULTIPLIERS)
    }


def test_patients_have_the_same_numbers_in_every_scenario():
    owners = [rows["patient", "cluster", "period", "tag"] for rows in frames().values()]
    assert len(owners) == 20
    assert all(own.equals(owners[0]) for own in owners)


@pytest.mark.parametrize("period_sd", [0, 0.4])
def test_a_larger_effect_moves_no_record_of_a_patient_less(period_sd):
    # From no event, through a late one, to an early one.
    harm = {"infection": pl.col("event") / pl.col("time"), "rankin": pl.col("y")}
    for name, value in harm.items():
        rows = [
            frames()[name, period_sd, own].select(value).to_series() for own in RANKIN["effects"]
        ]
        steps = np.diff(rows, axis=0)
        assert steps.min() == 0
        assert (steps.max(axis=1) > 0).all()


def test_injection_acts_on_each_of_a_patients_records_independently():
    records = times(returning(stays=[1]), 4)
    study = {"patient": "mrn", "effects": (0, 0.5), "intervention_multiplier": 60, "replicates": 1}
    before, after = (
        rows.filter(treated=1).group_by("patient").agg(pl.sum("y"))
        for _, rows in captured(records, **SICK, **study)
    )
    assert set(before["y"]) == {0, 4}
    left = after.join(before.filter(y=4)["patient",], "patient")["y"]
    # Binomial(4, 1/2), to four standard errors of a share of at most a half.
    expected = pytest.approx(np.array([1, 4, 6, 4, 1]) / 16, abs=4 * 0.5 / sqrt(len(left)))
    assert np.bincount(left) / len(left) == expected
    assert len(left) > 1000


def test_four_identical_records_double_the_sd_of_the_estimate():
    once = returning(hospitals=10, stays=[1])
    study = SICK | {"effects": 0, "randomization": "simple", "replicates": 200}
    whole = fits(times(once, 4), patient="mrn", **study)["estimate"]
    apart = fits(times(once, 4), **study)["estimate"]
    # The log of the ratio of two SDs has a standard error of 1 / sqrt(200). This allows three.
    assert whole.std() / apart.std() == pytest.approx(2, rel=3 / sqrt(200))


def test_one_record_each_gives_the_fits_of_records():
    records, study = returning(), {"outcomes": [INFECTION], "design": "parallel"}
    study |= {"period_sd": 0.3, "clusters": 9, "replicates": 2}
    assert_frame_equal(
        fits(records, patient="tag", **study), fits(records, **study), check_exact=True
    )


def test_repeats_do_not_pass_for_drift():
    once = returning(hospitals=20, patients=60, stays=[1])
    study = {"outcomes": [SICK["outcomes"], {"name": "pain", "type": "continuous"}]}
    study |= {"type": "binary", "date": "admission_date", "analysis": "cluster-t", "replicates": 1}
    apart = checked(times(once, 4), **study)
    whole = checked(times(once, 4), patient="mrn", **study)
    assert (apart.drift["low"] > 0).all()
    assert (whole.drift["low"] == 0).all()
    assert len(whole.placebo) == 4


def test_a_placebo_trial_has_the_real_patients_of_each_half():
    records, seen = returning(), []

    def keep(rows):
        seen.append(rows)
        return 0.5

    study = {"patient": "mrn", "date": "year(admission_date)", "covariates": "tag"}
    checked(records, **SICK, **study, analysis=keep, replicates=1)
    real = records.group_by("hospital", "mrn", pl.col("admission_date").dt.year() - 2020)
    expected = real.agg(pl.col("tag").sort()).drop("mrn").rows()
    found = seen[-1].group_by("cluster", "patient", "period").agg(pl.col("tag").sort())
    assert sorted(found.drop("patient").rows()) == sorted(expected)


def test_repeats_do_not_pass_for_differences_between_clusters():
    """The hospitals are all alike, so only a trial's own noise should be left."""
    once = returning(hospitals=40, stays=[1])
    study = SICK | {"design": "parallel", "randomization": "simple", "strata": "none"}
    study |= {"effects": 0, "intervention_multiplier": 4, "replicates": 20}
    share = once["sick"].mean()
    error = sqrt(share * (1 - share) / (4 * 30) * 4 / 40)
    # Taken for real, the extract's noise would multiply this by sqrt(1 + 4 x 3/4) = 2. Its variance
    # is known to sqrt(2 / 39) = 23%, and two standard errors of that give sqrt(1 + 4 x 0.45) = 1.7.
    assert 0.8 < fits(times(once, 4), patient="mrn", **study)["std_error"].mean() / error < 1.7


def test_the_outer_bootstrap_draws_patients(monkeypatch):
    """To save time, only the first resampled extract has trials of its own."""
    extracts, real = [], outer.tallies_of_each

    def once(runner, plans, count, *rest):
        plans = list(plans)
        extracts.extend(plan.trial.cells for plan in plans)
        return real(runner, plans[:1], 1, *rest) * count

    monkeypatch.setattr(outer, "tallies_of_each", once)
    study = {"patient": "mrn", "strata": "none", "covariates": "tag", "effects": 0}
    study |= {"analysis": lambda rows: 0.5, "replicates": 1, "outer_bootstraps": 10}
    ehrpower.run(returning(), Study(**SICK, **study))
    stays = returning().group_by("hospital", "mrn").agg("tag")["tag"].to_list()
    for cells in extracts:
        assert cells.stratum_sizes == [30] * 6
        # Each record is a profile of its own, and the tags are in the profiles' order.
        copies = dict(cells.table["profile", "records"].rows())
        assert all(len({copies.get(tag) for tag in own}) == 1 for own in stays)
    # A resample has 64% of the patients, with an SD of 2.3 points.
    kept = [len(cells.sampled) / len(stays) for cells in extracts]
    assert kept == pytest.approx([0.64] * 10, abs=0.1)


def test_two_samples_count_their_sizes_in_records():
    study = SICK | {"design": "two-sample", "patient": "mrn || hospital", "sizes": (40, 200)}
    rows = captured(times(returning(stays=[1]), 4), **study, effects=0, replicates=1)[0][1]
    assert Counter(rows.group_by("arm", "patient").len()["arm", "len"].rows()) == {
        (0, 4): 10,
        (1, 4): 50,
    }


def test_solve_counts_patients_and_not_their_identical_records():
    once = returning(hospitals=10, stays=[1])
    study = Study(type="continuous", outcomes="pain", patient="mrn", analysis="cluster-t")
    found = ehrpower.solve(times(once, 16), study.replace(replicates=30), quantity="effect").value
    # A t test on 8 degrees of freedom needs 3.2 standard errors. With 30 replicates a solution can
    # be a third off, where records would give a quarter of it.
    assert found == pytest.approx(3.2 * once["pain"].std() * sqrt(2 / 30 * 4 / 10), rel=1 / 3)


def test_a_run_resumes_whatever_the_ids_unless_who_is_who_has_changed():
    study = Study(**SICK, patient="mrn", effects=0.3, analysis="cluster-t", replicates=2)
    connection = connected(returning())
    first = ehrpower.run(connection, study)
    connection.execute("UPDATE baseline SET mrn = md5(mrn)")
    more = ehrpower.run(connection, study.replace(replicates=3), resume=True)
    assert more.run_id == first.run_id
    assert_frame_equal(more.fits.filter(pl.col("replicate") < 3), first.fits)
    connection.execute("UPDATE baseline SET mrn = md5('SECRET1') WHERE mrn = md5('SECRET2')")
    with pytest.warns(ehrpower.EhrpowerWarning, match="new run"):
        assert ehrpower.run(connection, study, resume=True).run_id != first.run_id


def test_no_id_reaches_results_exports_reports_or_messages(cli, tmp_path):
    # One id is a placeholder, which brings a warning, and some are missing.
    tag = pl.col("tag")
    mrn = pl.when(tag % 3 == 0).then(pl.lit("SECRET")).when(tag % 50 != 1).then("mrn")
    save(returning().with_columns(mrn=mrn), "extract.duckdb")
    files = "--db extract.duckdb --results results.duckdb"
    study = "--patient mrn --competing-event died --effects 0.3"
    said = [
        cli(f"run {files} {study}", code=2),
        cli(f"run {files} --patient mrn::INT", code=2),
        cli(f"run {files} {study} --covariates mrn", code=2),
        cli(
            f"run {files} {study} --missing drop --analysis cluster-t --replicates 2 --keep-weights"
        ),
        cli(f"export {files} --replicate 1 --effect 0.3 --output rows.csv"),
        cli(f"report {files} --output report.html"),
    ]
    assert "unknown patient" in said[3].err
    rows = pl.read_csv("rows.csv")
    assert rows["patient"].dtype == pl.Int64
    assert set(rows["event", "competing"].rows()) == {(0, 0), (0, 1), (1, 0)}
    with duckdb.connect("results.duckdb") as connection:
        names = connection.sql("SELECT schema, name FROM (SHOW ALL TABLES)").fetchall()
        stored = [connection.sql("FROM {}.{}".format(*own)).fetchall() for own in names]
    written = [
        (tmp_path / own).read_bytes() for own in ("results.duckdb", "rows.csv", "report.html")
    ]
    assert b"drawn whole" in written[2]
    assert "SECRET" not in repr([said, stored, written])
