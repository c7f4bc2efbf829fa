"""An odds ratio multiplies each of a cluster's cumulative odds of a higher level."""

from math import sqrt

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.returning import returning
from tests.support import injected, refusal

SCALE = {"name": "scale", "type": "ordinal"}
LEVELS = np.array([-1, 0, 3, 28])
RECORDS = 20_000
# Five standard errors of a share of at most a half. Levels are strata, so only injection is random.
NOISE = 5 * 0.5 / sqrt(RECORDS)


def hospitals(*shares):
    """A hospital for each list of the levels' shares. `was` is the level in the extract."""
    rows = [
        (f"h{number}", level, level, round(RECORDS * share / sum(own)))
        for number, own in enumerate(shares)
        for level, share in zip(LEVELS, own, strict=False)
    ]
    return pl.DataFrame(rows, ["hospital", "scale", "was", "n"], orient="row")


def above(rows, weight="weight", y="y"):
    """The share above each level but the last."""
    return (
        np.array([rows.filter(rows[y] > cut)[weight].sum() for cut in LEVELS[:-1]])
        / rows[weight].sum()
    )


def times_odds(shares, ratio):
    return shares * ratio / (1 - shares + shares * ratio)


def moved(records, **study):
    return injected(records, 1, **{"outcomes": [SCALE], "weight": "n", "strata": "was"} | study)


shares = st.lists(st.sampled_from([0, 1, 1, 3, 20]), min_size=4, max_size=4).filter(any)


@settings(max_examples=2)
@given(st.lists(shares, min_size=3, max_size=3))
def test_every_cumulative_odds_is_multiplied_and_each_copy_keeps_its_quantile(drawn):
    records = hospitals([1, 2, 3, 4], *drawn)
    rows = moved(records, effects=(0.05, 0.5, 1, 2, 30), design="crossover")
    untouched = rows.filter((pl.col("treated") == 0) | (pl.col("effect") == 1))
    assert (untouched["y"] == untouched["was"]).all()
    for (cluster,), treated in rows.filter(treated=1).group_by("cluster"):
        before = above(records.filter(hospital=cluster), "n", "scale")
        by_effect = treated.sort("effect").partition_by("effect")
        for own in by_effect:
            after = times_odds(before, own["effect"][0])
            assert above(own) == pytest.approx(after, abs=NOISE)
            # Those from above a cut who are still above it: as many as can be.
            for cut, stay in zip(LEVELS, np.minimum(before, after), strict=False):
                both = own.filter(pl.col("was") > cut, pl.col("y") > cut)["weight"].sum()
                assert both / own["weight"].sum() == pytest.approx(stay, abs=NOISE)
        for was in treated["was"].unique():  # A larger ratio moves no copy less.
            assert np.diff([above(own.filter(was=was)) for own in by_effect], axis=0).min() >= 0


def test_drift_and_then_the_effect_multiply():
    records = hospitals(*[[1, 2, 3, 4]] * 4)
    rows = moved(records, effects=(1, 2.5), period_sd=0.6, design="crossover").filter(treated=1)
    before, factors = above(records, "n", "scale"), []
    for own in rows.partition_by("cluster"):
        drifted = above(own.filter(effect=1))
        factors.append(drifted[1] / (1 - drifted[1]) * (1 - before[1]) / before[1])
        # Two noisy shares are compared.
        assert drifted == pytest.approx(times_odds(before, factors[-1]), abs=sqrt(2) * NOISE)
        assert above(own.filter(effect=2.5)) == pytest.approx(times_odds(drifted, 2.5), abs=NOISE)
    assert np.ptp(np.log(factors)) > 0.3  # Four draws of an SD of 0.6 span 1.2 on average.


def test_two_levels_are_a_binary_outcome():
    """The same random numbers then change the same copies."""
    risk = pl.col("sick") | (pl.col("died") & (pl.col("ward_type") == "icu").cast(pl.Int64))
    records = returning().with_columns(y=risk)
    study = {"outcomes": "y", "effect_type": "odds-ratio", "effects": (0.4, 3)}
    ordinal, binary = (
        injected(records, 2, type=own, effect_strength="(ward_type = 'icu')::INT + 0.5", **study)
        for own in ("ordinal", "binary")
    )
    assert ordinal.equals(binary)


def test_the_ratio_asked_for_in_a_ward_is_the_ratio_there():
    wards = {"icu": [1, 2, 3, 4], "medical": [30, 5, 2, 1]}
    parts = {
        name: hospitals(*[own] * 4).with_columns(ward=pl.lit(name)) for name, own in wards.items()
    }
    study = {"strata": "ward, was", "effect_strength": "ward = 'icu'", "effects": (0.5, 2)}
    rows = moved(pl.concat(parts.values()), **study).filter(treated=1)
    for (effect, ward), own in rows.group_by("effect", "ward"):
        expected = times_odds(above(parts[ward], "n", "scale"), effect if ward == "icu" else 1)
        assert above(own) == pytest.approx(expected, abs=NOISE)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"outcomes": "rankin / 2"}, "not a whole number"),
        ({"outcomes": "tag % 101"}, "101 levels, and the limit is 100"),
        ({"outcomes": "rankin * 1e10"}, "beyond 1,000,000,000"),
        ({"outcomes": "ward_type"}, "text"),
        ({"outcomes": "rankin * 0"}, "no test can be made"),
        ({"effect_type": "prevented"}, "odds-ratio"),
        ({"effects": 0}, "above 0"),
        ({"injection": "redraw"}, "binary"),
        ({"exposure": "discharge_time"}, "count"),
        ({"competing_event": "died"}, "survival"),
        ({"analysis": "cox-frailty"}, "ordinal"),
        ({"effect_strength": "rankin = 4"}, "only one level"),
        ({"outcomes": "ascii(right(hospital, 1))"}, "only one level in each cluster"),
    ],
)
def test_refusals(study, words):
    usual = {"type": "ordinal", "outcomes": "rankin", "effects": 2, "analysis": "cluster-t"}
    assert words in str(refusal(returning(), **usual | study))
