"""Times from dates, and the lag."""

import re
from datetime import datetime, timedelta

import polars as pl
import pytest

from ehrpower import Study, run
from tests.support import checked, injected, query, refusal

INFECTION = {"event_date": "infection_date"}


def by_outcome(stays, **study):
    """Each stay's time, event, and time if its event is prevented.

    A stay that is alone in its stratum is drawn once in each period. A crossover treats it in just
    one of them, where an effect of 1 prevents its event.
    """
    trial = {"design": "crossover", "strata": "stay", "effects": 1}
    cells = injected(stays.with_row_index("stay"), 1, **trial, **study)
    assert set(cells["weight"]) == {1}
    both = cells.filter(treated=0).join(cells.filter(treated=1), ["outcome", "stay"])
    return {
        name: sorted(own.select("time", "event", "time_right").rows())
        for (name,), own in both.group_by("outcome")
    }


def records(stays, **study):
    (rows,) = by_outcome(stays, **study).values()
    return rows


def durations(days, time="infection_time", event="infection_event"):
    """What `records` should give for the stays of days.csv."""
    spared = pl.when(pl.col(event) == 1).then("discharge_time").otherwise(time)
    return sorted(days.select(time, event, spared=spared).rows())


def cures(message):
    return dict(re.findall(r'(\w+)="(.+?)"', message))


def test_dates_give_what_their_durations_do(days, dates):
    study = Study(outcomes="infection,fall", effects=0.4, replicates=5)
    by_dates = run(dates, study)
    assert by_dates.fits.equals(run(days, study).fits)
    assert run(dates, by_dates.study).study == by_dates.study


def test_usual_names_are_found(days, dates):
    named = dates.rename(
        {
            "admission_date": "AdmitTime",
            "discharge_date": "Discharge Time",
            "fall_date": "event_time",
        }
    )
    assert records(named) == durations(days, "fall_time", "fall_event")


def test_an_event_at_discharge_needs_no_date(days, dates):
    frame = dates.with_columns(died=days["fall_event"])
    assert records(frame, event="died") == durations(days, "discharge_time", "fall_event")


def test_censoring_at_the_event(days, dates):
    expected = [(time, event, time) for time, event, _ in durations(days)]
    assert records(dates, censor_at="event", **INFECTION) == expected


def test_timestamps_count_hours_unless_one_column_has_none(days, dates):
    hours = {"admission_date": 18, "infection_date": 6, "discharge_date": 12}
    stamped = dates.with_columns(
        pl.col(name).cast(pl.Datetime) + timedelta(hours=hour) for name, hour in hours.items()
    )
    plain = durations(days)
    expected = sorted((t - (0.5 if y else 0.25), y, end - 0.25) for t, y, end in plain)
    assert records(stamped, **INFECTION) == expected
    later = pl.col(pl.Datetime) + pl.duration(hours=pl.col("age") % 5)
    zoned = stamped.with_columns(later.dt.replace_time_zone("Asia/Tokyo"))
    assert records(zoned, **INFECTION) == expected
    mixed = stamped.with_columns(dates["infection_date"].cast(pl.Datetime))
    assert records(mixed, **INFECTION) == plain
    assert "counted in calendar days" in checked(mixed, **INFECTION).warnings[0]
    bare = dates["infection_date"]
    for event in (bare, bare.cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")):
        message = str(refusal(zoned.with_columns(event), **INFECTION))
        assert "has a time zone" in message
        cured = cures(message.replace("America/New_York", "Asia/Tokyo"))
        assert records(zoned.with_columns(event), **INFECTION | cured) == plain


def test_the_cure_for_a_late_event_keeps_those_on_the_day_of_discharge(days, dates):
    noon = pl.col("infection_date").cast(pl.Datetime) + timedelta(hours=12)
    frame = dates.with_columns(noon.fill_null(datetime(2030, 2, 1, 12)))
    message = str(refusal(frame, **INFECTION))
    assert "after discharge" in message
    assert records(frame, **cures(message)) == durations(days)


def test_a_flag_that_disagrees_with_its_date(days, dates):
    last_seen = pl.coalesce("infection_date", "discharge_date")
    frame = dates.with_columns(event=days["infection_event"], event_date=last_seen)
    message = str(refusal(frame))
    assert "1,109 records with a date but no event" in message
    assert records(frame, **cures(message.split("To go by")[0])) == durations(days)
    study = Study(event_date="event_date", analysis="cluster-t", replicates=1)
    warnings = " ".join(run(frame, study).warnings)
    assert "Only the date was used" in warnings
    assert "Every stay has a date" in warnings
    assert "'event_date' is text" in str(refusal(frame.cast({"event_date": str})))
    assert "as an event at discharge" in checked(frame.drop("event_date")).warnings[0]


def test_a_stand_in_for_an_open_stay_is_reported(dates):
    end = "if(age = 50, DATE '2099-12-31', discharge_date)"
    assert "is 2099-12-31 in" in checked(dates, discharge_date=end, **INFECTION).warnings[0]
    end = end.replace("12-31", "06-15")
    assert "times its median" in checked(dates, discharge_date=end, **INFECTION).warnings[0]


@pytest.mark.parametrize("lag", [0, 0.5, 1, 2, 3, 5])
def test_the_lag_is_a_landmark(days, dates, lag):
    rows = days.select("infection_time", "infection_event", "discharge_time").rows()
    kept = sorted((time - lag, event, end - lag) for time, event, end in rows if time > lag)
    early = sum(event for time, event, _ in rows if time <= lag)
    assert records(dates, lag=lag, **INFECTION) == kept
    findings = checked(dates, lag=lag, **INFECTION)
    assert findings.outcomes["records"].item() == len(kept)
    assert f"left out {len(rows) - len(kept)} records" in findings.warnings[0]
    assert f": {early} of infection" in findings.warnings[0]


def test_an_early_event_of_one_outcome_does_not_touch_another(days):
    both = by_outcome(days, lag=2)
    for name in ("infection", "fall"):
        at_risk = [row for row in both[name] if row[:2] != (0, 0)]
        assert at_risk == records(days, lag=2, outcomes=name)


def test_a_run_says_what_the_lag_left_out(cli, db, days):
    out = cli("run --db extract.duckdb --outcome fall --lag 2 --replicates 1").out
    ((excluded,),) = query(db, "SELECT excluded_records FROM ehrpower.runs")
    assert excluded == (days["fall_time"] <= 2).sum()
    assert f"still at risk after time 2, which left out {excluded}" in out


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({}, "The other dates are 'infection_date', 'fall_date'"),
        ({"event_date": "infection_date + 1"}, "CASE WHEN .* <= discharge_date::DATE THEN"),
        ({"event_date": "infection_date - 3", "lag": 1}, "is negative in"),
        ({"event_date": "age"}, "not a date. No usual format reads"),
        (INFECTION | {"discharge_date": "if(age = 50, NULL, discharge_date)"}, "Missing values"),
        (INFECTION | {"discharge_date": "DATE '2199-06-15'"}, "over 100 years"),
        (INFECTION | {"time": "age"}, "two ways to give the times"),
        (INFECTION | {"event": "age > 50"}, "Keep one"),
        (INFECTION | {"lag": 400}, "No stay lasts"),
        (INFECTION | {"type": "binary"}, 'event_date= is only for type="survival"'),
    ],
)
def test_refusals(dates, study, message):
    assert re.search(message, str(refusal(dates, **study)))
