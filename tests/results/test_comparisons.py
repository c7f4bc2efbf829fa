import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import ehrpower
from ehrpower.results.tallies import tango
from tests.support import query

RUN = "run --db extract.duckdb --type binary --outcome readmitted --effects 0,0.4 --replicates 60"


@given(st.integers(0, 60), st.integers(0, 60), st.integers(1, 1000))
def test_the_limits_are_where_the_score_test_just_rejects(wins, losses, ties):
    n = wins + losses + ties
    for delta in tango(wins, losses, n):

        def deviance(loss, delta=delta):
            return -special.xlogy(
                [wins, losses, ties], [loss + delta, loss, 1 - 2 * loss - delta]
            ).sum()

        bounds = max(0, -delta), (1 - delta) / 2
        loss = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-12}).x
        z = (wins - losses - n * delta) / np.sqrt(n * (2 * loss + delta * (1 - delta)))
        assert abs(z) == pytest.approx(stats.norm.ppf(0.975), rel=1e-4)


@pytest.mark.parametrize(("win", "loss"), [(0.1, 0.1), (0.2, 0.02), (0.03, 0.001), (0.6, 0.1)])
def test_the_interval_covers(win, loss):
    b, c = np.array([(b, c) for b, c in product(range(101), repeat=2) if b + c <= 100]).T
    chance = stats.multinomial.pmf(np.c_[b, c, 100 - b - c], 100, [win, loss, 1 - win - loss])
    low, high = tango(b, c, np.full(len(b), 100))
    assert 0.94 < chance[(low <= win - loss) & (win - loss <= high)].sum() < 0.99


def test_the_difference_is_paired_by_replicate(cli, types_db):
    out = cli(f"{RUN} --analysis glmm,cluster-t,gee --batch-size 25").out
    by_hand = """
        SELECT a.analysis, effect, count(*) FILTER (a.rejected > b.rejected),
               count(*) FILTER (a.rejected < b.rejected), avg(a.rejected::INT - b.rejected::INT)
        FROM ehrpower.fits a JOIN ehrpower.fits b USING (effect, replicate)
        WHERE a.analysis <> 'glmm' AND b.analysis = 'glmm' GROUP BY ALL ORDER BY ALL"""
    stored = """
        SELECT analysis, effect, only_analysis, only_reference, difference
        FROM ehrpower.comparisons ORDER BY ALL"""
    assert query(types_db, stored) == query(types_db, by_hand)
    shown = """
        SELECT printf('%+.1f (%+.1f to %+.1f)', 100 * difference, 100 * ci_low, 100 * ci_high)
        FROM ehrpower.comparisons"""
    assert [cell in out for (cell,) in query(types_db, shown)] == [True] * 4
    assert "cluster-t minus glmm" in out

    done = cli("show --db extract.duckdb --format json")
    assert len(json.loads(done.out)) == 6
    assert "gee minus glmm" in done.err


def test_another_analysis_leaves_the_first_alone(types):
    study = {"type": "count", "outcomes": "falls", "effects": 0.3, "replicates": 5}
    alone = ehrpower.run(types, ehrpower.Study(**study))
    both = ehrpower.run(types, ehrpower.Study(**study, analysis="gee,glmm"))
    assert both.fits.filter(analysis="glmm").equals(alone.fits)
    assert alone.comparisons.is_empty()
    assert both.comparisons.select("analysis", "reference").rows() == [("glmm", "gee")]


def test_a_power_that_is_unknown_has_no_difference(cli, types_db):
    cli(f"{RUN} --analysis cluster-t,glmm --effects 1 --replicates 3", code=2)
    assert query(types_db, "SELECT effect FROM ehrpower.comparisons WHERE difference IS NULL") == [
        (1,)
    ]
    assert "unknown" in cli("show --db extract.duckdb").out
