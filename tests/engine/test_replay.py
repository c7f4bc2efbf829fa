"""A replay runs the trial on the extract's real months."""

from datetime import date

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ehrpower
from ehrpower import EhrpowerError, EhrpowerWarning, Study
from tests.dated import dated_stays, month_of
from tests.support import captured, connected, refusal, stored, table

STAYS = dated_stays(hospitals=8, months=10, per_month=12, white=0.3)
REPLAY = {
    "outcomes": "died",
    "type": "binary",
    "date": "admission_date",
    "drift": "replay",
    "period_months": 2,
    "effects": 0,
    "replicates": 2,
}
WEDGE = {"design": "stepped-wedge", "steps": 3}


def warnings_of(records, **study):
    return "\n".join(table(stored(records, **REPLAY | study), "warnings")["message"])


def observed(records, first_month, months_in_a_period):
    period = (month_of() - first_month) // months_in_a_period
    rows = records.select(cluster="hospital", period=period, age="age", y="died")
    return rows.filter(pl.col("period") >= 0).sort("age")


def assert_same_records(rows, expected):
    assert_frame_equal(rows.select(expected.columns).sort("age"), expected, check_dtypes=False)


def test_an_export_with_no_effect_is_the_observed_records(cli):
    STAYS.write_parquet("stays.parquet")
    cli("load stays.parquet --db x.duckdb")
    cli(
        "run --db x.duckdb --outcome died --type binary --date admission_date --covariates age "
        "--design stepped-wedge --steps 3 --period-months 2 --drift none,measured,replay "
        "--effects 0,0.5 --analysis cluster-t --replicates 3"
    )
    export = "export --db x.duckdb --replicate 1-3 --output rows.parquet"
    cli(f"{export} --drift replay --effect 0")
    replicates = pl.read_parquet("rows.parquet").partition_by("replicate")
    for rows in replicates:
        assert_same_records(rows, observed(STAYS, 2, 2))
    assert len({tuple(own.sort("age")["arm"]) for own in replicates}) == 3

    cli(f"{export} --drift replay --effect 0.5")
    both = pl.read_parquet("rows.parquet").join(STAYS, on="age")
    assert both.filter(treated=0).select((pl.col("y") == pl.col("died")).all()).item()
    assert both.filter(treated=1, died=0)["y"].sum() == 0
    assert both.filter(treated=1, died=1)["y"].mean() == pytest.approx(0.5, abs=0.1)

    cli(f"{export} --drift measured --effect 0")
    assert pl.read_parquet("rows.parquet").filter(replicate=1)["age"].is_duplicated().any()


@pytest.mark.parametrize(
    "study",
    [
        {"schedule": "0 1 0 1 / 1 0 1 0"},
        {"design": "parallel"},
        WEDGE | {"clusters": 6},
        WEDGE | {"strata": "age > 18.5"},
        WEDGE | {"patient": "patient"},
    ],
)
def test_every_schedule_has_the_real_records_of_its_clusters(study):
    records = STAYS.with_columns(patient=pl.int_range(pl.len()) // 40)
    for _, rows in captured(records, **REPLAY | study, covariates="age"):
        first = 10 - 2 * rows["period"].n_unique()
        assert rows["cluster"].n_unique() == study.get("clusters", 8)
        own = records.filter(pl.col("hospital").is_in(rows["cluster"].cast(pl.String).to_list()))
        rows = rows.with_columns(pl.col("period") - pl.min("period"))
        assert_same_records(rows.cast({"cluster": pl.String}), observed(own, first, 2))


def test_a_trial_longer_than_the_extract_is_refused_by_name():
    error = refusal(STAYS, **REPLAY | WEDGE | {"period_months": 3})
    assert "The trial is longer than the extract" in str(error)
    assert "takes 12 months, and the extract has 10 months" in str(error)

    with_gap = STAYS.filter(month_of() != 4)
    assert "has 5 months in a row" in str(refusal(with_gap, **REPLAY | WEDGE))


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"date": None}, "needs each record's date"),
        ({"outer_bootstraps": 10}, "which a replay takes as it is"),
        ({"clusters": 10}, "a replay cannot invent one"),
        ({"stratum_multiplier": "2"}, "as they were observed"),
        ({"date": "date_trunc('month', admission_date)", "period_months": 1.5}, "a multiple"),
    ],
)
def test_what_a_replay_cannot_do_is_refused(study, words):
    assert words in str(refusal(STAYS, **REPLAY | study))


def test_its_length_cannot_be_solved_for():
    study = Study(**REPLAY | {"effects": 0.5})
    with pytest.raises(EhrpowerError, match="replay"):
        ehrpower.solve(STAYS, study, quantity="duration")


def test_what_the_real_months_lack_is_counted():
    hospital = pl.col("hospital")
    records = STAYS.filter(
        ~((hospital == "H00") & (month_of() >= 2)), ~((hospital == "H01") & (month_of() >= 8))
    )
    said = warnings_of(records, **WEDGE)
    assert "leaves out 1 cluster with no records in its months" in said
    assert "has 1 cluster-period with no records" in said


def test_stray_later_dates_do_not_move_its_end():
    strays = STAYS.head(2).with_columns(admission_date=date(2022, 3, 9), age=pl.col("age") + 9)
    records = pl.concat([STAYS, strays])
    assert "ends before the 2 records" in warnings_of(records)
    for _, rows in captured(records, **REPLAY, covariates="age"):
        assert_same_records(rows.cast({"cluster": pl.String}), observed(STAYS, 6, 2))


def test_it_does_not_randomize_on_outcomes_that_are_yet_to_come():
    study = REPLAY | {"design": "parallel", "replicates": 8}
    later = pl.when(month_of() >= 8).then(pl.col("died").shuffle(1)).otherwise("died")
    arms = [
        table(stored(own, **study), "assignments").sort("replicate", "cluster")["arm"].to_list()
        for own in (STAYS, STAYS.with_columns(died=later))
    ]
    assert arms[0] == arms[1]


def test_each_treatment_of_drift_is_the_same_alone_in_batches_and_resumed():
    study = REPLAY | WEDGE | {"analysis": "cluster-t", "effects": "0,0.3", "replicates": 6}
    every = study | {"drift": "none,measured,replay", "period_sd": "0,0.2"}
    together = ehrpower.run(STAYS, Study(**every), batch_size=4)
    assert set(together.power["drift"]) == {"none", "fixed", "measured", "replay"}

    order = "drift", "effect", "replicate"
    for drift in ("measured", "replay"):
        alone = ehrpower.run(STAYS, Study(**study | {"drift": drift})).fits.sort(order)
        assert_frame_equal(alone, together.fits.filter(drift=pl.lit(drift)).sort(order))

    connection = connected(STAYS)
    ehrpower.run(connection, Study(**every | {"replicates": 2}))
    resumed = ehrpower.run(connection, Study(**every), resume=True)
    assert resumed.run_id == 1
    assert_frame_equal(resumed.power, together.power)


def test_a_run_is_not_resumed_once_its_dates_have_changed():
    study, connection = REPLAY | {"analysis": "cluster-t"}, connected(STAYS)
    ehrpower.run(connection, Study(**study))
    connection.execute(
        "UPDATE baseline SET admission_date = '2021-08-15' WHERE admission_date = '2021-10-15'"
    )
    with pytest.warns(EhrpowerWarning, match="the records have changed"):
        assert ehrpower.run(connection, Study(**study), resume=True).run_id == 2
