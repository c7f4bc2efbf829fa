"""A stay that has no event, or whose event is prevented, ends as it did in the extract."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ehrpower
from tests.report.pages import text_of
from tests.returning import extract, fits, returning
from tests.support import captured, checked, refusal, stored, table

TAG, DAYS = pl.col("tag"), pl.col("discharge_time")
RATIOS = {"effect_type": "rate-ratio", "effects": (0.3, 3)}
DEATHS = {"competing_event": "died"}


def stays():
    """With falls too, which are followed to two days after discharge."""
    fell = pl.col("falls") > 0
    return returning().with_columns(
        fall_time=pl.when(fell).then(1 + TAG % (DAYS + 2)).otherwise(DAYS + 2),
        fall_event=fell.cast(pl.Int64),
        fall_risk_end=DAYS + 2,
    )


def drawn(records, **study):
    """Each scenario's fit, and its rows beside the stays that they came from."""
    pairs = captured(records, covariates="tag", replicates=1, **study)
    return [(own["custom"], rows.join(stays(), "tag")) for own, rows in pairs]


def test_a_record_with_no_event_takes_its_stays_own_ending():
    lag = 2
    outcomes = [{"name": own} | RATIOS for own in ("infection", "fall")]
    outcomes += [{"name": "sick", "type": "binary", "effects": 0.5}]
    study = {"outcomes": outcomes, "period_sd": 0.4, "lag": lag}
    for fit, rows in drawn(stays(), **study, **DEATHS):
        if (name := fit["outcome"]) == "sick":
            assert "competing" not in rows.columns
            continue
        # A stay can be over for one outcome by the lag, and kept for the other.
        is_over = pl.col(f"{name}_time") <= lag
        assert rows.filter(is_over).select("time", "event", "competing").sum().row(0) == (0, 0, 0)
        assert rows.filter(event=1)["competing"].sum() == 0 < rows.filter(event=1)["died"].sum()
        free = rows.filter(~is_over, event=0)
        assert (free["competing"] == free["died"]).all()
        last = free["fall_risk_end" if name == "fall" else "discharge_time"]
        assert (free["time"] == last - lag).all()
        assert fit["effect"] > 1 or len(free.filter(pl.col(f"{name}_event") == 1, died=1))


def test_only_an_outcome_that_has_a_competing_event_has_the_column():
    outcomes = [{"name": "infection"} | DEATHS, "fall"]
    found = drawn(stays(), outcomes=outcomes, effects=1)
    columns = {fit["outcome"]: {"competing", "patient"} & {*rows.columns} for fit, rows in found}
    assert columns == {"infection": {"competing"}, "fall": set()}


def test_dates_give_the_cells_that_times_do():
    start = pl.col("admission_date")
    dated = returning().select(
        "hospital",
        "ward_type",
        "died",
        start,
        discharge_date=start + pl.duration(days=DAYS),
        infection_date=pl.when(infection_event=1).then(start + pl.duration(days="infection_time")),
    )
    one, other = (extract(own, outcomes="infection", **DEATHS) for own in (dated, returning()))
    assert one.fingerprint == other.fingerprint
    assert one.cells.outcomes["competing"].sum() > 0


def test_cox_fits_are_those_that_censor_it():
    """As a stratum, death splits the cells in the same way with or without being named."""
    study = {"strata": "died", "analysis": "cox-frailty", "effects": (0, 0.4)}
    assert_frame_equal(fits(returning(), **study, **DEATHS), fits(returning(), **study))


def test_an_end_of_follow_up_is_found_by_name_and_stands_in_for_discharge():
    def spared(records, **study):
        cells = extract(records, **{"outcomes": "fall"} | study).cells
        return (cells.outcomes["spared_exposure"] * cells.table["records"]).sum()

    records, named = stays(), [{"name": "fall", "risk_end": "discharge_time + 5"}]
    days, count = records["discharge_time"].sum(), len(records)
    assert spared(records) == spared(records.drop("discharge_time")) == days + 2 * count
    assert spared(records, outcomes=named) == days + 5 * count
    assert spared(records, discharge_time="discharge_time + 3") == days + 3 * count
    assert spared(records, censor_at="event") == records["fall_time"].sum()


def test_censoring_at_discharge_needs_an_end_of_follow_up_for_every_outcome():
    records, both = stays().drop("discharge_time"), {"outcomes": "fall,infection"}
    assert "no column 'discharge_time'" in str(refusal(records, censor_at="discharge", **both))
    assert "censor_at" not in table(stored(records, replicates=1, **both), "runs")["study"][0]


def test_a_margin_is_named_for_the_hazard_that_is_tested(tmp_path):
    study = ehrpower.Study(
        **DEATHS, analysis="fine-gray", alternative="less", margin=1.2, effects=0, replicates=2
    )
    ehrpower.run(returning(), study).report(tmp_path / "report.html")
    assert "a subdistribution hazard ratio below 1.2" in text_of(tmp_path / "report.html")


def test_only_a_stay_with_the_event_needs_that_outcomes_end_of_follow_up():
    """Dropping the others would leave nothing but events."""
    sparse = stays().with_columns(
        pl.when(fall_event=1).then("fall_risk_end"), pl.when(infection_event=1).then(DAYS)
    )
    found = extract(sparse, missing="drop")
    assert (found.dropped, found.fingerprint) == (0, extract(stays()).fingerprint)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"competing_event": "falls"}, "must be 0/1"),
        ({"competing_event": "ward_type"}, "must be 0/1"),
        ({"competing_event": "infection_event"}, "is the event of infection itself"),
        ({"competing_event": "nullif(died, 1)"}, "Missing values"),
        ({"outcomes": [{"name": "fall", "risk_end": "discharge_time"}]}, "event comes after"),
        ({"outcomes": [{"name": "fall", "risk_end": "-discharge_time"}]}, "negative"),
    ],
)
def test_refusals(study, words):
    assert words in str(refusal(stays(), **study))


def test_a_column_that_marks_no_competing_event_brings_a_warning():
    warnings = checked(returning(), competing_event="died * infection_event").warnings
    assert any("is 1 in no record that is without infection" in own for own in warnings)
