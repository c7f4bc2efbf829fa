import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import beta, binomtest

from ehrpower import Study
from ehrpower.engine.goal import goal_of, worst_case
from ehrpower.results.records import SCENARIO, BatchResult
from ehrpower.results.tallies import add_fits
from ehrpower.study.fields import MIN_PRECISION
from tests.results.runs import RUN, opening, stopping_after, tables
from tests.support import ROOT, query


def half_width(rejections, replicates):
    low, high = binomtest(rejections, replicates).proportion_ci()
    return (high - low) / 2


def stored_study(path):
    return json.loads(query(path, "SELECT study FROM ehrpower.runs")[0][0])


def test_it_stops_at_the_first_hundred_that_is_precise_enough_however_it_is_run(cli, small):
    line = f"{RUN.replace('0.5', '0.7')} --keep-weights"
    Path("study.toml").write_text("replicates = 50")  # It is no cap on a flag.
    cli(f"{line} --precision 0.08 --study study.toml --batch-size 150")
    study = stored_study(small)
    done = study["replicates"]
    assert done < 150  # So that some of the batch is discarded.
    for count in range(100, done + 1, 100):
        tallies = f"SELECT count_if(rejected) FROM ehrpower.fits WHERE replicate <= {count}"
        widths = [half_width(k, count) for (k,) in query(small, f"{tallies} GROUP BY effect")]
        assert (max(widths) <= 0.08) == (count == done)

    with stopping_after(1):
        cli(f"{line} --precision 0.08 --batch-size 70 --results broken.duckdb", code=130)
    assert "70 of at most 200" in cli("show --results broken.duckdb").err
    cli(f"{line} --resume --results broken.duckdb")
    assert tables("broken.duckdb") == (expected := tables(small))

    cli(f"{line} --replicates {done} --results plain.duckdb")
    assert tables("plain.duckdb") | {"runs": expected["runs"]} == expected
    assert stored_study("plain.duckdb") | {"precision": 0.08} == study


@settings(max_examples=15)
@given(st.integers(0, 99), st.floats(0, 1), st.floats(0.04, 0.2), st.integers(40, 450))
def test_batches_do_not_move_the_stopping_point(seed, power, precision, size):
    goal = goal_of(Study(precision=precision), ())
    rejected = np.random.RandomState(seed).rand(goal.replicates) < power
    fits = pl.DataFrame({"rejected": rejected, "status": "ok", **dict.fromkeys(SCENARIO, 0)})
    done, tallies = 0, None
    for rows in fits.with_row_index("replicate", 1).iter_slices(size):
        if not goal.stops_at(done, tallies):
            batch = BatchResult(range(done + 1, done + len(rows) + 1), rows, rows, None)
            kept = goal.wanted(tallies, batch)
            done, tallies = kept.replicates[-1], add_fits(tallies, kept.fits)
            assert done <= goal.expected(done, tallies) <= goal.replicates
    counts = range(100, len(fits) + 1, 100)
    assert done == next(n for n in counts if half_width(rejected[:n].sum(), n) <= precision)
    assert tallies["rejections"].item() == rejected[:done].sum()


@pytest.mark.parametrize(
    ("file", "flags", "earlier", "expected"),
    [
        ({}, {"precision": 0.01}, None, (9800, 0.01)),
        ({"replicates": 1000}, {"precision": 0.01}, None, (9800, 0.01)),
        ({"replicates": 1000, "precision": 0.01}, {}, None, (1000, 0.01)),
        ({"precision": 0.01}, {"replicates": 1000}, None, (1000, 0.01)),
        ({}, {}, {"replicates": 50}, (50, None)),
        ({"replicates": 1000}, {}, {"replicates": 5000}, (5000, None)),
        ({"replicates": 8000}, {}, {"replicates": 5000}, (8000, None)),
        ({"replicates": 1000}, {}, {"replicates": 9800, "precision": 0.01}, (9800, 0.01)),
        ({}, {"replicates": 2000}, {"replicates": 9800, "precision": 0.01}, (2000, None)),
    ],
)
def test_how_far_a_run_goes(cli, small, file, flags, earlier, expected):
    def as_flags(settings):
        return " ".join(f"--{key} {value}" for key, value in settings.items())

    if earlier:
        opening(cli, f"{RUN} {as_flags(earlier)}")
    Path("study.toml").write_text("\n".join(f"{key} = {value}" for key, value in file.items()))
    opening(cli, f"{RUN} --study study.toml {as_flags(flags)} --resume")
    study = stored_study(small)
    assert (study["replicates"], study.get("precision")) == expected


def test_replicates_cap_it_with_a_warning_that_goes_once_it_is_reached(cli, small, no_draws):
    Path("study.toml").write_text("replicates = 5\nprecision = 0.2")
    assert "stopped the run at 5," in cli(f"{RUN} --study study.toml").err
    done = cli(f"{RUN} --resume --precision 0.2")
    assert "100, seed 2016 (run 1)" in done.out
    assert "not reached" not in done.err
    assert "and that precision" in cli(f"{RUN} --resume --precision 0.2").err


def test_an_extended_run_stores_no_precision_that_would_stop_a_repeat_sooner(cli, small, no_draws):
    with stopping_after(1):
        cli(f"{RUN} --replicates 110", code=130)
    cli(f"{RUN} --resume --precision 0.2")
    study = stored_study(small)
    assert (study["replicates"], study.get("precision")) == (110, None)


def test_a_scenario_with_no_power_is_not_waited_for(cli, small):
    query(small, "UPDATE baseline SET died = (stay % 200 < 20)::INT")
    line = f"{RUN.replace('0.5', '0')} --strata died --precision 0.001 --batch-size 100"
    assert "Every fit failed" in cli(line, code=2).err
    assert query(small, "SELECT replicates FROM ehrpower.runs") == [(100,)]


@given(st.floats(0.005, 0.49))
def test_the_worst_case_is_the_first_count_that_suits_every_power(precision):
    def widest(n):
        k = np.linspace(1, n - 1, 99).round()  # The middle one is a half.
        return max(beta.isf(0.025, k + 1, n - k) - beta.ppf(0.025, k, n - k + 1)) / 2

    count = worst_case(precision)
    assert widest(count) <= precision
    assert count == 100 or widest(count - 100) > precision


def test_the_manuals_table_ends_at_the_smallest_precision():
    page = (ROOT / "docs/how-to/manage-a-long-run.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| (0\.\d+).* \| ([\d,]+) \|", page)
    assert rows == [(precision, f"{worst_case(float(precision)):,}") for precision, _ in rows]
    assert float(rows[-1][0]) == MIN_PRECISION


@pytest.mark.parametrize(
    ("value", "message"),
    [("1%", "0.01 for 1%"), ("1", "below 0.5"), ("0", "above 0"), ("0.0009", "1,000,000")],
)
def test_a_bad_precision(cli, value, message):
    assert message in cli(f"{RUN} --precision {value}", code=2).err


def test_check_and_init(cli, small):
    assert "changes nothing" in cli(f"{RUN.replace('run', 'check')} --precision 0.01").err
    cli(f"{RUN.replace('run', 'init')} --precision 0.01 --replicates 1000")
    assert "\nreplicates = 1000" in Path("study.toml").read_text()
