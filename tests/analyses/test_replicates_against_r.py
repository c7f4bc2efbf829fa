"""`fine-gray`, `clmm` and the ordinal `jackknife`, against R on exported replicates."""

from functools import cache

import polars as pl
import pytest
from scipy import stats

from tests.analyses.replicates import ANSWERS, CASES, refit, run
from tests.support import assert_agrees_with_r

each_case = pytest.mark.parametrize(("outcome", "trial"), CASES)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    @cache
    def case(outcome, trial):
        folder = tmp_path_factory.mktemp("replicate")
        return run(outcome, trial, folder), folder

    return case


def assert_agree(fits, in_r):
    assert len(fits) == len(in_r) > 0
    for expected in in_r.to_dicts():
        (fit,) = fits.filter(
            analysis=expected["analysis"], contrast=expected["contrast"]
        ).to_dicts()
        if fit["analysis"] == "clmm":
            assert_agrees_with_r(fit, expected)
            continue
        # With no variance to search for, both programs converge to many more digits than these.
        error = expected["std_error"]
        assert [fit["estimate"], fit["std_error"]] == pytest.approx(
            [expected["estimate"], error], abs=1e-5 * error
        )
        p_value = 2 * stats.t.sf(abs(expected["estimate"]) / error, expected["df"])
        assert fit["p_value"] == pytest.approx(p_value, rel=1e-4)


@each_case
def test_they_give_the_stored_answers(fitted, outcome, trial):
    fits, _ = fitted(outcome, trial)
    assert_agree(fits, pl.read_csv(ANSWERS).filter(outcome=outcome, trial=trial))


@each_case
def test_r_finds_the_same_in_the_export(fitted, outcome, trial):
    fits, folder = fitted(outcome, trial)
    assert_agree(fits, refit(outcome, trial, folder))
