"""The same records, study and seed give the same results, to the last bit."""

import duckdb
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import ehrpower
from ehrpower import Study
from tests.support import fixture_frame

STUDY = {"replicates": 12, "baseline_multiplier": 1.5, "covariates": ["age", "sex"]}
STAYS = fixture_frame("continuous")


@pytest.fixture(scope="module")
def expected():
    return ehrpower.run(STAYS, Study(**STUDY), jobs=1)


def assert_same(left, right):
    assert_frame_equal(left.drop("run_id"), right.drop("run_id"), check_exact=True)


@settings(max_examples=4)
@given(shuffle=st.integers(0, 1000), jobs=st.integers(1, 4), batch_size=st.integers(3, 13))
def test_row_order_jobs_and_batch_size(expected, shuffle, jobs, batch_size):
    shuffled = STAYS.sample(fraction=1, shuffle=True, seed=shuffle)
    result = ehrpower.run(shuffled, Study(**STUDY), jobs=jobs, batch_size=batch_size)
    assert_same(result.fits, expected.fits)
    assert_same(result.power, expected.power)


def test_more_replicates_and_effects_leave_the_others_alone(expected):
    more = Study(**STUDY | {"replicates": 20, "effects": [0.5, 0.3, 0.25, 0.2, 0.1, 0]})
    fits = ehrpower.run(STAYS, more).fits
    keys = ["outcome", "effect", "replicate"]
    assert_same(fits.join(expected.fits, keys, "semi").sort(keys), expected.fits.sort(keys))


def test_another_seed_gives_other_draws(expected):
    other = ehrpower.run(STAYS, Study(**STUDY, seed=1))
    assert not (other.fits["estimate"] == expected.fits["estimate"]).any()


def test_every_kind_of_source(expected, tmp_path):
    path = tmp_path / "stays.duckdb"
    with duckdb.connect(path) as connection:
        connection.register("given", STAYS)
        connection.execute("CREATE TABLE stays AS FROM given")
        connection.unregister("given")
        assert_same(ehrpower.run(connection, Study(**STUDY)).fits, expected.fits)
    backwards = pl.Enum(STAYS["hospital"].unique().sort(descending=True))
    retyped = STAYS.cast({"hospital": backwards, "fall_event": pl.Boolean, "age": pl.Float32})
    for data in (path, str(path), STAYS.lazy(), STAYS.to_pandas(), retyped, retyped.to_pandas()):
        assert_same(ehrpower.run(data, Study(**STUDY)).fits, expected.fits)


def test_the_stored_study_repeats_the_run(expected):
    assert_same(ehrpower.run(STAYS, expected.study).fits, expected.fits)
