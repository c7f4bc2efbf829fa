"""`long-trial` and `implausible-effect`: what gets them, and that following each cure clears it."""

import json
import re
import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehrpower import Study, read_study
from ehrpower.defaults import with_defaults
from ehrpower.design.designs import schedule_of
from ehrpower.outcomes.effects import effect_of
from ehrpower.screening import screen_trial
from ehrpower.screening.length import length_findings
from ehrpower.study.outcomes import outcomes_of
from tests.support import ROOT, found, planned, refusal

WEDGE = {"design": "stepped-wedge", "steps": 4, "extract_months": 4}
CROSSOVER = {"design": "crossover", "extract_months": 4}
BINARY = {"type": "binary", "outcomes": "readmitted"}
PAIN = {"type": "continuous", "outcomes": "pain"}
RATIO = {"effect_type": "rate-ratio"}


def readings(finding):
    """The settings that each "write ..." of its cure gives."""
    flags = r"--[a-z-]+ [\w.,=-]*\w"
    each = re.findall(rf"(?:write|or) ({flags}(?: {flags})*)", finding.cure)
    words = map(shlex.split, each)
    return [
        {k[2:].replace("-", "_"): v for k, v in zip(w[::2], w[1::2], strict=True)} for w in words
    ]


def of_length(study):
    study = with_defaults(study)
    return length_findings(study, schedule_of(study))


def months_of(study):
    return float(sum(schedule_of(study).multipliers)) * study.extract_months


@pytest.mark.parametrize(
    ("settings", "total", "meant"),
    [
        (WEDGE | {"baseline_months": 12, "intervention_months": 21}, 96, [33]),
        (WEDGE | {"steps": 3, "intervention_months": 12}, 40, [16]),
        (WEDGE | {"steps": 8, "intervention_months": 6}, 52, [10]),
        (WEDGE | {"intervention_multiplier": 4.5}, 76, [22]),
        (WEDGE | {"period_months": 21}, 105, [21]),
        (CROSSOVER | {"intervention_months": 24}, 48, [24]),
        (CROSSOVER | {"period_multipliers": 9}, 72, [36]),
        (
            {"schedule": "0 . 1 . / 1 . 0 .", "extract_months": 4, "intervention_months": 14},
            56,
            [14],
        ),
        (
            {"extract_months": 4, "baseline_multiplier": 12, "intervention_multiplier": 18},
            120,
            [30],
        ),
        ({"extract_months": 24, "design": "parallel", "intervention_multiplier": 6}, 144, [6]),
        ({"extract_months": 12, "period_multipliers": "6,6"}, 144, [12]),
        ({"extract_months": 4, "baseline_months": 365, "intervention_months": 540}, 905, [30]),
        ({"extract_months": 4, "baseline_months": 6, "intervention_months": 365}, 371, [18]),
        (WEDGE | {"period_months": 90}, 450, [15, 104]),
        ({"extract_months": 4, "period_months": "52,78"}, 130, [4.3, 30]),
    ],
)
def test_a_long_trial_is_told_its_total_and_how_to_get_the_one_meant(settings, total, meant):
    study = Study(**settings)
    (finding,) = of_length(study)
    assert f"lasts {total} months" in finding.seen
    cured = [study.replace(**own) for own in readings(finding)]
    assert list(map(months_of, cured)) == pytest.approx(meant)
    assert of_length(cured[0]) == []


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"baseline_multiplier": 12, "intervention_multiplier": 18}, "--intervention-months 18"),
        (WEDGE | {"extract_months": None, "intervention_multiplier": 4.5}, "-multiplier 1.125"),
        (WEDGE | {"extract_months": 24}, "--intervention-months"),
        ({"extract_months": 120}, "--baseline-months and --intervention-months"),
    ],
)
def test_months_or_lengths_that_are_not_stated(settings, cure):
    (finding,) = of_length(Study(**settings))
    assert cure in finding.cure


@pytest.mark.parametrize(
    "settings",
    [
        WEDGE | {"intervention_months": 3},
        WEDGE | {"period_months": "12,12,12,12,12"},
        WEDGE | {"period_months": 12},
        WEDGE | {"steps": 6, "intervention_months": 6},
        WEDGE | {"steps": 20, "intervention_months": 2},
        WEDGE | {"extract_months": 12},
        WEDGE | {"extract_months": None, "intervention_multiplier": 3},
        CROSSOVER | {"intervention_months": 18},
        {"extract_months": 4, "baseline_months": 24, "intervention_months": 60},
        {"extract_months": 1, "baseline_multiplier": 12, "intervention_multiplier": 18},
        {"extract_months": 36},
        {"baseline_multiplier": 3, "intervention_multiplier": 4.5},
    ],
)
def test_an_ordinary_length_passes(settings):
    assert of_length(Study(**settings)) == []


@given(st.integers(2, 12), st.integers(1, 24), st.integers(1, 60), st.integers(1, 24))
def test_a_wedges_cure_makes_the_stated_months_its_total(steps, baseline, months, covered):
    lengths = {"baseline_months": baseline, "intervention_months": months}
    study = Study(**WEDGE | lengths | {"steps": steps, "extract_months": covered})
    findings = of_length(study)
    assert bool(findings) >= (months >= 13 and steps > 2)
    assert bool(findings) <= (months * steps >= 36)
    for own in (each for finding in findings for each in readings(finding)):
        assert months_of(study.replace(**own)) == pytest.approx(baseline + months, rel=1e-5)


def ratios_of(plan):
    """Or shifts. Those of fixed conditions come last, and a margin after them."""
    (outcome,) = outcomes_of(plan.study)
    effect = effect_of(outcome)
    sizes = [1 - own if effect.type.size == "removed" else own for own in effect.all_sizes]
    return [round(own, 6) for own in (*sizes, *filter(None, [outcome.margin]))]


@pytest.mark.parametrize(
    ("settings", "meant"),
    [
        ({"effects": 0.8}, [[0.8], [0.8]]),
        ({"effects": "0,0.75"}, [[1, 0.75], [1, 0.75]]),
        ({"effects": "1,0.8"}, [[1, 0.8], [1, 0.8]]),
        ({"effects": "0.5,0.7,0.9"}, [[0.5, 0.7, 0.9], [0.5, 0.7, 0.9]]),
        (BINARY | {"effects": "0.7,0.8,0.9"}, [[0.7, 0.8, 0.9], [0.7, 0.8, 0.9]]),
        ({"conditions": "A,B", "effect_of": "A=0.8", "effects": "0,0.2"}, [[1, 0.8, 0.8]]),
        ({"conditions": "A,B", "effect_of": "A=0.8,B=0.7"}, [[0.7, 0.8]]),
        (RATIO | {"effects": "1,0.2"}, [[1, 0.8], [1, 1.2]]),
        (RATIO | {"effects": "0.1,0.2,0.3"}, [[0.9, 0.8, 0.7], [1.1, 1.2, 1.3]]),
        (BINARY | {"effect_type": "odds-ratio", "effects": 20}, [[0.8], [1.2]]),
        (RATIO | {"effects": "100,80"}, [[1, 0.8]]),
        (PAIN | {"effects": "0,-20"}, [[0, -0.992]]),
        (PAIN | {"outcomes": "pain / 100", "effects": 0.5}, [[0.0077], [0.000248]]),
        ({"effects": 0, "alternative": "less", "margin": 0.1}, [[1, 1.1]]),
        ({"effects": 0, "alternative": "greater", "margin": 10}, [[1, 0.9]]),
        (BINARY | {"effects": 0, "alternative": "less", "margin": 0.02}, [[1, 1.02], [1, 0.02]]),
    ],
)
def test_an_effect_on_another_scale_is_given_each_reading(types, settings, meant):
    study = Study(analysis="jackknife", **settings)
    plan = planned(types, **study.model_dump(exclude_unset=True))
    (finding,) = plan.findings
    assert finding.code == "implausible-effect"
    cured = [plan.of(with_defaults(plan.study.replace(**own))) for own in readings(finding)]
    assert list(map(ratios_of, cured)) == [pytest.approx(own, rel=0.01) for own in meant]
    assert not any(screen_trial(own.study, own.trial) for own in cured)


@pytest.mark.parametrize(
    "settings",
    [
        {"effects": "0,0.2,0.4,0.6,0.8"},
        {"effects": "0,0.5,1"},
        {"effects": 0.5},
        {"conditions": "A,B", "effect_of": "A=0.6", "effects": "0,0.3,0.6"},
        RATIO | {"effects": "1,0.8,0.4,2"},
        PAIN | {"effects": "0,-1,-5"},
        PAIN | {"design": "two-sample", "analysis": "t-test", "effects": 5},
        {"effects": 0, "alternative": "less", "margin": 0.5, "analysis": "jackknife"},
    ],
)
def test_an_ordinary_effect_passes(types, settings):
    assert found(types, **settings) == {}


def test_an_outcome_is_named_where_the_others_are_sound(types):
    outcomes = [{"name": "infection", "effects": 0.2}, {"name": "readmitted", "type": "binary"}]
    (finding,) = planned(types, outcomes=outcomes, effects=0.8).findings
    assert finding.seen.startswith("For readmitted,") and "risk ratio of 0.20" in finding.seen
    assert "[[outcomes]] of readmitted" in finding.cure


def test_a_ratio_of_0_is_told_of_shares(types):
    assert 'effect_type="prevented"' in str(refusal(types, **RATIO, effects="0,0.2"))


def test_no_study_of_the_gallery_is_too_long():
    studies = sorted((ROOT / "ehrpower/sources/gallery").glob("*.toml"))
    assert studies and not any(of_length(read_study(own)) for own in studies)


def test_strict_refuses_both_until_they_are_cured_or_acknowledged(cli, types_db):
    Path("wedge.toml").write_text(
        'design = "stepped-wedge"\nsteps = 4\nextract_months = 4\nbaseline_months = 12\n'
        'intervention_months = 21\neffects = [0.8]\nanalysis = "cluster-t"\nreplicates = 2\n'
    )
    line = "run --db extract.duckdb --study wedge.toml --strict"
    refused = cli(line, code=2).err
    assert "lasts 96 months" in refused and "hazard ratio of 0.20" in refused
    done = cli(f"{line} --intervention-months 5.25 --acknowledge implausible-effect --format json")
    ((finding,),) = (row["findings"] for row in json.loads(done.out))
    assert (finding["code"], finding["acknowledged"]) == ("implausible-effect", True)
    assert "33 months (12 + 4 x 5.25)" in done.err
    assert re.search("Findings +acknowledged: implausible-effect", done.err)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"effects": "0,1"}, "If 1% was meant, write --effects 0,0.01."),
        (RATIO | {"effects": "0.3,0.5"}, "If 30% lower was meant, write --effects 0.7,0.5."),
    ],
)
def test_a_size_that_has_no_other_reading_is_not_the_example(types, settings, words):
    assert words in found(types, **settings)["implausible-effect"].cure
