from dataclasses import asdict
from itertools import product

import polars as pl
import pytest

from ehrpower.models.cox import fit_cox
from tests.support import FIXTURES, assert_agrees_with_r, fixture_frame, shared
from validation.public_data import COX_MODELS, fit_public

OPTIONS = list(product(["reml", "ml"], ["breslow", "efron"]))


@pytest.mark.parametrize(("estimation", "ties"), OPTIONS)
@pytest.mark.parametrize("data", COX_MODELS)
def test_public_data(data, estimation, ties):
    reference = pl.read_csv(shared("reference/fits.csv"))
    assert reference["model"].str.starts_with("cox").sum() == len(OPTIONS) * len(COX_MODELS)
    (expected,) = reference.filter(data=data, model=f"cox {estimation} {ties}").to_dicts()
    assert_agrees_with_r(asdict(fit_public(shared("data"), data, estimation, ties)), expected)


@pytest.mark.parametrize(("estimation", "ties"), OPTIONS)
@pytest.mark.parametrize("extract", ["days", "continuous"])
def test_fixtures(extract, estimation, ties):
    reference = pl.read_csv(FIXTURES / "cox_fits.csv")
    (expected,) = reference.filter(extract=extract, estimation=estimation, ties=ties).to_dicts()
    stays = fixture_frame(extract)
    fit = fit_cox(
        stays["infection_time"],
        stays["infection_event"],
        stays.select("age", pl.col("sex") == "M").to_numpy(),
        stays["hospital"],
        restricted=estimation == "reml",
        efron=ties == "efron",
    )
    assert_agrees_with_r(asdict(fit), expected)
