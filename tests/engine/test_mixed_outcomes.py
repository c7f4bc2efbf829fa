"""One study with outcomes of several types."""

import json
from pathlib import Path

import polars as pl
import pytest

import ehrpower
from ehrpower import Study
from tests.support import OUTCOMES, query

MIXED = """
replicates = 4
effects = [0, 0.25]
exposure = "discharge_time"

[[outcomes]]
name = "pain"
type = "continuous"
effects = [-0.5]
analysis = ["lmm", "gee"]

[[outcomes]]
name = "infection"

[[outcomes]]
name = "came back"
type = "binary"
column = "readmitted"
effect-type = "odds-ratio"
effects = [0.25, 2]

[[outcomes]]
name = "falls"
type = "count"
"""
RUN = "run --db extract.duckdb --study study.toml"


def scenarios(cli, flags=""):
    rows = json.loads(cli(f"{RUN} --format json {flags}").out)
    return [
        tuple(row[key] for key in ("outcome", "analysis", "effect_type", "effect")) for row in rows
    ]


@pytest.fixture
def mixed(cli, types_db):
    Path("study.toml").write_text(MIXED)


def test_each_outcome_has_its_own_effects_and_analyses(cli, mixed, types_db, types):
    assert scenarios(cli) == [
        ("pain", "lmm", "shift", -0.5),
        ("pain", "gee", "shift", -0.5),
        ("infection", "cox-frailty", "prevented", 0),
        ("infection", "cox-frailty", "prevented", 0.25),
        ("came back", "glmm", "odds-ratio", 0.25),
        ("came back", "glmm", "odds-ratio", 2),
        ("falls", "glmm", "prevented", 0),
        ("falls", "glmm", "prevented", 0.25),
    ]
    out = cli("show --db extract.duckdb").out
    assert f"pain: mean {types['pain'].mean():.4g}, SD {types['pain'].std():.4g}" in out
    assert f"falls: {types['falls'].sum()} events (count; exposure: discharge_time)" in out
    assert "glmm: logistic mixed model (Laplace), Wald test [came back]" in out
    ((study,),) = query(types_db, "SELECT study FROM ehrpower.runs")
    again = ehrpower.run(types_db, Study(**json.loads(study))).fits
    assert set(query(types_db, "SELECT estimate FROM ehrpower.fits")) == set(
        again.select("estimate").rows()
    )


def test_flags_win_over_an_outcomes_own_settings(cli, mixed):
    assert scenarios(cli, "--outcome falls,infection --effects 0.1 --analysis cluster-t") == [
        ("falls", "cluster-t", "prevented", 0.1),
        ("infection", "cluster-t", "prevented", 0.1),
    ]
    assert "Did you mean 'came back'" in cli(f"{RUN} --outcome cameback", code=2).err
    assert "read both as shift and as prevented" in cli(f"{RUN} --effects 0.5", code=2).err


def test_export_gives_each_outcome_its_own_columns(cli, mixed):
    cli(RUN)
    for outcome, last in [
        ("pain", ["y"]),
        ("falls", ["y", "exposure"]),
        ("infection", ["time", "event"]),
    ]:
        cli("export --db extract.duckdb --replicate 1 --effect 0 --output r.csv --outcome", outcome)
        assert pl.read_csv("r.csv").columns[6:] == last


def test_pairs_are_matched_on_a_continuous_outcomes_mean():
    records = pl.DataFrame({"hospital": list("abcd") * 9, "y": [-9.0, 5, -8, 6] * 9})
    arms = []
    study = Study(
        type="continuous",
        effects=0,
        replicates=30,
        analysis=lambda rows: arms.append("".join(sorted(set(rows.filter(arm=1)["cluster"])))) or 1,
    )
    ehrpower.run(records, study, jobs=1)
    assert set(arms) == {"ab", "ad", "bc", "cd"}


def test_every_type_repeats_to_the_last_bit(types):
    analyses = {
        "survival": "cox-robust,cox-stratified",
        "binary": "glmm,gee",
        "count": "glmm-nb,cluster-t",
        "continuous": "lmm,gee",
    }
    outcomes = [
        {"name": own.pop("outcomes"), "type": name, "analysis": analyses[name], **own}
        for name, own in ((name, dict(own)) for name, own in reversed(OUTCOMES.items()))
    ]
    uneven = {"share_of_clusters": 0.6, "share_of_records": 0.9, "effect_strength": "age > 30"}
    study = Study(outcomes=outcomes, covariates="age", replicates=7, **uneven)
    expected = ehrpower.run(types, study, jobs=1).fits
    shuffled = types.sample(fraction=1, shuffle=True, seed=1)
    assert ehrpower.run(shuffled, study, jobs=2, batch_size=2).fits.equals(expected)

    fewer = [own | {"effects": own["effects"].split(",")[1]} for own in outcomes]
    found = ehrpower.run(types, Study(**dict(study) | {"outcomes": fewer})).fits
    assert found.equals(expected.join(found, ["outcome", "effect"], "semi", maintain_order="left"))


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("", ["infection"]),
        ("--outcome infection", ["infection"]),
        ("--event readmitted", ["readmitted"]),
        ("--outcome 'pain > 5,READMITTED'", ["pain > 5", "READMITTED"]),
    ],
)
def test_how_a_binary_outcome_is_found(cli, types_db, flags, names):
    line = f"run --db extract.duckdb --type binary --replicates 1 --effects 0 --format json {flags}"
    assert [row["outcome"] for row in json.loads(cli(line).out)] == names
