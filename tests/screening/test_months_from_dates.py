"""`months_from_dates`: hospitals that sent only some months are drawn as if they had sent all."""

import numpy as np
import polars as pl
import pytest

import ehrpower
from ehrpower import EhrpowerError, EhrpowerWarning, Study
from ehrpower.planning.backtest import _plans
from ehrpower.planning.formula import formula_rows
from ehrpower.sources.storage import Storage
from tests.dated import dated_stays, month_of
from tests.support import connected, planned, table

MONTH, IS_SHORT = month_of(), pl.col("hospital") >= "H06"
# Every hospital has 30 stays in every month, so that the sizes are known.
WHOLE = (
    dated_stays(hospitals=12, months=24, per_month=30)
    .with_columns(
        died=pl.Series(np.random.default_rng(1).binomial(1, 0.3, 12 * 24 * 30)),
        ward=pl.int_range(pl.len()) % 2,
    )
    .drop("score")
)
HALF = WHOLE.filter(~IS_SHORT | (MONTH >= 18))
TRIAL = {"type": "binary", "outcomes": "died", "analysis": "cluster-t", "effects": 0.15}
TRIAL |= {"baseline_months": 6, "intervention_months": 12}
STATED, DATED = TRIAL | {"extract_months": 24}, TRIAL | {"months_from_dates": True}

pytestmark = pytest.mark.filterwarnings("ignore::ehrpower.EhrpowerWarning")


def test_a_clean_extract_gives_the_draws_of_the_right_months():
    ours, theirs = (planned(WHOLE, **own) for own in (DATED, STATED))
    assert ours.study.model_copy(update={"months_from_dates": None}) == theirs.study
    assert ours.extract.fingerprint == theirs.extract.fingerprint
    fits = [ehrpower.run(WHOLE, Study(**own, replicates=3)).fits for own in (DATED, STATED)]
    assert fits[0]["estimate"].to_list() == fits[1]["estimate"].to_list()


@pytest.mark.parametrize(
    "study",
    [
        {},
        {"design": "stepped-wedge", "steps": 3, "period_months": 4, "clusters": 30},
        {"strata": "ward", "stratum_multiplier": "1 + ward"},
        {"patient": "hospital || admission_date || ward", "design": "crossover"},
        {"date": "admission_date", "drift": "measured"},
    ],
)
def test_short_hospitals_get_the_records_of_the_whole_extract(study):
    def records(rows, lengths):
        trial = planned(rows, **lengths | study).trial
        return np.array(trial.schedule.multipliers, float) * trial.cells.planned_records.sum()

    assert records(HALF, DATED) == pytest.approx(records(WHOLE, STATED))
    assert records(HALF, STATED) == pytest.approx(records(WHOLE, STATED) * 5 / 8)


def test_a_run_on_them_has_the_whole_extracts_size_and_its_report_says_how(tmp_path):
    """validation/months.py compares the power."""
    result = ehrpower.run(connection := connected(HALF), Study(**DATED, replicates=2))
    assert table(connection, "expected")["records"].sum() == pytest.approx(12 * 30 * 18)
    result.report(page := tmp_path / "report.html")
    assert "had records for only part of those months" in page.read_text()


def test_the_formula_has_the_whole_sizes():
    ours, theirs = (
        formula_rows(planned(*own[:1], **own[1]))[0] for own in ((HALF, DATED), (WHOLE, STATED))
    )
    assert ours["records_per_period"] == pytest.approx(theirs["records_per_period"])


def test_a_parallel_trial_pairs_hospitals_on_their_whole_sizes():
    """Hospitals 0 and 6, 1 and 7... are alike in size, but one of each sent a quarter."""
    number = pl.col("hospital").str.slice(1).cast(int) % 6
    rows = HALF.filter(pl.int_range(pl.len()) % 30 < 30 - 4 * number)
    study = Study(
        **DATED, design="parallel", randomization="mahalanobis", balance_on="size", replicates=8
    )
    ehrpower.run(connection := connected(rows), study)
    arms = table(connection, "assignments").with_columns(
        pair=pl.col("cluster").str.slice(1).cast(int) % 6
    )
    assert (arms.group_by("replicate", "pair").agg(pl.n_unique("arm"))["arm"] == 2).all()


def test_other_dates_are_neither_resumed_nor_exported(tmp_path):
    study, connection = Study(**DATED, replicates=2), connected(HALF)
    first = ehrpower.run(connection, study)
    ehrpower.export(connection, output := tmp_path / "rows.csv", replicate=1, effect=0.15)
    assert len(pl.read_csv(output)) == 12 * 30 * 18
    # Only the dates change: one hospital's six months become three.
    connection.execute(
        "UPDATE baseline SET admission_date = admission_date + 92 "
        "WHERE hospital = 'H11' AND admission_date < '2022-10-01'"
    )
    with pytest.raises(EhrpowerError, match="are not those of run 1"):
        ehrpower.export(connection, tmp_path / "again.csv", replicate=1, effect=0.15)
    with pytest.warns(EhrpowerWarning, match="the records have changed"):
        assert ehrpower.run(connection, study, resume=True).run_id != first.run_id


def test_a_replay_cannot_make_up_for_missing_months():
    study = DATED | {"date": "admission_date", "drift": "replay"}
    with pytest.raises(EhrpowerError, match='--drop-clusters "H06,H07,H08,H09,H10,H11"'):
        planned(HALF, **study)
    within = planned(HALF, **study | {"baseline_months": 3, "intervention_months": 3})
    assert within.replayed.trial.cells.table["records"].sum() == 12 * 30 * 6


def test_a_few_days_tell_no_records_a_month():
    day = pl.date(2021, 3, 10 + pl.int_range(pl.len()) % 11)
    is_brief = pl.col("hospital") == "H00"
    rows = WHOLE.with_columns(
        admission_date=pl.when(is_brief).then(day).otherwise("admission_date")
    )
    rows = rows.filter(~is_brief | (pl.int_range(pl.len()) < 100))
    with pytest.raises(EhrpowerError, match=r'under two weeks. .* --drop-clusters "H00"'):
        planned(rows, **DATED)
    assert planned(rows, **DATED, drop_clusters="H00").trial.cells.scales is None


def test_the_later_way_to_give_the_months_wins():
    assert Study(**STATED).replace(months_from_dates=True).extract_months is None
    assert Study(**DATED).replace(extract_months=4).months_from_dates is None
    assert Study(**STATED).replace(months_from_dates=False).extract_months == 24
    both = planned(WHOLE, **DATED, extract_months=4)
    assert both.study.extract_months == 24 and [own.level for own in both.findings] == ["note"]


@pytest.mark.parametrize("drift", [None, "none"])
def test_init_takes_the_months_from_the_dates_and_doubts_others(tmp_path, drift):
    study = ehrpower.init(
        HALF, Study(**TRIAL | {"date": "admission_date"}, drift=drift), output=tmp_path / "a"
    )
    assert study.months_from_dates and "extract_months =" not in (tmp_path / "a").read_text()
    with pytest.warns(EhrpowerWarning, match=r"cover 24 months.*\[months-differ\]"):
        ehrpower.init(WHOLE, Study(**TRIAL, extract_months=4, drift=drift), output=tmp_path / "b")


def test_a_back_test_heeds_strict_and_plans_on_each_hospitals_own_months():
    late = WHOLE.filter(~IS_SHORT | (MONTH >= 12))
    lengths = {"date": "admission_date", "baseline_months": 3, "intervention_months": 3}
    study = Study(**TRIAL | lengths, replicates=2, strict=True)
    with pytest.raises(EhrpowerError, match="uneven-months"):
        ehrpower.backtest(late, study)
    with Storage(late).extract() as database:
        both = study.replace(months_from_dates=True, drift="none,measured")
        ahead, real, *_ = _plans(database, both)
    drawn = sum(map(sum, ahead.trial.quotas))
    assert drawn == real.replayed.trial.cells.table["records"].sum() == 12 * 30 * 6


def test_init_needs_no_span_for_a_trial_in_months(cli):
    line = "init --type binary --outcome died --baseline-months 6 --drift none --db"
    for name, rows in {"dated": WHOLE, "plain": WHOLE.drop("admission_date")}.items():
        rows.write_parquet(f"{name}.parquet")
        cli(f"load {name}.parquet --db {name}.duckdb")
    assert "state the months with --extract-months" in cli(f"{line} plain.duckdb", code=2).err
    cli(f"{line} dated.duckdb")
    assert ehrpower.read_study("study.toml").months_from_dates
