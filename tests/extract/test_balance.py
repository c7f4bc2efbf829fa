"""What a randomization is told of the clusters."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tests.support import arms_of, stored, table

NUMBER = pl.col("hospital").cast(int)


def test_numbers_are_averaged_and_text_is_shared_out(days):
    """The best twentieth of the ways to halve twelve hospitals, by their means, are those drawn."""
    study = {"randomization": "constrained", "balance_on": "age,size,ward_type", "best_share": 0.05}
    study |= {"where": "age > 30 AND hospital <= '012'", "outcomes": "fall", "effects": 0}
    wards = ((pl.col("ward_type") == ward).mean().alias(ward) for ward in ("medical", "surgical"))
    used = days.filter(pl.col("age") > 30, NUMBER <= 12)
    means = used.group_by("hospital").agg(pl.mean("age"), pl.len(), *wards).sort("hospital")
    z_scores = stats.zscore(means.drop("hospital").to_numpy())
    halves = sorted(combinations(range(12), 6), key=lambda own: sum(z_scores[own, :].sum(0) ** 2))
    arms = arms_of(days, 400, **study)["arm"].to_numpy().reshape(-1, 12)
    assert {tuple(np.flatnonzero(own)) for own in arms} == set(halves[:46])


def test_the_fingerprint_follows_a_column_that_is_only_balanced(days):
    study = {"randomization": "constrained", "balance_on": "age", "replicates": 1, "effects": 0}
    plain, squared = (
        table(stored(records, **study), "runs")["extract_fingerprint"].item()
        for records in (days, days.with_columns(pl.col("age") ** 2))
    )
    assert plain != squared


@pytest.mark.parametrize("named", [{"balance_on": "region"}, {"strata": "region,ward_type"}])
def test_drawn_clusters_keep_their_strata(days, named):
    records = days.with_columns(region=(NUMBER % 3).cast(pl.String))
    arms = arms_of(records, 30, randomization="stratified", clusters=20, effects=0, **named)
    region = pl.col("cluster").str.head(3).cast(int) % 3
    gaps = arms.group_by("replicate", region).agg(gap=(2 * pl.col("arm") - 1).sum())["gap"]
    assert gaps.abs().max() <= 1


def test_a_heavy_weight_decides_the_pairs(days):
    records = days.with_columns(beds=(NUMBER + 1) // 2)
    study = {"balance_on": "size,beds,rate", "balance_weights": "1,10000,1", "effects": 0}
    arms = arms_of(records, 20, randomization="mahalanobis", **study)["arm"].to_numpy()
    arms = arms.reshape(20, 13)
    assert (arms[:, :12:2] != arms[:, 1::2]).all()
