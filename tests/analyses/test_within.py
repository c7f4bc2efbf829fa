"""`jackknife-within` gives what statsmodels does with a term for each cluster, left out in turn."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

import ehrpower
from ehrpower import Study
from ehrpower.analyses.analysis import level_keeping
from ehrpower.catalogue import ANALYSES
from ehrpower.defaults import with_defaults
from ehrpower.design.designs import schedule_of
from ehrpower.outcomes.family import family_of
from ehrpower.study.outcomes import outcomes_of
from tests.support import OUTCOMES, fitted, refusal, stored, table

FAMILIES = {"count": "Poisson", "continuous": "Gaussian"}
KINDS = OUTCOMES | {"ordinal": {"outcomes": "grade", "effects": 0.7}}
WEDGE = {"design": "stepped-wedge", "steps": 3, "period_multipliers": 0.4}
PERIODS = [(pl.col("period") == own).alias(str(own)) for own in (1, 2, 3)]


@pytest.fixture(scope="module")
def records(types):
    return types.with_columns(grade=pl.col("pain") // 3, region=pl.col("hospital") < "008")


def refit(kind, terms, rows, ties="breslow"):
    """The coefficients of the `terms`. Strata with no events, or only events, say nothing."""
    rows = rows.with_columns(stratum="cluster")
    if kind == "survival":
        x, strata = rows.select(terms).to_numpy() * 1.0, rows["stratum"].to_numpy()
        time, event = rows["time"].to_numpy(), rows["event"].to_numpy()
        return sm.PHReg(time, x, event, strata=strata, ties=ties).fit().params
    if kind == "ordinal":
        rows = pl.concat(
            rows.with_columns(y=(pl.col("y") > cut) * 1, stratum=pl.col("cluster") + f" {cut}")
            for cut in rows["y"].unique()
        )
    if kind != "continuous":
        mean = pl.mean("y").over("stratum")
        rows = rows.filter(mean > 0, (mean < 1) | (kind == "count"))
    x = np.hstack([rows.select(terms).to_numpy(), rows["stratum"].to_dummies().to_numpy()])
    offset = np.log(rows["exposure"].to_numpy()) if "exposure" in rows else None
    family = getattr(sm.families, FAMILIES.get(kind, "Binomial"))()
    model = sm.GLM(rows["y"].to_numpy(), x * 1.0, family, offset=offset)
    return model.fit(tol=1e-11).params[: len(terms)]


def jackknifed(rows, estimate):
    """The estimate, its standard error and its degrees of freedom."""
    unit = "matched_set" if "matched_set" in rows else "cluster"
    without = np.array([estimate(rows.filter(pl.col(unit) != own)) for own in rows[unit].unique()])
    df = len(without) - (2 if unit == "cluster" else 1)
    return estimate(rows), np.sqrt((len(without) - 1) * without.var(axis=0)), df


@pytest.mark.parametrize(
    ("kind", "terms", "study"),
    [
        ("survival", ["age", *PERIODS], WEDGE | {"covariates": "age", "ties": "efron"}),
        ("survival", ["period"], {"period_sd": 0.3, "matched_sets": True}),
        ("binary", ["age", "period"], {"design": "crossover", "covariates": "age"}),
        ("binary", ["period"], {"covariates": "region", "clusters": 17, "dropout": 0.3}),
        ("count", PERIODS, WEDGE),
        ("continuous", ["age", *PERIODS], WEDGE | {"covariates": "age,region"}),
        ("ordinal", ["period"], {"design": "crossover", "period_multipliers": 0.5}),
    ],
)
def test_it_is_refitting_without_each_cluster(records, kind, terms, study):
    study = KINDS[kind] | study | {"type": kind, "effects": 0.7, "replicates": 1}
    ((fit, rows),) = fitted(records, "jackknife-within", **study)
    ties = study.get("ties", "breslow")
    estimate, std_error, df = jackknifed(
        rows, lambda own: refit(kind, [*terms, "treated"], own, ties)[-1]
    )
    expected = [estimate, std_error, 2 * stats.t.sf(abs(estimate) / std_error, df)]
    # Each refit stops within 1e-5 standard errors.
    assert [fit["estimate"], fit["std_error"], fit["p_value"]] == pytest.approx(expected, rel=1e-4)


def test_several_contrasts_and_a_margin(records):
    frames, contrasts = [], {"A": [1, 0], "B": [0, 1], "B-A": [-1, 1]}

    def keep(frame):
        frames.append(frame)
        return {name: {"estimate": 0.0, "std_error": 1.0} for name in contrasts}

    study = KINDS["binary"] | {"type": "binary", "effects": 0.7, "replicates": 1}
    study |= {"schedule": "0 A B / 0 0 A / 0 B 0", "contrasts": list(contrasts)}
    study |= {"alternative": "less", "margin": 1.2, "analysis": ["jackknife-within", keep]}
    fits = table(stored(records, **study), "fits").filter(analysis="jackknife-within")
    weights, terms = np.array([*contrasts.values()]), [*PERIODS[:2], "A", "B"]
    estimate, std_error, df = jackknifed(
        frames[-1], lambda own: weights @ refit("binary", terms, own)[-2:]
    )
    expected = [estimate, std_error, stats.t.cdf((estimate - np.log(1.2)) / std_error, df)]
    found = fits.sort(pl.col("contrast").cast(pl.Enum(list(contrasts))))
    ours = found["estimate", "std_error", "p_value"].to_numpy().T
    assert ours == pytest.approx(np.array(expected), rel=1e-4)


def test_with_many_clusters_its_shortcut_is_still_refitting():
    """Without any one of these, the fit moves so little that the expansion serves."""
    random, hospital = np.random.RandomState(0), np.repeat(range(60), 12)
    records = pl.DataFrame({"hospital": hospital, "n": random.poisson(3 + hospital % 3)})
    study = {"type": "count", "outcomes": "n", "effects": 0.1, "replicates": 1}
    ((fit, rows),) = fitted(records, "jackknife-within", **study, design="crossover")
    sums = rows.group_by("cluster", "period", "treated").agg(pl.sum("y"), exposure=pl.len())
    expected = jackknifed(sums, lambda own: refit("count", ["period", "treated"], own)[-1])
    assert (fit["estimate"], fit["std_error"]) == pytest.approx(expected[:2], rel=1e-4)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"design": "parallel"}, 'only between clusters. Use analysis="glmm" or "jackknife"'),
        (WEDGE | {"steps": 5, "clusters": 5, "estimand": "time-averaged"}, "has only one"),
    ],
)
def test_it_is_refused_where_it_has_no_estimate(records, study, words):
    study = KINDS["binary"] | study | {"type": "binary", "analysis": "jackknife-within"}
    assert words in str(refusal(records, **study))


@pytest.mark.parametrize(
    ("design", "usual"),
    [
        ({}, "jackknife"),
        ({"design": "parallel"}, "jackknife"),
        ({"design": "crossover"}, "jackknife-within"),
        (WEDGE, "jackknife-within"),
        (WEDGE | {"estimand": "time-averaged"}, "jackknife-within"),
    ],
)
def test_the_analysis_that_is_proposed_survives_drift_and_is_not_refused(records, design, usual):
    for kind, clusters in (("ordinal", 4), ("survival", 6), ("ordinal", 14)):
        study = Study(**KINDS[kind], **design, type=kind, clusters=clusters, replicates=1)
        whole = with_defaults(study)
        name = level_keeping(family_of(outcomes_of(whole)[0]), schedule_of(whole), clusters)
        assert ANALYSES[name].survives_drift
        assert clusters < 14 or name == usual
        assert ehrpower.check(records, study.replace(analysis=name)).problems == ()
