"""Fine and Gray's model on small awkward trials."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehrpower.models.cox.risk_table import intervals_of
from ehrpower.models.fit import standardized
from ehrpower.models.marginal.fine_gray import fit_fine_grays
from ehrpower.models.marginal.jackknife import Rows, fit_jackknives
from ehrpower.models.marginal.likelihood import BRESLOW
from tests.models import trials
from tests.models.trials import flat

EVENT, COMPETING = 1, 2
seeds = st.integers(0, 10_000)
# A fit stops within 1e-5 standard errors, and its last step squares that.
CLOSE = {"rel": 1e-7, "abs": 1e-8, "nan_ok": True}


def assert_same(found, expected):
    assert found.status == expected.status
    assert found._replace(status=0) == pytest.approx(expected._replace(status=0), **CLOSE)


def trial(seed, tied=True):
    """Here `y` is 0 for a censored record, or how it ended."""
    rows = trials.trial("cox", seed, tied=tied)
    competes = np.random.RandomState(seed).rand(len(rows.y)) < 0.3 + 0.4 * rows.x[:, -1]
    return rows._replace(y=np.where(rows.y > 0, EVENT, COMPETING * competes))


def fit(rows, is_cox=False):
    x, pattern = np.unique(standardized(rows.x[:, 1:]), axis=0, return_inverse=True)
    times, bounds = np.unique(rows.time[rows.y == EVENT]), [len(rows.y)] * 2
    values = (rows.y == EVENT) * 1.0, rows.time, rows.weight * 1.0
    indexed = Rows(rows.cluster, pattern.astype(np.int32), intervals_of(rows.time, times), *values)
    if is_cox:
        (found,) = fit_jackknives(BRESLOW, x, indexed, bounds, 8, len(times) + 1, 1)
    else:
        (found,) = fit_fine_grays(x, indexed, rows.y == COMPETING, bounds, 8, times, 1)
    return flat(found)


def test_ties_worked_out_on_paper():
    """Day 1 has an event in each arm, a treated death and a censored control. Only that control and
    the three who stay are at risk of censoring, so the dead one weighs 3/4 on day 2, when another
    control has the event. Controls and treated at risk are 4 and 3, and then 2 and 1.75. The score
    1 - 6r / (4 + 3r) - 1.75r / (2 + 1.75r) is 0 where the ratio r solves 10.5r² + 6r = 8.
    """
    table = [(1, 1, 0), (1, 1, 1), (2, 1, 1), (0, 1, 0), (1, 2, 0), (0, 3, 0), (0, 3, 1)]
    y, time, treated = np.repeat(table, 3, axis=0).T * 1.0
    # Five copies of each, shared unevenly among three clusters so that they differ.
    weight = np.concatenate([np.roll([1, 1, 3], row) for row in range(len(table))])
    cluster = np.arange(len(y), dtype=np.int32) % 3
    rows = trials.Rows(y, time, np.column_stack([y * 0, treated]), cluster, cluster * 0, weight)
    assert fit(rows).estimate == pytest.approx(np.log(max(np.roots([10.5, 6, -8]))), **CLOSE)


@given(seeds, st.booleans())
def test_weights_give_the_fit_of_the_rows_that_they_leave(seed, tied):
    """Copies are taken back at a later time than any other, where nobody is left uncensored."""
    rows = trial(seed, tied)
    extra = trial(seed + 1, tied)
    extra = extra._replace(time=extra.time * 3)
    parts = rows, extra, extra._replace(weight=-extra.weight)
    weighted = trials.Rows(*map(np.concatenate, zip(*parts, strict=True)))
    assert_same(fit(weighted), fit(rows.expanded()))


@given(seeds, st.booleans())
def test_with_no_competing_event_it_is_the_cox_jackknife(seed, tied):
    rows = trials.trial("cox", seed, tied=tied)
    assert_same(fit(rows), fit(rows, is_cox=True))


@given(seeds)
def test_with_no_censoring_a_competing_event_is_at_risk_to_the_end(seed):
    rows = trial(seed)
    rows = rows.where(rows.y > 0)
    staying = rows._replace(time=np.where(rows.y == COMPETING, 99.0, rows.time))
    assert_same(fit(rows), fit(staying, is_cox=True))


@pytest.mark.parametrize("seed", range(5))
def test_a_wild_covariate_in_a_record_that_cannot_have_the_event_does_no_harm(seed):
    """It dies before the first event. Its risk falls to nothing, as if it had not been there."""
    rows = trial(seed, tied=False)
    rows = rows._replace(x=rows.x + np.outer(rows.y == EVENT, [0, 0.3, 0, 0]))
    wild = rows.where(np.r_[0, : len(rows.y)])
    wild.y[0], wild.time[0], wild.x[0, 1], wild.weight[0] = COMPETING, 0, -1e6, 1
    assert fit(rows).status == "ok"
    assert_same(fit(wild), fit(rows))


def test_failures_are_named():
    rows = trial(0)
    is_treated_event = (rows.y == EVENT) & (rows.x[:, -1] == 1)

    def status(spared):
        return fit(rows._replace(y=np.where(spared, COMPETING, rows.y))).status

    assert status(rows.y == EVENT) == "no events"
    assert status(is_treated_event) == "infinite coefficient"
    assert status(is_treated_event & (rows.cluster > 0)) == "infinite coefficient"
    assert fit(rows._replace(x=rows.x[:, [0, 3, 3]])).status == "infinite coefficient"
