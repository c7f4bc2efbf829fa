"""An analysis is refused before any work if, and only if, none of its fits could succeed."""

import re

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import ehrpower
from ehrpower import EhrpowerError, Study
from ehrpower.analyses.rank import cluster_traits
from ehrpower.analyses.refusals import refusals
from ehrpower.catalogue import ANALYSES, COMPETING_ANALYSIS, FAMILIES
from ehrpower.design.units import CLUSTERS
from ehrpower.engine import simulator
from ehrpower.plan import read_plan
from ehrpower.sources.storage import Storage
from tests.support import planned, refusal, stored


def hospitals(count):
    """With common events, so that no fit fails for want of them."""
    random, size = np.random.default_rng(count), 40
    at = np.repeat(range(count), size)
    level = random.normal(0, 0.3, count)[at]
    return pl.DataFrame(
        {
            "hospital": [f"H{own}" for own in at],
            "time": random.integers(1, 5, len(at)),
            "event": (random.random(len(at)) < 0.45 + level / 4).astype(int),
            "pain": (random.normal(size=len(at)) + level).round(1),
            "age": random.integers(0, 2, len(at)),
            "site": [f"S{own}" for own in at],
            "beds": random.integers(50, 500, count)[at],
            "staff": random.normal(size=count)[at],
            "teaching": at % 2,
        }
    )


RECORDS = {count: hospitals(count) for count in (4, 5, 8)}
OUTCOMES = {
    "survival": {},
    "binary": {"outcomes": "event"},
    "count": {"outcomes": "event"},
    "continuous": {"outcomes": "pain"},
    "ordinal": {"outcomes": "time", "effects": 1},
}
DESIGNS = [
    *({"design": own} for own in ("baseline", "parallel", "crossover")),
    {"design": "stepped-wedge", "steps": 4},
    {"design": "parallel", "conditions": "A,B"},
    {"schedule": "0 A B / 0 B A", "contrasts": "B-A"},
    *(
        {"schedule": own}
        for own in (
            *("0 0 / 1 1", "0 1 / 1 1", "0 0 / 0 1 / 1 1", "0 0 / 0 A / B B"),
            *("0 1 . / . 0 1", "0 . / . 0 / 1 . / . 1"),
        )
    ),
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "estimand": st.just("time-averaged"),
        "matched_sets": st.just(True),
        "covariates": st.sampled_from(["beds", "beds,staff,teaching", "site", "site,age"]),
    },
)
CORRECTED = {"matched_sets": True, "correction": "fg"}


def plan_of_all(count, kind, study):
    names = [
        name
        for name, own in ANALYSES.items()
        if FAMILIES[kind].regression in own.regressions and own.unit is CLUSTERS
        if name != COMPETING_ANALYSIS  # It is `jackknife`'s model here.
    ]
    study = Study(**{"effects": 0} | OUTCOMES[kind] | study, type=kind, analysis=names)
    return read_plan(study, Storage(RECORDS[count]))


def hopeless(plan, analyses, replicates):
    """Those of which every fit fails, for some contrast."""
    if not analyses:
        return []
    testers = [simulator.Tester(plan.task(own), own.built_in.prepare, True) for own in analyses]
    fits = simulator.Simulator([testers], False).run(range(1, replicates + 1)).fits
    works = fits.group_by("analysis", "contrast").agg((pl.col("status") == "ok").any())
    return [analyses[at] for at in works.filter(~pl.col("status"))["analysis"].unique().sort()]


@settings(max_examples=2)
@given(st.sampled_from([*RECORDS]), st.sampled_from([*OUTCOMES]), st.sampled_from(DESIGNS), OPTIONS)
@example(8, "survival", {"design": "parallel"}, {"covariates": "site"})
@example(8, "survival", {"design": "crossover"}, {"covariates": "site"})
@example(
    4, "continuous", {"design": "parallel"}, {"covariates": "beds,staff", "matched_sets": True}
)
@example(5, "count", {"design": "parallel"}, {"covariates": "beds,staff", **CORRECTED})
@example(5, "binary", {"schedule": "0 0 / 0 1 / 1 1"}, {"estimand": "time-averaged"})
def test_refused_means_that_every_fit_would_fail(count, kind, design, options):
    try:
        plan = plan_of_all(count, kind, design | options)
    except EhrpowerError:
        assume(False)
    assume(not CLUSTERS.problems(plan.trial.schedule, plan.trial.scheme))
    said = {own.name: " ".join(refusals(own.name, plan.task(own))) for own in plan.analyses}
    allowed = [own for own in plan.analyses if not said[own.name]]
    assert hopeless(plan, hopeless(plan, allowed, 1), 40) == []
    by_rank = [own for own in plan.analyses if "can never estimate" in said[own.name]]
    assert hopeless(plan, by_rank, 4) == by_rank
    for advice in re.findall(r"[Uu]se --analysis (.+?)\.", " ".join(said.values())):
        assert not any(said[name] for name in advice.split(" or "))


@pytest.mark.parametrize(
    ("count", "study", "cause", "cure"),
    [
        (8, {"design": "parallel", "analysis": "cox-stratified"}, "only between", None),
        (
            8,
            {"design": "parallel", "covariates": "age,site"},
            "out of covariates=",
            {"covariates": "age"},
        ),
        (
            4,
            {"schedule": "0 0 / 0 1 / 1 1", "estimand": "time-averaged", "analysis": "cluster-t"}
            | {"randomization": "stratified", "balance_on": "teaching", "matched_sets": True},
            "matched_sets=False",
            {"matched_sets": False},
        ),
        (
            5,
            {"schedule": "0 0 / 0 1 / 1 1", "estimand": "time-averaged"}
            | {"analysis": "jackknife-within"},
            "more clusters=",
            {"clusters": 6},
        ),
    ],
)
def test_check_refuses_it_and_every_cure_runs(count, study, cause, cure):
    (said,) = ehrpower.check(RECORDS[count], Study(**study)).problems
    assert cause in said
    names = re.findall(r'"([\w-]+)"', said.partition("se analysis=")[2])
    assert names
    for change in filter(None, [{"analysis": names}, cure]):
        plan = planned(RECORDS[count], **{"analysis": None, "effects": 0} | study | change)
        assert hopeless(plan, plan.analyses, 2) == []


def test_a_run_that_was_stored_before_such_refusals_is_still_exported(monkeypatch, tmp_path):
    study = {"design": "parallel", "analysis": "cox-stratified,cluster-t", "effects": 0}
    with monkeypatch.context() as earlier:
        earlier.setattr("ehrpower.plan.refusals", lambda name, task: [])
        connection = stored(RECORDS[8], **study, replicates=2)
    ehrpower.export(connection, tmp_path / "rows.csv", replicate=1, effect=0)
    assert len(pl.read_csv(tmp_path / "rows.csv")) == len(RECORDS[8])


def test_a_sum_of_covariates_can_be_the_clusters_own():
    records = RECORDS[8].with_columns(rest=pl.col("beds") - pl.col("age"))
    assert cluster_traits(planned(records, covariates="age,pain").trial.cells).size == 0
    (found,) = cluster_traits(planned(records, covariates="age,rest").trial.cells).T
    assert abs(np.corrcoef(found, records["beds"].gather_every(40))[0, 1]) == pytest.approx(1)


def test_failed_fits_are_put_down_to_rare_events_only_where_they_are_rare():
    study = {"type": "binary", "outcomes": "event", "effects": 0, "replicates": 12}
    study |= {"design": "parallel", "randomization": "simple", "intervention_multiplier": 3}
    (common,) = (
        own
        for own in ehrpower.run(RECORDS[4], Study(**study, covariates="teaching")).warnings
        if "of fits failed" in own
    )
    assert "covariates of the cluster" in common and "no events" not in common
    assert "an arm has no events" in str(refusal(RECORDS[4], **study | {"effects": 1}))
