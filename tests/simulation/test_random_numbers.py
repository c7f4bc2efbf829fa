import numpy as np
import pytest
from scipy import stats

from ehrpower.database.files import in_memory

# Seeds are fixed, so a pass is for good; this only keeps a fair generator from failing by luck.
LEVEL = 1e-4


@pytest.fixture(scope="module")
def database():
    database = in_memory()
    database.run("random/macros")
    return database


def uniforms(database, seed, purpose="poisson", replicates=200, units=2000):
    database.run("random/streams", seed=seed, first=1, last=replicates)
    drawn = database.connection.execute(
        "SELECT uniform(stream, unit) AS u FROM streams, range(?) AS t (unit) "
        "WHERE purpose = ? ORDER BY replicate, unit",
        [units, purpose],
    )
    return drawn.fetchnumpy()["u"].reshape(replicates, units)


def test_the_mixer_gives_splitmix64s_published_outputs(database):
    outputs = database.connection.execute(
        "SELECT splitmix(1234567, n) FROM range(1, 6) AS t (n) ORDER BY n"
    )
    assert [value for (value,) in outputs.fetchall()] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
        4593380528125082431,
        16408922859458223821,
    ]


def test_draws_are_uniform(database):
    assert stats.kstest(uniforms(database, 0).ravel(), "uniform").pvalue > LEVEL


def test_no_two_replicates_are_correlated(database):
    draws = uniforms(database, 1)
    scores = np.corrcoef(draws)[np.triu_indices(len(draws), 1)] * np.sqrt(draws.shape[1] - 1)
    assert stats.kstest(scores, "norm").pvalue > LEVEL
    assert abs(scores).max() < stats.norm.isf(LEVEL / len(scores))


def test_neighbouring_units_replicates_seeds_and_purposes_are_independent(database):
    draws = uniforms(database, 1)
    for left, right in [
        (draws[:, ::2], draws[:, 1::2]),
        (draws[::2], draws[1::2]),
        (draws, uniforms(database, 2)),
        (draws[1:], uniforms(database, 2)[:-1]),
        (draws, uniforms(database, 1, "injection")),
    ]:
        grid = np.histogram2d(left.ravel(), right.ravel(), bins=32, range=[[0, 1], [0, 1]])[0]
        assert stats.chisquare(grid.ravel()).pvalue > LEVEL
