from itertools import product

import polars as pl
import pytest

from tests.models.trials import fit_cox
from tests.support import FIXTURES, assert_agrees_with_r, fixture_frame, shared
from validation.public_data import MODELS, fit_public, reference_fits

OPTIONS = list(product(["reml", "ml"], ["breslow", "efron"]))


@pytest.mark.parametrize(("data", "family"), MODELS)
def test_public_data(data, family):
    by_model = {}
    for row in reference_fits(shared("")):
        by_model.setdefault((row["data"], row["model"].split()[0]), []).append(row)
    assert by_model.keys() == MODELS.keys()
    for expected in by_model[data, family]:
        fit = fit_public(shared("data"), expected)
        assert_agrees_with_r(fit, expected, is_glmm=family not in ("cox", "linear"))
        assert fit.get("df", 0) == pytest.approx(expected["df"] or 0, rel=1e-4)
        assert fit.get("cluster_period_variance", 0) == pytest.approx(
            expected["cluster_period_variance"] or 0, rel=0.02
        )


def fit_infections(stays, cluster, **options):
    x = stays.select("age", pl.col("sex") == "M").to_numpy()
    return fit_cox(stays["infection_time"], stays["infection_event"], x, cluster, **options)


@pytest.mark.parametrize(("estimation", "ties"), OPTIONS)
@pytest.mark.parametrize("extract", ["days", "continuous"])
def test_fixtures(extract, estimation, ties):
    reference = pl.read_csv(FIXTURES / "cox_fits.csv")
    (expected,) = reference.filter(extract=extract, estimation=estimation, ties=ties).to_dicts()
    stays = fixture_frame(extract)
    fit = fit_infections(
        stays, stays["hospital"], restricted=estimation == "reml", efron=ties == "efron"
    )
    assert_agrees_with_r(fit._asdict(), expected)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("extract", ["days", "continuous"])
def test_two_variances_on_fixtures(extract, ties):
    reference = pl.read_csv(FIXTURES / "nested_cox_fits.csv")
    (expected,) = reference.filter(extract=extract, ties=ties).to_dicts()
    stays = fixture_frame(extract)
    cluster_period = stays["hospital"].rank("dense") - 1
    fit = fit_infections(
        stays,
        cluster_period // 3,
        period=cluster_period % 3,
        restricted=False,
        efron=ties == "efron",
    )
    assert_agrees_with_r(fit._asdict(), expected)
    assert fit.period_variance == pytest.approx(expected["period_variance"], rel=0.02)
