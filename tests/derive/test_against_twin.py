"""The SQL equals its twin, on random histories under random rules."""

import os
import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import duckdb
import polars as pl
import pytest

import ehrpower
from tests.derive.raw import MRSA, STAYS, stored, write
from tests.twins.derive import Twin

# To try more: DERIVE_SEEDS=500 pytest tests/derive/test_against_twin.py
SEEDS = range(int(os.environ.get("DERIVE_SEEDS", "6")))
ZONE = "America/New_York"
# Each is some days before its clocks change.
STARTS = datetime(2024, 3, 2), datetime(2024, 10, 26)


def history(draw, start):
    """Times are on a coarse grid, so that many fall on an edge or on each other."""

    def hours(*choices):
        return timedelta(hours=draw.choice(choices))

    def maybe(value, chance=0.03):
        return None if draw.random() < chance else value

    stays, events, deaths, csn = [], [], [], 1000  # So that ids sort alike as text and as numbers.
    for mrn in range(1, 121):
        admit = start + hours(*range(0, 12 * 24, 6), 25, 26, 8 * 24 + 1, 8 * 24 + 2)
        hospital = draw.choice("AB")
        for _ in range(draw.choice([1, 1, 2, 3, 5])):
            csn += 1
            left = admit + hours(0, 6, 18, 24, 42, 47, 48, 49, 54, 72, 96, 150, 240)
            hospital = draw.choice([hospital] * 4 + ["C"])
            odd = draw.choice(
                [left] * 30 + [None, None, admit - hours(6, 30), datetime(2099, 1, 1)]
            )
            row = {"csn": maybe(csn, 0.01), "mrn": maybe(mrn, 0.01), "hospital": maybe(hospital)}
            row |= {"admit": maybe(admit, 0.01), "discharge": odd, "moved": 0}
            row |= {"died": draw.random() < 0.07, "adult": maybe(draw.random() < 0.9)}
            stays.append(row | {"kind": draw.choice(["inpatient"] * 9 + ["clinic"])})
            for _ in range(draw.choice([0, 0, 1, 1, 2, 4])):
                edge = draw.choice([admit, left, admit.replace(hour=0), left.replace(hour=0)])
                event = {
                    "csn": draw.choice([csn, csn, csn, None, None, None, csn - 1, csn + 1, 9999]),
                    "mrn": draw.choice([mrn] * 15 + [None, 999]),
                    "collected": maybe(
                        edge + hours(-72, -6, 0, 6, 18, 24, 47, 48, 49, 54, 66, 72, 78)
                    ),
                    "organism": draw.choice(["MRSA"] * 4 + ["VRE", None]),
                }
                events += [event] * draw.choice([1] * 9 + [2])
            if draw.random() < 0.1:
                deaths.append({"mrn": mrn, "death": left + hours(-30, 0, 6, 18, 24, 48, 100)})
            admit = left + hours(-48, -6, 0, 0, 6, 12, 24, 48, 54, 72, 120, 200)
    return stays, events, deaths


def with_transfers(draw, stays):
    rows = []
    for stay in stays:
        rows.append(stay)
        if stay["admit"] and draw.random() < 0.3:
            later = stay | {"moved": draw.choice([0, 1]), "adult": True, "died": False}
            if draw.random() < 0.6:  # Each row has its own times, and not the whole stay's.
                later["admit"] += timedelta(hours=6)
                rows[-1] = stay | {"discharge": draw.choice([later["admit"], None])}
            rows.append(later)
    return rows


def outcome(draw, name, has_clock, rules):
    own = {"name": name, "type": draw.choice(["survival", "survival", "binary", "count"])}
    in_hours, knows_deaths = has_clock and draw.random() < 0.5, {"died", "death_time"} & {*rules}
    after, start, until = (
        ("hours_after_discharge", "from_hour", "until_hour")
        if in_hours
        else ("days_after_discharge", "from_day", "until_day")
    )
    options = {start: [48, 6] if in_hours else [2, 3], until: [72, 96] if in_hours else [3, 5]}
    own[after] = draw.choice([0, 24, 48] if in_hours else [0, 1, 2, 5])
    endings = [
        ["readmission"],
        *[["death"], ["death"], ["death", "readmission"]] * bool(knows_deaths),
    ]
    if "data_end" in rules and own["type"] != "count" and draw.random() < 0.4:
        own["ending"] = draw.choice(endings)
        if "readmission" in own["ending"] or draw.random() < 0.3:
            own |= {"start": "discharge", after: 72 if in_hours else 3}
            options = {}
        options["competing"] = [["discharge"], []]
    else:
        own = MRSA | own | draw.choice([{}, {}, {"match": "time"}, {"unknown_ids": "unmatched"}])
        keep, look = {"prior_positive": "keep"}, {"prior_positive": "exclude", "look_back_days": 3}
        own |= draw.choice([{}, keep, look])
        options |= {"where": ["organism = 'MRSA'"], "same_time": ["once"]}
        options["competing"] = [["discharge"], ["readmission"]]
    options["near_end"] = ["exclude"]
    own |= {key: draw.choice(some) for key, some in options.items() if draw.random() < 0.45}
    if own["type"] == "binary" and "data_end" not in rules:
        own[after] = 0
    only_for = {"same_time": "count", "competing": "survival"}
    return {key: value for key, value in own.items() if only_for.get(key) in (None, own["type"])}


def case(seed):
    draw, start = random.Random(seed), STARTS[seed % 2]
    stays, events, deaths = history(draw, start)
    options = {
        "where": "kind = 'inpatient'",
        "eligible": "adult",
        "time_zone": ZONE,
        "open_stays": "censor",
        "transfer_time": "moved",
        "merge_within_hours": draw.choice([0, 6, 24]),
        "died": "died",
        "death_time": "death",
    }
    rules = STAYS | {key: value for key, value in options.items() if draw.random() < 0.55}
    rules |= {"deaths": "deaths"} if "death_time" in rules else {}
    rules |= {"data_end": start.date() + timedelta(18)} if seed % 4 else {}
    stays = with_transfers(draw, stays) if "transfer_time" in rules else stays
    draw.shuffle(stays)

    ways = {
        "local": lambda moment: moment,
        "zoned": lambda moment: moment.replace(tzinfo=ZoneInfo(ZONE)).astimezone(UTC),
        "date": datetime.date,
    }
    clocks = ["local", "zoned"] if "time_zone" in rules else ["local"]
    has_clock = seed % 3 > 0
    for rows, key in (
        (stays, "admit"),
        (stays, "discharge"),
        (events, "collected"),
        (deaths, "death"),
    ):
        is_bare = (key == "death" or not has_clock) and draw.random() < 0.6
        way = ways["date" if is_bare else draw.choice(clocks)]
        rows[:] = [row | {key: row[key] and way(row[key])} for row in rows]
    twin = Twin(rules | {"outcomes": []}, stays, events, deaths)
    rules["outcomes"] = [outcome(draw, name, not twin.by_day, rules) for name in "abcd"]
    return rules, {"encounters": stays, "cultures": events, "deaths": deaths}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_table_is_the_twins_and_its_flow_adds_up(tmp_path, seed):
    rules, tables = case(seed)
    frames = {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in tables.items()}
    if seed % 5 == 1:
        padded = pl.col("csn", "mrn").cast(pl.String).str.zfill(5)
        frames["cultures"] = frames["cultures"].with_columns(padded)
    db, study = write(tmp_path, rules, **frames)
    ehrpower.derive(db, study)
    rows, flow = stored(db)

    expected = Twin(rules, *tables.values()).table()
    assert sorted(rows["csn"]) == sorted(expected)
    for row in rows.to_dicts():
        own = expected[row["csn"]]
        assert {key: row[key] for key in own} == pytest.approx(own), row["csn"]
    assert_adds_up(flow, rows, rules, tables)

    if seed % 3 == 0:
        script = ehrpower.derive(db, study, table="again", sql=True)
        with duckdb.connect(db) as connection:
            connection.execute("SET TimeZone = 'Asia/Tokyo'")
            connection.execute(script)
        assert stored(db, "again")[0].equals(rows)


def assert_adds_up(flow, rows, rules, tables):
    for _, steps in flow.steps.filter(pl.col("part") != "detail").group_by("part", "outcome"):
        for key in ("stays", "patients", "events", "hospitals"):
            assert steps[key].drop_nulls().is_sorted(descending=True)
    first, *_, last = flow.steps.filter(part="stays").to_dicts()
    assert first["stays"] == len(tables["encounters"])
    assert (last["stays"], last["patients"]) == (len(rows), rows["mrn"].n_unique())
    assert last["hospitals"] == rows["hospital"].n_unique()
    months = rows.group_by("hospital", pl.col("admission_date").cast(date).dt.truncate("1mo")).len()
    assert sorted(months.rows()) == flow.months.drop("events").rows()
    for own in rules["outcomes"]:
        name, is_timed = own["name"], own["type"] == "survival"
        *_, at_risk, with_event = flow.steps.filter(part="outcome", outcome=name).to_dicts()
        events = rows[f"{name}_event" if is_timed else name]
        followed = (rows[f"{name}_risk_end"] > 0).sum() if is_timed else events.count()
        assert (at_risk["stays"], with_event["stays"]) == (followed, (events > 0).sum())
        assert own["type"] != "count" or with_event["events"] == events.sum()
        if "events" in own:
            counts = flow.steps.filter(part="events", outcome=name)["events"]
            assert (counts[0], counts[-1]) == (len(tables["cultures"]), with_event["events"])
