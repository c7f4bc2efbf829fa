"""The one line of the trial agrees with SQL and with the exported records, and each effect is shown
as the ratio that the records get."""

import re
from dataclasses import replace

import polars as pl
import pytest

import ehrpower
from ehrpower import Study
from ehrpower.database.gateway import Database
from ehrpower.planning.expected import planned_line
from ehrpower.report.aims import effect_headings
from ehrpower.report.ratios import both_ways
from ehrpower.report.trial_line import trial_line
from ehrpower.results.reading import read_run
from ehrpower.study.model import Outcome
from tests.support import FIXTURES, fixture_frame, planned, query, stored

TYPES, MONTHLY = fixture_frame("types"), fixture_frame("drifting")
MONTHS = {"extract_months": 4, "baseline_months": 12, "intervention_months": 18}
COUNTS = {"type": "binary", "outcomes": "falls", "trials": "stays", "date": "month"}
COUNTS |= {"where": "hospital > 'H08' OR month < DATE '2024-01-01'"}
REPLAY = COUNTS | {"drift": "replay", "design": "crossover", "period_months": 3}
TRIALS = {
    "14 hospitals for 11 months (4 + 1 unobserved + 6)": {
        "schedule": "0 . 0 / 0 . A / 0 . B",
        "effect_of": "A=0.3",
        "extract_months": 4,
        "period_months": "4,1,6",
    },
    "14 hospitals for 2.5 x the extract, whose months are unknown": {
        "design": "parallel",
        "intervention_multiplier": 2.5,
        "stratum_multiplier": "if(ward_type = 'icu', 2, 1)",
    },
    "two samples, of 300 control and 500 treated": {
        "design": "two-sample",
        "analysis": "log-rank",
        "sizes": "300,500",
        "group": "sex",
        "control": "F",
        "treated": "M",
    },
    "24 hospitals for 12 months (6 + 6)": COUNTS | {"months_from_dates": True, "period_months": 6},
    "16 hospitals for 6 months (3 + 3), replayed": REPLAY,
}


def run_in(connection):
    return read_run(Database(connection), 1)


def numbers_in(line):
    found = re.search(
        r": (?:about )?([\d,]+) records(?: after dropout)?(?:, and (?:about )?([\d,]+) events)?",
        line,
    )
    return [int(own.replace(",", "")) for own in found.groups() if own]


@pytest.mark.parametrize(("start", "settings"), TRIALS.items())
def test_it_is_the_trial_that_is_stored_checked_and_exported(tmp_path, start, settings):
    records, replicates = MONTHLY if "date" in settings else TYPES, 2
    connection = stored(records, **settings, effects="0,0.2", replicates=replicates)
    line = trial_line(run := run_in(connection))
    assert line.startswith(f"{start}: ")
    assert planned_line(planned(connection, **settings, effects=0.2)) == line
    if "effect_of" in settings:
        assert "Hazard ratio (B)" in effect_headings(run, run.outcomes)

    size, events = numbers_in(line)
    sums = "SELECT sum(records), sum(events) FROM ehrpower.expected WHERE effect = 0"
    (in_sql,) = connection.sql(sums).fetchall()
    ((clusters, months),) = connection.sql(
        "SELECT clusters, total_months FROM ehrpower.trials"
    ).fetchall()
    assert size == round(in_sql[0])
    assert settings is REPLAY or start.startswith(f"{clusters} hospitals" if clusters else "two")
    assert (
        (f" for {months:g} months" in start) if months else ("for 2.5 x" in start or not clusters)
    )

    path = tmp_path / "rows.parquet"
    ehrpower.export(connection, path, replicate=f"1-{replicates}", effect=0)
    rows = pl.read_parquet(path)
    if "effect_of" in settings:  # A's effect is in every row, and which arm has 4 clusters varies.
        assert events > in_sql[1]
        rows = rows.with_columns(event=pl.when(pl.col("A") == 0).then("event"))
    else:
        assert events == round(in_sql[1])
    assert len(rows) == size * replicates
    # Three standard errors of a mean of Poisson counts, and 3% for posterior draws.
    tolerance = 3 * (events / replicates) ** 0.5 + 0.03 * events
    column = "event" if "event" in rows.columns else "y"
    assert rows[column].mean() * size == pytest.approx(events, abs=tolerance)


def test_it_needs_neither_no_effect_among_the_sizes_nor_the_table_expected():
    study = MONTHS | {"design": "stepped-wedge", "steps": 4, "dropout": 0.3, "clusters": 20}
    run = run_in(stored(TYPES, **study, effects=0.4, replicates=1))
    assert trial_line(run).startswith("20 hospitals for 84 months (12 + 4 x 18): ")
    exact = numbers_in(trial_line(run))
    assert exact == numbers_in(planned_line(planned(TYPES, **study, effects=0)))
    older = trial_line(replace(run, expected=run.expected.clear()))
    assert older.count("about ") == 2 and "records after dropout" in older
    assert numbers_in(older) == pytest.approx(exact, rel=0.01)  # To three digits, and unrounded.


def test_a_continuous_outcome_has_no_events():
    plan = planned(TYPES, **MONTHS, type="continuous", outcomes="pain", effects=0.2)
    assert re.fullmatch(
        r"14 hospitals for 30 months \(12 \+ 18\): 6,7\d\d records", planned_line(plan)
    )


def test_a_run_in_the_first_format_has_it(cli):
    query("old.duckdb", (FIXTURES / "format_1.sql").read_text())
    assert re.search(r"(?m)^Trial .*: about [\d,]+ records", cli("show --db old.duckdb").out)


def test_every_command_prints_it(cli, types_db):
    study = "--db extract.duckdb --analysis cluster-t --effects 0.4 --extract-months 4"
    line = "14 hospitals for 8 months (4 + 4): 1,800 records, and 266 events of infection expected"
    assert line in cli(f"check {study} --format json").err
    checked = cli(f"check {study}").out
    assert line in checked and "events prevented 40% (hazard ratio 0.60)" in checked
    grid = cli(f"run {study} --replicates 2 --vary intervention_months=4,8").out
    assert re.search(rf"in run \d, {re.escape(line)}", grid) and "for 12 months (4 + 8)" in grid
    assert "40% (hazard ratio 0.60)" in grid
    assert "for 12 months (4 + 8)" in cli("show --db extract.duckdb --format csv").err
    solved = cli(f"solve clusters {study} --replicates 1").out
    assert re.search("Trial +at the last point tried, [0-9,]+ hospitals", solved)


@pytest.mark.parametrize(
    ("kind", "effect_type", "effect", "words"),
    [
        ("survival", "prevented", 0.188, "18.8% (hazard ratio 0.812)"),
        ("survival", "rate-ratio", 1.1, "1.1 (10% higher hazard)"),
        ("count", "prevented", 0.2, "20% (rate ratio 0.80)"),
        ("ordinal", "odds-ratio", 0.8, "0.8 (20% lower odds)"),
        ("continuous", "scale", 1.5, "1.5"),
    ],
)
def test_an_effect_both_ways(kind, effect_type, effect, words):
    assert both_ways([Outcome(name="y", type=kind, effect_type=effect_type)], effect) == words


def test_preventing_a_common_binary_outcome_gives_the_risk_ratio_that_is_shown():
    study = Study(type="binary", outcomes="age > 50", effects="0,0.4", analysis="cluster-t")
    result = ehrpower.run(TYPES, study.replace(replicates=1))
    events = result.expected.filter(arm=1, period=1)["events"]
    assert events[1] / events[0] == pytest.approx(0.6)
    assert re.search(r"Risk ratio .*\n.*\n +40% +0.60 ", repr(result))
