"""The rows that a custom analysis receives are exactly those of the plain Python twin."""

import random
from collections import Counter
from datetime import date
from functools import cache

import duckdb
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ehrpower
from tests.twins.replicate import Replicate, Trial

A = {"type": "survival", "time": "a_time", "event": "a_event"}
B = {"type": "survival", "time": "b_time", "event": "b_event"}
DIED = {"type": "binary", "column": "died"}
FALLS = {"type": "count", "column": "falls"}
PAIN = {"type": "continuous", "column": "pain"}
PREVENTED = {"effect_type": "prevented", "effects": [0.45]}
ODDS = {"effect_type": "odds-ratio", "effects": [0.4, 2.5]}
RATES = {"effect_type": "rate-ratio", "effects": [0.6, 1.8]}
RULES = [
    A | PREVENTED,
    DIED | ODDS,
    B | RATES,
    FALLS | RATES | {"exposure": "discharge_time"},
    PAIN | {"effect_type": "shift", "effects": [-0.7]},
    DIED | ODDS | {"injection": "redraw", "effects": [0.4, 1, 2.5]},
    DIED | PREVENTED,
    FALLS | PREVENTED,
    PAIN | {"effect_type": "scale", "effects": [0.5, 1.5], "shift": 0.3},
]
EXTREMES = [
    PAIN | {"effect_type": "shift", "effects": [0, 2], "scale": 3},
    *(own | {"effect_type": "prevented", "effects": [0, 1]} for own in (A, DIED, FALLS)),
    *(own | {"effect_type": "rate-ratio", "effects": [0.001, 1, 30]} for own in (B, FALLS)),
    DIED | {"effect_type": "odds-ratio", "effects": [0.001, 1, 1000]},
]
WINDOWS = [
    B | RATES | {"effect_from": 1},
    A | RATES | {"effect_until": 2},
    A | PREVENTED | {"effect_from": 0.5, "effect_until": 2},
]
SCALE = {"type": "ordinal", "column": "scale"} | ODDS
DEATHS = {"competing_event": "died"}
COMPETING = [A | PREVENTED | DEATHS, B | RATES | DEATHS | {"risk_end": "b_until"}, A | RATES]
DRIFT = {"period_sd": [0, 0.5]}
LONGER = {"baseline_multiplier": 0.5, "intervention_multiplier": 1.15}
GROUPS = {"group": "ward_type", "control": "icu", "treated": "medical"}


def rules(first=0, **uneven):
    """Clusters are matched on the `first`."""
    return [own | uneven for own in RULES[first:] + RULES[:first]]


STUDIES = {
    "baseline": LONGER | DRIFT,
    "parallel": {"design": "parallel", "outcomes": rules(1)} | DRIFT,
    "parallel without posterior": {"design": "parallel", "posterior": False} | DRIFT,
    "crossover": {"design": "crossover", "outcomes": rules(3), "intervention_multiplier": 0.7}
    | DRIFT,
    "two steps": {"design": "stepped-wedge", "steps": 2, "outcomes": rules(4)} | LONGER | DRIFT,
    "three steps": {"design": "stepped-wedge", "steps": 3, "allocation": "1:2:1"} | LONGER,
    "one sample": {"design": "two-sample", "sizes": [40, 75]},
    "two samples": {"design": "two-sample", "sizes": [7, 1200], "outcomes": rules(2)} | GROUPS,
    "extreme effects": {"outcomes": EXTREMES, "randomization": "simple"} | DRIFT,
    "censored at the event": {"outcomes": RULES[:3], "censor_at": "event"} | DRIFT,
    "windows": {"outcomes": WINDOWS, "allocation": "2:1"} | DRIFT,
    "strengths": {"outcomes": rules(effect_strength="strength")} | DRIFT,
    "many strengths": {"outcomes": rules(1, effect_strength="age"), "design": "parallel"},
    "shares": {"outcomes": rules(3, share_of_records=0.6, share_of_clusters=0.55)} | DRIFT,
    "shares in a wedge": {
        "outcomes": rules(share_of_clusters=0.4),
        "design": "stepped-wedge",
        "steps": 3,
        "clusters": 11,
    },
    "stratum multipliers": {"stratum_multiplier": "growth"} | LONGER | DRIFT,
    "stratum multipliers and posterior": {"stratum_multiplier": "growth", "design": "parallel"},
    "fewer clusters": {"clusters": 5, "outcomes": rules(1)} | DRIFT,
    "more clusters": {"clusters": 13, "period_sd": [0.3], "outcomes": rules(4)},
    "more clusters in parallel": {"clusters": 12, "design": "parallel"},
    "factorial": {
        "schedule": "0 A A+B / 0 B 0.5*A+B / 0 0 0.25*B",
        "outcomes": [own | {"effect_of": {"A": 0.3}} for own in rules(effect_strength="strength")],
    },
    "incomplete": {"schedule": "0 . 1 1 / 0 0 0 .", "uptake": [0.25, 1], "outcomes": rules(1)}
    | LONGER
    | DRIFT,
    "staircase": {
        "schedule": "0 1 1 . / . 0 1 . / . . 0 1",
        "period_multipliers": [0.5, 1, 2, 0.7],
        "outcomes": rules(3, share_of_clusters=0.7),
    }
    | DRIFT,
    "carry-over": {
        "schedule": "A B . A 0 / B A . B A / 0 0 . 0 B",
        "uptake": [0, 0.5, 0.9],
        "carryover": 0.4,
        "dropout": 0.5,
    },
    "drop-out after a baseline": {"schedule": "0 . 0 / 0 . 1", "dropout": 0.6} | DRIFT,
    "two parallel periods": {"schedule": "0 0 / 1 1", "dropout": 0.4, "outcomes": rules(4)},
    # Strata that draw nothing, or one record, which takes no Poisson count.
    "tiny samples": {"baseline_multiplier": 0.02, "intervention_multiplier": 0.1} | DRIFT,
    # Weights of over 32 and over 1,024 are drawn digit by digit.
    "large weights": {"intervention_multiplier": 30, "outcomes": [RULES[0], *RULES[5:7]]},
    "ordinal and competing events": {
        "outcomes": [
            SCALE | {"effects": [0.001, 1, 1000]},
            SCALE | {"effect_strength": "strength"},
            SCALE | {"share_of_records": 0.6, "share_of_clusters": 0.55},
            *COMPETING,
        ]
    }
    | DRIFT,
}
GROWTH = {"stratum_multiplier": "growth"}
STUDIES_OF_PATIENTS = {
    "posterior": {
        "outcomes": [COMPETING[1], SCALE | {"effect_strength": "age"}, RULES[1], RULES[3]],
        "design": "parallel",
        "clusters": 5,
        "period_sd": [0.5],
    }
    | GROWTH,
    # There are more kinds of patient than cells.
    "few cells": {"outcomes": [RULES[1]], "clusters": 13} | GROWTH | LONGER,
    "gaps": STUDIES["staircase"] | {"outcomes": [SCALE], "dropout": 0.3, "period_sd": [0.5]},
}


@cache
def stays():
    """Seven unequal hospitals, of which one has no events and one has nothing else."""
    chance, records = random.Random(1).random, []

    def pick(*values):
        return values[int(chance() * len(values))]

    for hospital, risk in enumerate([0.3, 0, 0.15, 0.5, 1, 0.25, 0.6]):
        for _ in range(3 if risk == 1 else 8 + hospital):
            ward, a, b = pick("icu", "medical"), pick(0.5, 1, 2, 3), pick(0, 1, 1.5, 2, 4)
            record = {"hospital": f"h{hospital}", "ward_type": ward, "a_time": a, "b_time": b}
            record |= {name: int(chance() < risk) for name in ("a_event", "b_event", "died")}
            record |= {
                "discharge_time": max(a, b) + pick(0, 1, 2.5),
                "falls": sum(chance() < risk for _ in range(5)),
                "pain": round(4 * risk + 3 * chance() - 2, 1),
                "strength": pick(0, 0.5, 1, 2),
                "age": pick(*range(1, 15)) / 8,
                "growth": 1.5 if ward == "icu" else 1 - hospital % 2 / 4,
                "year": pick(2020, 2021),
            }
            records += [record] * pick(1, 1, 1, 2, 3, 5, 1 if risk == 1 else 37)
    for record in records:
        record["scale"] = max(round(record["pain"]), -1) ** 3
        record["b_until"] = record["b_time"] + record["year"] % 2
    return records


@cache
def stays_of_patients(dated=True):
    """Ids recur between hospitals. Dates tie or are missing, and nobody starts in `rehab`."""
    chance, records = random.Random(2), []
    for record in stays():
        day = chance.choice([None, *(date(2020, 1, n) for n in (1, 2, 3))])
        records.append(record | {"mrn": f"p{chance.randrange(25)}", "admission_date": day})
    later = {"ward_type": "rehab", "growth": 3, "admission_date": None}
    records += [record | later for record in records[::40]]
    return [{k: v for k, v in r.items() if dated or k != "admission_date"} for r in records]


def rounded(rows):
    """The two sides sum in different orders, which moves a continuous value's last digits."""
    total = Counter()
    for (*key, y, exposure), weight in rows:
        total[*key, round(y + 1e-9, 6), exposure] += weight
    return total


def tallied(cells):
    def key(row):
        start = map(row.get, ("cluster", "period", "arm", "treated", "ward_type", "competing"))
        return *start, row.get("y", row.get("event")), row.get("time", row.get("exposure", 1))

    return rounded((key(row), row["weight"]) for row in cells.iter_rows(named=True))


def recorder():
    """An analysis whose estimate says where it put its rows."""
    received = []

    def analysis(cells):
        received.append(cells)
        answer = {"p_value": 0.5, "estimate": len(received) - 1}
        return dict.fromkeys("AB", answer) if "A" in cells.columns else answer

    analysis.weighted = True
    return analysis, received


def frame_of(records):
    return pl.DataFrame(records[::-1], infer_schema_length=None)


def assert_same_as_twin(records, study, folder, replicates=2, last=2):
    """Compares every scenario of the `last` replicates, and returns their twins."""
    outcomes = [own | {"name": str(n)} for n, own in enumerate(study["outcomes"])]
    (analysis, received), trial, twins = recorder(), Trial(records, study), {}
    asked = ehrpower.Study(**study | {"outcomes": outcomes}, analysis=analysis)
    options = {"jobs": 1, "batch_size": replicates, "results": folder / "results.duckdb"}
    fits = ehrpower.run(frame_of(records), asked.replace(replicates=replicates), **options).fits
    with duckdb.connect(options["results"]) as connection:
        query = "SELECT replicate, period_sd, cluster, arm FROM ehrpower.assignments"
        assigned = {row[:3]: row[3] for row in connection.execute(query).fetchall()}

    fits = fits.filter(pl.col("replicate") > replicates - last, contrast=pl.first("contrast"))
    scenarios = sum(len(own["effects"]) for own in outcomes) * len(study.get("period_sd", [0]))
    assert len(fits) == last * scenarios
    for fit in fits.iter_rows(named=True):
        key = fit["replicate"], fit["period_sd"]
        twin = twins[key] = twins.get(key) or Replicate(trial, *key)
        arms = [assigned[*key, twin.label(k)] for k in range(len(twin.sources))]
        assert twin.arms() in (arms, None), key
        expected = twin.rows(arms, int(fit["outcome"]), fit["effect"])
        scenario = outcomes[int(fit["outcome"])], fit["effect"], key
        assert tallied(received[int(fit["estimate"])]) == rounded(expected.items()), scenario
    return list(twins.values())


@pytest.mark.parametrize("name", STUDIES)
def test_every_design_and_effect(name, tmp_path):
    study = {"outcomes": RULES, "seed": random.Random(name).getrandbits(63)} | STUDIES[name]
    assert_same_as_twin(stays(), study, tmp_path)


@pytest.mark.parametrize("name", STUDIES_OF_PATIENTS)
def test_patients_resampled_whole(name, tmp_path):
    study = {"patient": "mrn", "seed": random.Random(name).getrandbits(63)}
    assert_same_as_twin(stays_of_patients(), study | STUDIES_OF_PATIENTS[name], tmp_path, last=1)


def test_patients_with_no_dates_are_in_their_lowest_stratum(tmp_path):
    study = {"patient": "mrn", "seed": 3, "outcomes": COMPETING[:1], "censor_at": "event"}
    assert_same_as_twin(stays_of_patients(dated=False), study | GROWTH, tmp_path, last=1)


def test_a_batch_so_large_that_it_makes_one_attempt_at_a_time(tmp_path):
    records = [stays()[0] | {"hospital": f"h{n % 9}", "pain": n / 8} for n in range(2000)]
    study = {"outcomes": [RULES[4]], "seed": 5}
    twins = assert_same_as_twin(records, study, tmp_path, replicates=40)
    assert max(attempt for twin in twins for attempt in twin.attempts) > 1


def test_a_placebo_trial_has_the_real_records():
    analysis, received = recorder()
    study = ehrpower.Study(
        type="binary", outcomes="died", date="year", analysis=analysis, replicates=3
    )
    ehrpower.check(frame_of(stays()), study, jobs=1)
    real = Counter((r["hospital"], r["year"] - 2020, r["ward_type"], r["died"]) for r in stays())
    assert len(received) >= 3
    for cells in received:
        rows = cells.select("cluster", "period", "ward_type", "y", "weight").rows()
        assert {row[:4]: row[4] for row in rows} == real


times, flags = st.sampled_from([0, 0.5, 1, 2, 3]), st.integers(0, 1)
COLUMNS = ["hospital", "ward_type", "a_time", "a_event", "b_time", "b_event", "discharge_time"]


@st.composite
def extracts(draw):
    records = [("h0", "x", 1, 1, 1, 1, 4)] * 5
    for hospital in range(1, draw(st.integers(4, 9))):
        for _ in range(draw(st.integers(1, 4))):
            ward, a, b = draw(st.sampled_from("xy")), draw(times), draw(times)
            record = (f"h{hospital}", ward, a, draw(flags), b, draw(flags), max(a, b) + draw(times))
            records += [record] * draw(st.sampled_from([1, 1, 2, 3, 10, 32, 45, 1100]))
    return [dict(zip(COLUMNS, record, strict=True)) for record in records]


@settings(max_examples=6)
@given(
    records=extracts(),
    multipliers=st.tuples(*[st.sampled_from([0.1, 0.5, 1, 1.15, 3, 4.5])] * 2),
    effects=st.lists(st.sampled_from([0, 0.01, 0.2, 0.5, 0.97, 1]), min_size=1, unique=True),
    randomization=st.sampled_from(["matched-pairs", "simple"]),
    seed=st.integers(0, 2**63 - 1),
)
def test_awkward_extracts(tmp_path_factory, records, multipliers, effects, randomization, seed):
    study = {
        "outcomes": [own | PREVENTED | {"effects": effects} for own in (A, B)],
        "baseline_multiplier": multipliers[0],
        "intervention_multiplier": multipliers[1],
        "randomization": randomization,
        "seed": seed,
    }
    assert_same_as_twin(records, study, tmp_path_factory.mktemp("twin"))
