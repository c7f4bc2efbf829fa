"""Times from dates, and the lag."""

import re
from datetime import datetime, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ehrpower import EhrpowerError, Study, run
from tests.support import extract_of

INFECTION = {"event_date": "infection_date"}


def records(extract, outcome=0):
    """Each record's time, event, and time if its event is prevented."""
    cells = extract.cells.outcomes.filter(outcome=outcome).join(extract.cells.table, "cell")
    rows = cells.select("exposure", "y", "spared_exposure", "records").rows()
    return sorted(row[:3] for row in rows for _ in range(row[3]))


def cures(message):
    return {key.replace("-", "_"): sql for key, sql in re.findall(r'--(\S+) "(.+?)"', message)}


def test_dates_give_what_their_durations_do(days, dates):
    study = Study(outcomes="infection,fall", effects=0.4, replicates=5)
    by_dates = run(dates, study)
    assert by_dates.fits.equals(run(days, study).fits)
    assert extract_of(dates, **dict(by_dates.study)).study == by_dates.study


def test_usual_names_are_found(days, dates):
    named = dates.rename(
        {
            "admission_date": "AdmitTime",
            "discharge_date": "Discharge Time",
            "fall_date": "event_time",
        }
    )
    assert records(extract_of(named)) == records(extract_of(days, outcomes="fall"))


def test_an_event_at_discharge_needs_no_date(days, dates):
    frame = dates.with_columns(died=days["fall_event"])
    expected = extract_of(days, time="discharge_time", event="fall_event")
    assert records(extract_of(frame, event="died")) == records(expected)


def test_censoring_at_the_event(dates):
    assert all(
        row[0] == row[2] for row in records(extract_of(dates, censor_at="event", **INFECTION))
    )


def test_timestamps_count_hours_unless_one_column_has_none(days, dates):
    hours = {"admission_date": 18, "infection_date": 6, "discharge_date": 12}
    stamped = dates.with_columns(
        pl.col(name).cast(pl.Datetime) + timedelta(hours=hour) for name, hour in hours.items()
    )
    plain = records(extract_of(days, outcomes="infection"))
    expected = sorted((t - (0.5 if y else 0.25), y, end - 0.25) for t, y, end in plain)
    assert records(extract_of(stamped, **INFECTION)) == expected
    later = pl.col(pl.Datetime) + pl.duration(hours=pl.col("age") % 5)
    zoned = stamped.with_columns(later.dt.replace_time_zone("Asia/Tokyo"))
    assert records(extract_of(zoned, **INFECTION)) == expected
    mixed = extract_of(stamped.with_columns(dates["infection_date"].cast(pl.Datetime)), **INFECTION)
    assert records(mixed) == plain
    assert "counted in calendar days" in mixed.warnings[0]
    bare = dates["infection_date"]
    for event in (bare, bare.cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")):
        with pytest.raises(EhrpowerError, match="has a time zone") as refused:
            extract_of(zoned.with_columns(event), **INFECTION)
        cured = cures(str(refused.value).replace("America/New_York", "Asia/Tokyo"))
        assert records(extract_of(zoned.with_columns(event), **INFECTION | cured)) == plain


def test_the_cure_for_a_late_event_keeps_those_on_the_day_of_discharge(dates):
    noon = pl.col("infection_date").cast(pl.Datetime) + timedelta(hours=12)
    frame = dates.with_columns(noon.fill_null(datetime(2030, 1, 1, 12)))
    with pytest.raises(EhrpowerError, match="after discharge") as refused:
        extract_of(frame, **INFECTION)
    cured = extract_of(frame, **cures(str(refused.value)))
    assert records(cured) == records(extract_of(dates, **INFECTION))


def test_a_flag_that_disagrees_with_its_date(days, dates):
    last_seen = pl.coalesce("infection_date", "discharge_date")
    frame = dates.with_columns(event=days["infection_event"], event_date=last_seen)
    with pytest.raises(EhrpowerError, match="1,109 records with a date but no event") as refused:
        extract_of(frame)
    cured = extract_of(frame, **cures(str(refused.value).split("To go by")[0]))
    assert records(cured) == records(extract_of(dates, **INFECTION))
    warnings = " ".join(extract_of(frame, event_date="event_date").warnings)
    assert "Only the date was used" in warnings
    assert "Every stay has a date" in warnings
    with pytest.raises(EhrpowerError, match="'event_date' is text"):
        extract_of(frame.cast({"event_date": str}))
    assert "as an event at discharge" in extract_of(frame.drop("event_date")).warnings[0]


def test_a_stand_in_for_an_open_stay_is_reported(dates):
    end = "if(age = 50, DATE '2099-12-31', discharge_date)"
    assert "times its median" in extract_of(dates, discharge_date=end, **INFECTION).warnings[0]


@settings(max_examples=6)
@given(lag=st.sampled_from([0, 0.5, 1, 2, 3, 5]))
def test_the_lag_is_a_landmark(days, dates, lag):
    extract = extract_of(dates, lag=lag, **INFECTION)
    rows = days.select("infection_time", "infection_event", "discharge_time").rows()
    kept = sorted((time - lag, event, end - lag) for time, event, end in rows if time > lag)
    early = sum(event for time, event, _ in rows if time <= lag)
    assert records(extract) == kept
    assert extract.excluded == len(rows) - len(kept)
    assert f"left out {extract.excluded} records" in extract.warnings[0]
    assert f": {early} of infection" in extract.warnings[0]


def test_an_early_event_of_one_outcome_does_not_touch_another(days):
    both = extract_of(days, lag=2)
    for number, name in enumerate(("infection", "fall")):
        at_risk = [row for row in records(both, number) if row[:2] != (0, 0)]
        assert at_risk == records(extract_of(days, lag=2, outcomes=name))


def test_a_run_says_what_the_lag_left_out(cli, db):
    out = cli("run --db extract.duckdb --outcome fall --lag 2 --replicates 1").out
    assert "still at risk after time 2, which left out " in out


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({}, "The other dates are 'infection_date', 'fall_date'"),
        ({"event_date": "infection_date + 1"}, "CASE WHEN .* <= discharge_date::DATE THEN"),
        ({"event_date": "infection_date - 3", "lag": 1}, "is negative in"),
        ({"event_date": "age"}, "not a date. Convert it: for a number like 20200304"),
        (INFECTION | {"discharge_date": "if(age = 50, NULL, discharge_date)"}, "Missing values"),
        (INFECTION | {"discharge_date": "DATE '9999-12-31'"}, "over 100 years"),
        (INFECTION | {"time": "age"}, "two ways to give the times"),
        (INFECTION | {"event": "age > 50"}, "Keep one"),
        (INFECTION | {"lag": 400}, "No stay lasts"),
        (INFECTION | {"type": "binary"}, "--event-date is only for --type survival"),
    ],
)
def test_refusals(dates, study, message):
    with pytest.raises(EhrpowerError, match=message):
        extract_of(dates, **study)
