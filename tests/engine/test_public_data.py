"""Real records, against ../shared/reference/README.md."""

import json

import pytest

import ehrpower
from tests.support import shared
from validation.public_data import RUNS


def test_medpar_has_the_power_that_r_finds(cli):
    cli("load --db m.duckdb", shared("data/medpar.csv"))
    done = cli(
        "run --db m.duckdb --cluster provnum --strata type --time los --event died "
        "--randomization simple --effects 0,0.2,0.3 --replicates 2000 --format json"
    )
    power = [row["power"] for row in json.loads(done.out)]
    assert power == pytest.approx([0.041, 0.403, 0.777], abs=0.04)


def test_eicu_rarely_fails_though_many_hospitals_have_no_death(cli):
    cli("load --db e.duckdb", shared("data/eicu_patient.csv.gz"))
    line = (
        "run --db e.duckdb --cluster hospitalid --time hospitaldischargeoffset --replicates 100 "
        "--format json --event \"hospitaldischargestatus = 'Expired'\""
    )
    assert "Missing values in 28 records" in cli(line, code=2).err
    done = cli(f"{line} --missing drop")
    assert "Dropped 28 records" in done.err
    assert [row["failures"] for row in json.loads(done.out)] == [0, 0, 0, 0]


@pytest.mark.parametrize("data", RUNS)
def test_the_other_outcome_types_rarely_fail(cli, data):
    cli("load --db p.duckdb", shared(f"data/{data}.csv"))
    power = ehrpower.run("p.duckdb", ehrpower.Study(**RUNS[data], replicates=150)).power
    assert power["failures"].max() < 0.01 * 150
    assert power["power"][-1] > power["power"][0]
