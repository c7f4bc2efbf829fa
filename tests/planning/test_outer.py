"""The interval that includes the extract's own uncertainty."""

import json

import numpy as np
import pytest
from scipy.special import betaincinv, ndtr

import ehrpower
from ehrpower.planning.outer import wider_interval
from validation.formulas import normal_records


def clopper_pearson(rejections, replicates):
    others = replicates - rejections
    low = betaincinv(rejections, others + 1, 0.025) if rejections else 0.0
    return low, betaincinv(rejections + 1, others, 0.975) if others else 1.0


def interval(random, centre, spread, inner, extracts=30):
    """Resampled extracts have powers that are normal on the probit scale, and lower on average."""
    powers = random.binomial(inner, ndtr(random.normal(centre - 0.1, spread, extracts))) / inner
    rejections = random.binomial(1000, ndtr(centre))
    plain = clopper_pearson(rejections, 1000)
    return plain, wider_interval(powers, inner, rejections, 1000, *plain)


@pytest.mark.parametrize(("true", "spread"), [(0, 0.15), (1.3, 0.1), (0.8, 0.4), (0.8, 0)])
def test_it_covers_the_populations_power_and_holds_the_plain_interval(true, spread):
    random, covers = np.random.RandomState(1), []
    for _ in range(400):
        plain, (low, high) = interval(random, random.normal(true, spread), spread, 500)
        assert low <= plain[0] < plain[1] <= high
        covers.append(low <= ndtr(true) <= high)
    assert 0.92 <= np.mean(covers) <= (0.98 if spread else 1)


def test_the_inner_noise_is_taken_out():
    few, many = (interval(np.random.RandomState(1), 0, 0.2, n, 5000)[1] for n in (20, 5000))
    assert np.diff(few) == pytest.approx(np.diff(many), rel=0.1)


@pytest.mark.parametrize("share", [0, 1])
def test_power_of_none_or_all(share):
    plain = clopper_pearson(share * 100, 100)
    assert wider_interval(np.full(10, share), 50, share * 100, 100, *plain) == pytest.approx(plain)


def test_two_arms_of_the_same_records_stay_alike():
    study = {"design": "two-sample", "type": "continuous", "effects": 0, "sizes": 1000}
    settings = {"replicates": 200, "outer_bootstraps": 10, "inner_replicates": 50}
    power = ehrpower.run(normal_records(50), ehrpower.Study(**study, **settings)).power
    assert power["outer_high"][0] < 0.25


def test_a_run_stores_it_and_is_otherwise_the_same(cli, types_db):
    line = "run --db extract.duckdb --type binary --outcome readmitted --effects 0.2 "
    line += "--analysis cluster-t --design parallel --replicates 200 --format json"
    (plain,) = json.loads(cli(line).out)
    (wide,) = json.loads(cli(f"{line} --outer-bootstraps 10").out)
    assert plain == wide | {"run_id": 1, "outer_low": None, "outer_high": None}
    assert wide["outer_low"] < wide["ci_low"] < wide["ci_high"] < wide["outer_high"]
    assert "extract's own uncertainty" in cli("show --db extract.duckdb").out
