"""`solve`, from the command line."""

import json
import re
from pathlib import Path

import duckdb
import polars as pl
import pytest
from scipy.optimize import brentq

import ehrpower
from ehrpower import Study
from ehrpower.planning.solve import findings_of_solve
from tests.support import planned, query
from validation.designs import design_effect_power, variance_components
from validation.extracts import normal_clusters
from validation.formulas import normal_records, t_test_power

RECORDS = normal_clusters(24, 20, 0.1, seed=5)
TRIAL = "--db x.duckdb --type continuous --design parallel --randomization simple"
QUICK = f"{TRIAL} --analysis cluster-t --replicates 400"


def store(records):
    with duckdb.connect("x.duckdb") as connection:
        connection.register("given", records)
        connection.execute("CREATE TABLE baseline AS FROM given")


def solved(cli, line):
    return json.loads(cli(f"solve {line} --format json").out)


def formula(shift, clusters=24, multiplier=1):
    return design_effect_power(abs(shift), clusters, 20 * multiplier, *variance_components(RECORDS))


def test_an_effect_goes_the_way_of_the_listed_one_and_every_point_is_stored(cli):
    store(RECORDS)
    found = solved(cli, f"effect {QUICK} --effects 0,-1")
    assert found["low"] < -brentq(lambda x: formula(x) - 0.8, 0.1, 2) < found["high"]
    assert found["low"] < found["value"] < found["high"] < 0.9 * found["low"]
    stored = query("x.duckdb", "SELECT value, low, high FROM ehrpower.solutions")
    assert stored == [(found["value"], found["low"], found["high"])]
    assert json.loads(cli("show --db x.duckdb --format json").out) == found

    points = query("x.duckdb", "SELECT value, replicates, rejections FROM ehrpower.solve_points")
    assert len(points) > 3
    assert sum(replicates for _, replicates, _ in points) <= 4.5 * 400
    value, replicates, rejections = points[1]
    cli(f"run {QUICK} --effects {value} --replicates {replicates}")
    assert query("x.duckdb", "SELECT rejections FROM ehrpower.power")[-1] == (rejections,)


def test_a_duration_is_also_in_months(cli):
    store(RECORDS)
    found = solved(cli, f"duration {QUICK} --effects 0.4 --extract-months 6 --power 0.7")
    assert formula(0.4, multiplier=found["value"]) == pytest.approx(0.7, abs=0.04)
    assert found["months"] == pytest.approx(6 * found["value"])
    shown = cli("show --db x.duckdb").out
    assert f"That is {found['months']:.3g} months" in shown
    assert "whole trial" not in shown  # It has no other period.


def test_a_duration_comes_with_the_whole_trials(cli):
    store(RECORDS)
    wedge = "--design stepped-wedge --steps 3 --extract-months 6 --baseline-months 4"
    found = solved(
        cli, f"duration --db x.duckdb --type continuous {wedge} --effects 0.4 --replicates 20"
    )
    total, low = (4 + 3 * found[key] for key in ("months", "months_low"))
    words = f"The whole trial lasts {total:.4g} months ({low:.4g} to "
    assert words in " ".join(cli("show --db x.duckdb").out.split())
    cli("report --db x.duckdb --output r.html")
    assert words in Path("r.html").read_text()


def test_a_share_prevented_is_also_a_ratio_and_does_not_start_a_doubt(cli, db):
    line = "--db extract.duckdb --analysis cluster-t --effects 0.8 --replicates 20 --strict"
    value = solved(cli, f"effect {line}")["value"]
    shown = " ".join(cli("show --db extract.duckdb").out.split())
    assert float(re.findall(r"That is a hazard ratio of (0\.\d+)", shown)[0]) == pytest.approx(
        1 - value
    )


def test_more_clusters_than_the_extract_has(cli):
    store(RECORDS)
    found = solved(cli, f"clusters {QUICK} --effects 0.35")
    assert isinstance(found["value"], int)
    assert formula(0.35, clusters=found["value"]) == pytest.approx(0.8, abs=0.04)


def test_the_fewest_clusters_are_those_that_the_design_can_take(cli):
    store(RECORDS)
    line = "clusters --db x.duckdb --type continuous --design stepped-wedge --steps 6 --effects 9"
    done = cli(f"solve {line} --replicates 20")
    assert "smallest number of clusters with 80% power is 6 " in done.out
    assert "smallest value that can be tried" in done.err


def test_two_samples_solve_for_the_group_size(cli):
    store(normal_records(200))
    line = "--design two-sample --type continuous --effects 0.5 --sizes 10,20 --replicates 400"
    size = solved(cli, f"duration --db x.duckdb {line}")["value"]
    assert t_test_power(0.5, size, 2 * size) == pytest.approx(0.8, abs=0.04)


def test_two_real_groups_need_no_effect(types):
    groups = {"design": "two-sample", "group": "sex", "control": "F", "treated": "M"}
    study = Study(**groups, type="continuous", outcomes="pain", effects=0, replicates=20)
    records = types.with_columns(pl.col("pain") + (pl.col("sex") == "M"))
    solution = ehrpower.solve(records, study, quantity="duration")
    control, treated = solution.study.sizes
    assert control == treated
    assert control in solution.points["value"].to_list()


def test_an_answer_made_of_false_positives_says_so(cli):
    store(RECORDS)
    line = "solve clusters --db x.duckdb --type continuous --effects 9 --clusters 4 --period-sd 3"
    assert "With no effect at all, lmm rejected" in cli(f"{line} --replicates 20").err
    assert "is a solve" in cli("publish --db x.duckdb --to sqlite:///p.db").err


def test_an_unreachable_target_gives_the_plateau(cli):
    store(RECORDS)
    found = solved(cli, f"duration {QUICK} --effects 0.25 --replicates 100")
    assert (found["value"], found["reached"]) == (None, False)
    assert found["plateau_low"] < formula(0.25, multiplier=1e6) < found["plateau_high"]
    assert "80% power cannot be reached: power comes to a plateau" in cli("show --db x.duckdb").out


@pytest.mark.parametrize("listed", [1.04, 0.96])
def test_a_ratio_near_one_keeps_its_digits(listed):
    """Three digits of its distance from 1, as in 1.0347 or 0.9665, and not three in all."""
    study = {"design": "two-sample", "type": "binary", "effect_type": "odds-ratio", "sizes": 50_000}
    study = Study(**study, effects=listed, replicates=50)
    solution = ehrpower.solve(pl.DataFrame({"y": [0, 1] * 50}), study, quantity="effect")
    assert 0.01 < (solution.value - 1) * (1 if listed > 1 else -1) < 0.1
    gaps = [round(own - 1, 9) for own in (solution.value, *solution.points["value"])]
    assert gaps == [float(f"{gap:.3g}") for gap in gaps]
    assert gaps[0] != float(f"{gaps[0]:.2g}")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("duration", "as in --effects 0.2"),
        ("clusters --effects 0", "the study has none"),
        ("effect --power 80", "Write 0.8 for 80%"),
        ("effect --power 0.05", "above alpha"),
        ("effect --period-sd 0,0.1", "Solve for each in turn"),
        ("effect --effect-type rate-ratio --effects 0.5,2", "both sides of 1"),
        ("clusters --design two-sample --effects 0.2", "use `solve duration`"),
        ("effect --design stepped-wedge --steps 40", "only 13 clusters"),
    ],
)
def test_what_cannot_be_solved_is_refused(cli, db, line, expected):
    before = db.read_bytes()
    assert expected in cli(f"solve {line} --db extract.duckdb", code=2).err
    assert db.read_bytes() == before


LONG, LARGE = "long-trial", "implausible-effect"
SLIPS = {"extract_months": 4, "intervention_months": 365, "effects": 0.8}
SIDED = {"alternative": "less", "margin": 0.1, "analysis": "cox-robust"}


@pytest.mark.parametrize(
    ("quantity", "study", "expected"),
    [
        ("effect", SLIPS, {LONG: "--intervention-months"}),
        ("duration", SLIPS, {LARGE: "--effects 0.8"}),
        ("clusters", SLIPS, {LONG: "--intervention-months", LARGE: "--effects 0.8"}),
        ("effect", SIDED | {"effects": 0.8}, {LARGE: "--margin 0.1"}),
        ("margin", SIDED | {"effects": 0.8}, {LARGE: "--effects 0.8"}),
        (
            "effect",
            {"conditions": ["A", "B"], "effect_of": {"A": 0.9}, "effects": 0.8},
            {LARGE: "--effect-of A=0.9 is read"},
        ),
    ],
)
def test_only_the_findings_about_what_is_solved_for_are_left_out(types, quantity, study, expected):
    findings = findings_of_solve(planned(types, **study), quantity)
    assert [own.code for own in findings] == list(expected)
    assert all(expected[own.code] in own.seen for own in findings)


def test_a_doubt_is_refused_after_what_cannot_be_solved_and_before_any_work(cli, db):
    before = db.read_bytes()
    line = "solve clusters --db extract.duckdb --strict --effects"
    assert LARGE in cli(f"{line} 0.8", code=2).err
    assert LARGE not in cli(f"{line} 0.8,0.9", code=2).err
    assert db.read_bytes() == before
