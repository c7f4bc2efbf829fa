"""The laboratory experiment."""

import numpy as np
import polars as pl
import pytest

import ehrpower
from ehrpower import Study
from tests.support import injected, query
from validation.formulas import normal_records, t_test_power

LAB = {"design": "two-sample", "type": "continuous"}
GROUPS = pl.DataFrame({"dose": [0.0] * 30 + [2.5] * 20 + [5.0] * 25, "y": range(75)})


def test_normal_data_have_the_noncentral_t_power():
    study = Study(**LAB, sizes="25,40", effects=[0, 0.4, 0.8], replicates=2000)
    power = ehrpower.run(normal_records(500), study).power
    assert power["effect"].to_list() == [0, 0.4, 0.8]
    for row in power.to_dicts():
        expected = t_test_power(row["effect"], 25, 40)
        error = (expected * (1 - expected) / 2000) ** 0.5
        assert row["power"] == pytest.approx(expected, abs=3 * error)


@pytest.mark.parametrize(
    ("settings", "control", "treated"),
    [
        ({}, (75, 0, 74), (75, 0, 74)),
        ({"sizes": 900}, (900, 0, 74), (900, 0, 74)),
        ({"group": "dose", "control": 5, "treated": "0"}, (25, 50, 74), (30, 0, 29)),
        (
            {"group": "dose", "control": 2.5, "treated": 2.5, "sizes": "7,3"},
            (7, 30, 49),
            (3, 30, 49),
        ),
        ({"group": "dose::INT", "control": np.int64(0), "treated": 5.0}, (30, 0, 29), (25, 50, 74)),
        ({"group": "dose > 0", "control": False, "treated": 1}, (30, 0, 29), (45, 30, 74)),
    ],
)
def test_each_arm_draws_its_size_from_its_group(settings, control, treated):
    cells = injected(GROUPS, 80, **LAB, effects=1000, **settings)
    assert set(cells.select("cluster", "period", "arm", "treated").rows()) == {
        ("control", 0, 0, 0),
        ("treated", 0, 1, 1),
    }
    for arm, (size, low, high) in enumerate([control, treated]):
        own = cells.filter(arm=arm)
        assert set(own.group_by("replicate").agg(pl.sum("weight"))["weight"]) == {size}
        assert set(own["y"] - 1000 * arm) == set(range(low, high + 1))


def test_scale_is_about_the_treated_groups_mean():
    groups = {"group": "dose", "control": 0, "treated": 5}
    cells = injected(GROUPS, 30, **LAB, **groups, effect_type="scale", effects=3)
    assert set(cells.filter(arm=1)["y"]) == {62 + 3 * (y - 62) for y in range(50, 75)}


def test_groups_that_differ_already_bring_no_warning_about_the_level():
    study = Study(**LAB, group="dose", control=0, treated=5, effects=0, replicates=20)
    result = ehrpower.run(GROUPS, study)
    assert (result.power["power"][0], result.warnings) == (1, ())
    assert ehrpower.run(GROUPS, result.study).fits.equals(result.fits)


def test_the_run_says_what_it_drew_from(cli, types_db, types):
    line = "run --db extract.duckdb --design two-sample --replicates 3 --sizes 200,300"
    out = cli(f"{line} --group ward_type --control icu --treated surgical").out
    counts = dict(types["ward_type"].value_counts().rows())
    assert f"control: 200 drawn from the {counts['icu']} records with ward_type = icu" in out
    assert f"left out {counts['medical']}" in out
    assert "Power of log-rank" in out
    out = cli(f"{line} --type binary --outcome readmitted").out
    assert f"readmitted: {types['readmitted'].sum()} events" in out
    assert query(types_db, "SELECT records FROM ehrpower.runs WHERE run_id = 2") == [(900,)]
    assert (
        "1,000 rows"
        in cli("export --db extract.duckdb --replicate 1-2 --effect 0 --output r.csv").out
    )
