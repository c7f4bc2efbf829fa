"""What a randomization is told of the clusters."""

import numpy as np
import polars as pl
import pytest

from tests.support import batch_of, extract_of, trial_of

REGION = (pl.col("hospital").cast(int) % 3).cast(pl.String)


def test_numbers_are_averaged_and_text_is_shared_out(days):
    study = {
        "randomization": "constrained",
        "balance_on": "age,size,ward_type",
        "where": "age > 30",
    }
    extract = extract_of(days, **study)
    wards = ((pl.col("ward_type") == ward).mean().alias(ward) for ward in ("medical", "surgical"))
    means = days.filter(pl.col("age") > 30).group_by("hospital").agg(pl.mean("age"), *wards)
    found = np.hstack(list(extract.cells.traits.columns.values()))
    assert found == pytest.approx(means.sort("hospital").drop("hospital").to_numpy())
    assert (
        extract.fingerprint
        != extract_of(
            days.with_columns(pl.col("age") ** 2), **study | {"where": "age > 900"}
        ).fingerprint
    )


@pytest.mark.parametrize("named", [{"balance_on": "region"}, {"strata": "region,ward_type"}])
def test_drawn_clusters_keep_their_strata(days, named):
    records = days.with_columns(region=REGION)
    batch = batch_of(trial_of(records, randomization="stratified", clusters=20, **named), 30)
    for region in range(3):
        inside = (batch.draws.sources + 1) % 3 == region
        assert (abs(((2 * batch.arms - 1) * inside).sum(axis=1)) <= 1).all()


def test_a_heavy_weight_decides_the_pairs(days):
    records = days.with_columns(beds=(pl.col("hospital").cast(int) + 1) // 2)
    study = {"balance_on": "size,beds,rate", "balance_weights": "1,10000,1"}
    arms = batch_of(trial_of(records, randomization="mahalanobis", **study), 20).arms
    assert (arms[:, :12:2] != arms[:, 1::2]).all()
