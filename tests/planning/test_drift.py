"""Drift, simulated and measured."""

import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import ehrpower
from ehrpower import Study
from tests.support import checked, query, shared
from validation.drift import steady_records
from validation.extracts import with_events

AWARDS = (
    "--db awards.duckdb --type binary --outcome Bagrut_status --cluster school_id "
    '--where "year::INT <= 2000" --randomization simple'
)


def test_the_awards_data_drift_and_fail_their_placebo(cli):
    cli("load --db awards.duckdb", shared("data/awards.csv"))
    done = cli(f"check {AWARDS} --date year --format json")
    (found,) = json.loads(done.out)["drift"]
    assert found["low"] < found["period_sd"] < found["high"]
    assert round(found["period_sd"], 2) == 0.57
    assert found["placebo"]["glmm"] == pytest.approx(0.55, abs=0.05)
    assert found["placebo"]["jackknife"] < 0.08
    assert "--analysis glmm-period or jackknife" in done.err
    assert "--period-sd 0.57," in done.err
    stored = "SELECT analysis, rate FROM ehrpower.drift JOIN ehrpower.placebo USING (check_id)"
    assert dict(query("awards.duckdb", stored)) == found["placebo"]

    run = f"run {AWARDS} --effects 0.2 --replicates 20"
    assert "Bagrut_status drifts" in cli(f"{run} --date year").err
    assert "show an SD of 0.57" in cli("show --db awards.duckdb").out
    assert cli(f"{run} --date year --period-sd 0.6 --analysis jackknife").err == ""
    assert "--period-sd" not in cli(f"{run} --date year --design parallel").err
    assert cli(run).out.count("no drift was assumed") == 1


def test_each_type_of_outcome_shows_the_drift_that_it_has():
    records, random = steady_records(1, hospitals=60), np.random.RandomState(1)
    levels = random.normal(0, 0.4, (60, 2)) + random.normal(0, 0.4, (60, 1))
    drift = levels[records["hospital"], records["year"] - 2020]
    mean = 0.1 * records["discharge_time"].to_numpy() * np.exp(drift)
    records = with_events(records, "timed", 0.03 * np.exp(drift), random).with_columns(
        flag=random.logistic(drift - 1) > 0,
        count=random.poisson(mean * random.gamma(1, 1, len(mean))),
        score=1e6 + random.normal(drift).round(1),
    )
    counted = {"type": "count", "exposure": "discharge_time"}
    kinds = [{"type": "survival"}, {"type": "binary"}, counted, {"type": "continuous"}]
    names = "timed", "flag", "count", "score", "common", "binary", "overdispersed", "continuous"
    outcomes = [{"name": name, **own} for name, own in zip(names, kinds * 2, strict=True)]
    study = {"outcomes": outcomes, "analysis": "cluster-t", "date": "year", "replicates": 1}
    found = checked(records, **study).drift.to_dicts()
    assert [own["outcome"] for own in found] == list(names)
    drawn = np.diff(levels).std(ddof=1) / 2**0.5
    assert all(drawn / 2 < own["low"] < drawn < own["high"] < 1.5 * drawn for own in found[:4])
    assert all(own["low"] == 0 < own["high"] < drawn for own in found[4:])


DAY = pl.lit(date(2024, 1, 1)) + pl.duration(days=pl.int_range(pl.len()) % 100)


@pytest.mark.parametrize(
    ("column", "second_from"),
    [
        (DAY, "2024-02-20"),
        (DAY.cast(pl.Datetime) + timedelta(hours=13), "2024-02-20"),
        (DAY.cast(pl.String), "2024-02-20"),
        (pl.int_range(pl.len()) % 20, "10"),
        ((pl.int_range(pl.len()) % 20).cast(pl.String), "10"),
    ],
)
def test_a_placebo_has_the_real_records_of_each_half(types, column, second_from):
    records = types.with_columns(when=column, order=column.rank("dense"))
    if records["when"].dtype == pl.String and second_from == "10":
        records = records.with_columns(order=pl.col("when").cast(int))
    study = {"type": "binary", "outcomes": "readmitted", "effect_type": "odds-ratio"}
    study |= {"injection": "redraw", "effects": 2, "date": "when", "replicates": 1}
    study |= {"clusters": 30, "period_sd": 0.5, "intervention_multiplier": 3}
    seen = []
    findings = checked(records, **study, analysis=lambda rows: seen.append(rows) or 1)
    halves = findings.drift["second_half_from", "first_half_records", "second_half_records"]
    assert halves.rows() == [(second_from, 450, 450)]

    (rows,) = seen
    found = rows.group_by("cluster", "period", "y").len()
    half = (pl.col("order") > pl.col("order").median()).cast(int)
    assert sorted(found.rows()) == sorted(
        records.group_by("hospital", half, "readmitted").len().rows()
    )


def test_a_placebo_is_the_same_whatever_design_is_planned(types):
    study = {"type": "continuous", "outcomes": "pain", "analysis": "cluster-t", "alpha": 0.5}
    study |= {"date": "age", "replicates": 200}
    wedge = {"design": "stepped-wedge", "steps": 3, "clusters": 30, "period_sd": 0.5}
    plain = checked(types, **study).placebo
    assert 0 < plain["rate"].min() <= plain["rate"].max() < 1
    assert checked(types, **study, **wedge).placebo.equals(plain)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("sex", "must be a date, a timestamp, or a year"),
        ("'01-02-03'", "strptime("),
        ("2020", "has 1 value"),
        ("hospital", "0 clusters had records in both halves"),
        ("infection_time", "is part of the outcome"),
        ("nullif(age, 44)", "pass --missing drop"),
        ("dates", "no column 'dates'"),
    ],
)
def test_a_date_that_cannot_split_the_extract_is_refused(cli, types_db, column, expected):
    for command in ("check", "run"):
        assert expected in cli(f"{command} --db extract.duckdb --date", column, code=2).err


def test_findings_go_to_the_results_file_and_records_without_a_date_are_counted(cli, types_db):
    before = types_db.read_bytes()
    line = "check --db extract.duckdb --results r.duckdb --replicates 5 --missing drop --date"
    done = cli(line, "nullif(age, 44)")
    ((undated,),) = query(types_db, "SELECT count(*) FROM baseline WHERE age = 44")
    assert f"without the {undated} records with no date" in done.err
    assert "is not ruled out" in done.out
    assert types_db.read_bytes() == before
    counted = "SELECT first_half_records + second_half_records, run_id FROM ehrpower.drift"
    assert query("r.duckdb", counted) == [(900 - undated, None)]


def test_drift_breaks_the_default_analysis_and_not_the_robust_ones(days):
    names = ["cox-frailty", "cox-frailty-period", "jackknife", "permutation"]
    lengths = {"baseline_multiplier": 10, "intervention_multiplier": 10}
    settings = {"outcomes": "infection", "clusters": 30, "effects": 0, "period_sd": 0.3}
    result = ehrpower.run(days, Study(**settings, **lengths, analysis=names, replicates=300))
    naive, *robust = result.power["power"]
    assert naive > 0.2
    assert max(robust) < 0.1
    assert [own.split()[0] for own in result.warnings] == ["cox-frailty", "With"]
