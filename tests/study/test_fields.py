"""A study in code: its documentation, its choices, and changing it."""

import os
import re
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pytest

from ehrpower import EhrpowerError, Outcome, Study
from tests.support import FIXTURES, OUTCOMES, ROOT, refusal


def described(model):
    """What `help` says of each field."""
    return dict(re.findall(r"(?m)^    (\w+): (\S.*(?:\n {8}.*)*)", model.__doc__))


def offered(key):
    return set(re.findall(r"[\w-]+", described(Study)[key]))


def hinted(annotation):
    """The choices that an editor offers."""
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    return {choice for part in get_args(annotation) for choice in hinted(part)}


def accepted(records, key, **study):
    """The choices that a run lists when it refuses an unknown one."""
    message = str(refusal(records, **study, **{key: "zzz"}))
    return set(re.search(r"The choices are: ([^.]+)", message)[1].split(", "))


@pytest.mark.parametrize("model", [Study, Outcome])
def test_help_describes_every_field(model):
    texts = described(model)
    assert texts.keys() == model.model_fields.keys()
    assert set(re.findall(r"`(\w+)`", " ".join(texts.values()))) <= texts.keys()


def test_the_fields_and_the_flags_agree():
    options = "db study results format keep-weights resume label help jobs memory-limit scheduler"
    others = {*options.split(), "batch-size", "outcome", "power"}
    others |= {"studies", "source-table", "allow-code", "allow-files", "max-replicates"}
    others |= {"fail-on-error", "no-posterior", "no-arm-terms", "no-matched-sets", "no-strict"}
    others |= {"no-months-from-dates"}
    # In a process of its own, which can be told that the terminal is wide enough for every name.
    line = [sys.executable, "-m", "ehrpower", "run", "--help"]
    wide = os.environ | {"COLUMNS": "300", "PYTHONUTF8": "1"}
    shown = subprocess.check_output(line, cwd=ROOT, env=wide, encoding="utf-8")
    names = " ".join(re.findall(r"(?m)^│[ *]+((?:--[\w-]+[, ]+)+)", shown))
    flags = set(re.findall(r"--([\w-]+)", names))
    assert flags - others == {key.replace("_", "-") for key in Study.model_fields}


@pytest.mark.parametrize(
    ("extract", "flags"),
    [
        ("days", ""),
        ("dates", "--outcome infection"),
        ("types", "--type binary --outcome readmitted"),
    ],
)
def test_every_key_that_init_writes_or_suggests_is_a_field(cli, extract, flags):
    cli("load --db extract.duckdb", FIXTURES / f"{extract}.csv")
    cli(f"init --db extract.duckdb {flags}")
    top, *outcomes = (
        set(re.findall(r"(?m)^(?:# )?(\w+) = ", part))
        for part in Path("study.toml").read_text().split("[[outcomes]]")
    )
    assert {"cluster", "where", "seed"} <= top <= Study.model_fields.keys()
    assert {"name"} <= set().union(*outcomes) <= Outcome.model_fields.keys()


@pytest.mark.parametrize("key", ["type", "effect_type", "design", "randomization"])
def test_the_choices_that_are_offered_are_those_that_run(types, key):
    assert hinted(Study.model_fields[key].annotation) == accepted(types, key) <= offered(key)


@pytest.mark.parametrize(
    ("outcome_type", "design"), [*product(OUTCOMES, ["baseline", "two-sample"])]
)
def test_every_analysis_is_offered(types, outcome_type, design):
    names = accepted(types, "analysis", **OUTCOMES[outcome_type], type=outcome_type, design=design)
    assert {name.removesuffix("-period") for name in names} <= offered("analysis")


def test_numpy_values_and_the_repr():
    study = Study(effects=np.linspace(0, 0.5, 2), sizes=np.int64(40), outcomes="a")
    assert repr(study) == "Study(effects=(0.0, 0.5), outcomes=(Outcome(name='a'),), sizes=(40, 40))"


def test_replace_wins_as_a_flag_does():
    own = Outcome(name="a", time="los", effects=0.1)
    study = Study(outcomes=[own, "b"], design="stepped-wedge", steps=3, intervention_multiplier=2)
    changes = {"design": "parallel", "effects": 0.3, "extract_months": 4, "intervention_months": 6}
    assert study.replace(outcomes="a", **changes) == Study(
        outcomes=Outcome(name="a", time="los"), **changes
    )
    assert study.replace() == study
    new = Outcome(name="a", time="days", effects=0.2)
    assert study.replace(outcomes=new, effects=0.3).outcomes == (new,)


def test_replace_makes_no_cap_of_the_replicates():
    assert Study(precision=0.01).replace(seed=1).model_fields_set.isdisjoint({"replicates"})
    assert Study(replicates=50).replace(precision=0.01).model_fields_set.isdisjoint({"replicates"})
    assert Study(precision=0.01, replicates=50).replace(seed=1).replicates == 50


def test_a_study_cannot_be_changed_or_copied_unchecked():
    with pytest.raises(EhrpowerError, match=r"study\.replace"):
        Study().seed = 1
    with pytest.raises(EhrpowerError, match="no key 'clusterz'"):
        Study().replace(clusterz=30)
