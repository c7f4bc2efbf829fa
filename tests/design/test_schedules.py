"""Designs, numbers of clusters and strata's multipliers, as the exported records show them."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ehrpower
from ehrpower import Study
from tests.r_session import run_r
from tests.support import OUTCOMES, arms_of, assert_agrees_with_r, injected, query, stored, table
from validation.designs import design_effect_power, hussey_hughes_power, variance_components
from validation.extracts import normal_clusters

PAIN = {"type": "continuous", "outcomes": "pain", "effects": 1000}
weight = pl.col("weight")


@pytest.mark.parametrize(
    ("design", "treated", "lengths"),
    [
        ({"design": "baseline"}, {0: [0, 0], 1: [0, 1]}, [2, 3]),
        ({"design": "parallel"}, {0: [0], 1: [1]}, [3]),
        ({"design": "crossover"}, {0: [0, 1], 1: [1, 0]}, [3, 3]),
        (
            {"design": "stepped-wedge", "steps": 3},
            {1: [0, 1, 1, 1], 2: [0, 0, 1, 1], 3: [0, 0, 0, 1]},
            [2, 3, 3, 3],
        ),
    ],
)
def test_who_is_treated_when_and_for_how_long(types, design, treated, lengths):
    cells = injected(types, 1, **PAIN, **design, baseline_multiplier=2, intervention_multiplier=3)
    assert (cells["treated"] == (cells["y"] > 500)).all()
    plan = cells.unique(["arm", "period"]).sort("period").group_by("arm").agg("treated")
    assert dict(plan.rows()) == treated
    drawn = cells.group_by("period").agg(weight.sum()).sort("period")["weight"]
    assert drawn.to_list() == [length * len(types) for length in lengths]


def test_the_treated_arm_comes_first_in_an_allocation(types):
    arms = arms_of(types, 20, **PAIN, allocation="1.5:0.75", clusters=9)
    assert set(arms.group_by("replicate").agg(pl.sum("arm"))["arm"]) == {6}


def test_a_stratum_has_its_own_multiplier(types):
    own = "CASE WHEN ward_type = 'icu' THEN 2.3 WHEN hospital = '001' THEN 0.5 ELSE 1 END"
    cells = injected(types, 1, **PAIN, stratum_multiplier=own, intervention_multiplier=0.5)
    drawn = cells.group_by("cluster", "ward_type", "period").agg(weight.sum())
    sizes = types.group_by(pl.col("hospital").alias("cluster"), "ward_type").len()
    both = drawn.join(sizes, ["cluster", "ward_type"])
    assert len(both) == 2 * len(sizes)
    for label, ward, period, count, size in both.rows():
        tenths = 23 if ward == "icu" else 5 if label == "001" else 10
        assert count == (size * tenths * (2 - period) + 10) // 20


@pytest.mark.parametrize("clusters", [5, 30])
def test_clusters_are_drawn_afresh_and_one_more_leaves_the_rest(types, clusters):
    count = types["hospital"].n_unique()
    few, more = (
        stored(types, **PAIN, clusters=clusters + n, replicates=200, keep_weights=True)
        for n in (0, 1)
    )
    drawn = table(few, "assignments").with_columns(source=pl.col("cluster").str.head(3))
    times = drawn["source"].value_counts()["count"]
    assert len(times) == count
    assert stats.chisquare(times).pvalue > 1e-4
    distinct = drawn.group_by("replicate").agg(pl.n_unique("source"))["source"].to_numpy()
    expected = clusters if clusters < count else count * (1 - (1 - 1 / count) ** clusters)
    assert np.mean(distinct) == pytest.approx(expected, abs=0.25)
    before, after = (
        table(own, "weights").join(table(own, "cells").select("cell", "cluster"), "cell")
        for own in (few, more)
    )
    kept = after.join(before, ["replicate", "cluster", "cluster_copy"], "semi")
    assert_frame_equal(kept.sort(pl.all()), before.sort(pl.all()))


def test_each_copy_of_a_cluster_has_its_own_draws():
    records = normal_clusters(4, 50, 0.5, seed=1)
    study = {"type": "continuous", "effects": 0, "clusters": 40}
    for more in ({}, {"period_sd": 10}, {"design": "parallel", "intervention_multiplier": 1000}):
        cells = injected(records, 1, **study, **more).filter(period=0)
        means = cells.group_by("cluster").agg(mean=weight.dot(pl.col("y")) / weight.sum())
        assert means["mean"].round(9).n_unique() == 40
        assert means["cluster"].str.contains(r"^[0-3]#\d+$").all()


@pytest.mark.parametrize(
    ("design", "terms"),
    [
        ("--design stepped-wedge --steps 3 --clusters 17", "factor(period) + treated"),
        ("--design crossover --clusters 8 --allocation 2:1", "period + treated"),
    ],
)
def test_r_refits_what_other_designs_export(cli, types_db, design, terms):
    outcomes = {"infection": "survival", "readmitted": "binary", "pain": "continuous"}
    tables = (
        f'[[outcomes]]\nname = "{n}"\ntype = "{t}"\neffects = 0.3\n' for n, t in outcomes.items()
    )
    Path("study.toml").write_text("".join(tables))
    settings = "--study study.toml --covariates sex --period-sd 0,0.4 --intervention-multiplier 2"
    cli(f"run --db extract.duckdb {settings} --replicates 2 {design} --keep-weights")
    for name in outcomes:
        export = f"export --db extract.duckdb --replicate 2 --effect 0.3 --outcome {name}"
        cli(f"{export} --period-sd 0.4 --output {name}.csv")
    in_r = pl.read_csv(run_r(Path(__file__).with_name("refit_design.R"), terms, package="lmerTest"))
    fields = ["status", *in_r.columns[1:]]
    assert in_r["outcome"].to_list() == list(outcomes)
    for expected in in_r.to_dicts():
        scenario = f"outcome = '{expected['outcome']}' AND replicate = 2 AND period_sd = 0.4"
        (fit,) = query(types_db, f"SELECT {', '.join(fields)} FROM ehrpower.fits WHERE {scenario}")
        is_glmm = expected["outcome"] == "readmitted"
        assert_agrees_with_r(dict(zip(fields, fit, strict=True)), expected, is_glmm)

    rows = pl.read_csv("pain.csv", schema_overrides={"cluster": pl.String})
    arms = "SELECT cluster, arm FROM ehrpower.assignments WHERE replicate = 2 AND period_sd = 0.4"
    assert sorted(query(types_db, arms)) == sorted(rows["cluster", "arm"].unique().rows())
    kept = "SELECT count(DISTINCT (cluster, cluster_copy)), sum(weight) FROM ehrpower.weights "
    kept += "JOIN ehrpower.cells USING (cell) WHERE replicate = 2"
    assert query(types_db, kept) == [(rows["cluster"].n_unique(), len(rows))]


def test_power_agrees_with_the_formulas():
    records = normal_clusters(24, 20, 0.1, seed=5)
    study = {"type": "continuous", "randomization": "simple", "replicates": 1000}
    components = variance_components(records)
    for design, shift, expected in (
        ({"design": "parallel"}, 0.5, design_effect_power(0.5, 24, 20, *components)),
        (
            {"design": "stepped-wedge", "steps": 3},
            0.25,
            hussey_hughes_power(0.25, 24, 20, 3, *components),
        ),
    ):
        (found,) = ehrpower.run(records, Study(**study, **design, effects=shift)).power["power"]
        assert found == pytest.approx(expected, abs=0.045)  # 3.5 Monte Carlo standard errors.


@pytest.mark.parametrize("design", [{"design": "parallel"}, {"clusters": 15}])
def test_shifted_rates_do_not_depend_on_batches_or_on_the_other_scenarios(types, design):
    outcomes = [
        {"name": own["outcomes"], "type": name} | {k: v for k, v in own.items() if k != "outcomes"}
        for name, own in OUTCOMES.items()
    ]
    study = {"outcomes": outcomes, "replicates": 4, **design}
    alone = ehrpower.run(types, Study(**study, period_sd=0.3), batch_size=4).fits
    among = ehrpower.run(types[::-1], Study(**study, period_sd=[0, 0.3]), jobs=2, batch_size=3).fits
    assert_frame_equal(among.filter(period_sd=0.3), alone, check_exact=True)
