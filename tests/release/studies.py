"""The small studies on which the working tree must agree with the release.

Together they have every design, outcome type, effect type, randomization and analysis, and every
key of a study that changes a number. To add one, add a line here, and run
`make compare-release ARGS=--store`.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Case:
    """The `commands` get `--db`, and those that simulate get the study too: as flags if there is
    only a plain run, and otherwise as a file."""

    study: dict = field(default_factory=dict)
    records: str = "types"  # A CSV file in fixtures/.
    commands: tuple[str, ...] = ("run",)
    is_quick: bool = True  # Whether it has stored answers, and so runs with the tests.
    always_exports: bool = False  # Exports are slow, so most stored answers go without.


INFECTION = {"name": "infection"}
READMITTED = {"name": "readmitted", "type": "binary"}
FALLS = {"name": "falls", "type": "count", "exposure": "discharge_time"}
PAIN = {"name": "pain", "type": "continuous"}

PREVENTED = {"effect_type": "prevented", "effects": [0, 0.5]}
ODDS = {"effect_type": "odds-ratio", "effects": [0.4, 2]}
RATES = {"effect_type": "rate-ratio", "effects": [0.5, 1.8]}
SHIFT = {"effect_type": "shift", "effects": [0, -0.5]}
SCALE = {"effect_type": "scale", "effects": [1.5], "shift": 0.3}

EACH_TYPE = [INFECTION | RATES, READMITTED | ODDS, FALLS | RATES, PAIN | SHIFT]
ANY_TYPE = ["cluster-t", "jackknife", "permutation"]
ANALYSES = [
    ["cox-frailty", "cox-robust", "cox-stratified", "cox-frailty-period", *ANY_TYPE],
    ["glmm", "glmm-period", "gee", *ANY_TYPE],
    ["glmm", "glmm-nb", "glmm-period", "gee", *ANY_TYPE],
    ["lmm", "lmm-period", "gee", *ANY_TYPE],
]
TWO_SAMPLE_ANALYSES = [["log-rank"], ["chi-square"], *[["t-test", "wilcoxon"]] * 2]
WEDGE = {"design": "stepped-wedge", "steps": 3}
GROUPS = {"design": "two-sample", "group": "ward_type", "control": "medical", "treated": "icu"}
BY_WARD = "CASE WHEN ward_type = 'icu' THEN 2 WHEN age >= 65 THEN 1 ELSE 0.5 END"
AGE_WITH_GAPS = "CASE WHEN age % 17 > 0 THEN age END"
# Readmission rises late in the extract in the even hospitals, and early in the odd ones.
DRIFTING = {
    "name": "drifting",
    "type": "binary",
    "column": "readmitted = 1 OR (hospital::INT % 2 = (age > 55)::INT AND discharge_time > 4)",
}


def analysed(analyses=ANALYSES, without=None):
    """An outcome of each type at one effect, with its list of `analyses`."""
    return [
        own | {"effects": own["effects"][1:], "analysis": [a for a in names if a != without]}
        for own, names in zip(EACH_TYPE, analyses, strict=True)
    ]


def of(*outcomes, **keys):
    return {"outcomes": list(outcomes)} | keys


def randomized(scheme, outcome=READMITTED | PREVENTED, **keys):
    """The permutation test draws from the scheme too."""
    return Case(of(outcome, randomization=scheme, analysis=["cluster-t", "permutation"], **keys))


def solved(quantity, study, flags="", **keys):
    return Case(study, commands=(f"solve {quantity} {flags}", "show"), **keys)


CASES = {
    # Every analysis under every design.
    "baseline": Case(of(*analysed())),
    "parallel": Case(of(*analysed(without="cox-stratified"), design="parallel")),
    "crossover": Case(of(*analysed(), design="crossover", intervention_multiplier=0.7)),
    "stepped-wedge": Case(of(*analysed(), **WEDGE, intervention_multiplier=0.5)),
    "two-sample": Case(of(*analysed(TWO_SAMPLE_ANALYSES), design="two-sample", sizes=[60, 90])),
    "two-groups": Case(of(*EACH_TYPE[:3], PAIN | SCALE, **GROUPS), is_quick=False),
    # The analyses' options.
    "defaults": Case(records="days", commands=("run --keep-weights", "runs")),
    "covariates": Case(of(*analysed(), covariates=["age", "sex"], alpha=0.1)),
    "covariates-in-parallel": Case(
        of(*EACH_TYPE, design="parallel", covariates=["ward_type"]), is_quick=False
    ),
    "cox-options": Case(
        of(INFECTION | PREVENTED, analysis=ANALYSES[0][:6], ties="efron", estimation="ml"), "days"
    ),
    "untied-times": Case(
        {"effects": [0.4], "analysis": ANALYSES[0][:3], "ties": "breslow", "censor_at": "event"},
        "continuous",
    ),
    "glmm-and-gee-options": Case(
        of(
            *analysed([["cox-robust"], ["glmm", "gee"], ["glmm-nb", "gee"], ["gee"]])[1:],
            quadrature=5,
            working_correlation="independence",
        )
    ),
    "failed-fits": Case(
        of(
            *[own | {"effect_type": "prevented", "effects": [0.75]} for own in analysed()[:3]],
            baseline_multiplier=0.1,
            intervention_multiplier=0.1,
            replicates=5,
        )
    ),
    # Effects.
    "other-effects": Case(
        of(
            READMITTED | ODDS | {"injection": "redraw"},
            {"name": "falls", "type": "count"} | PREVENTED,
            PAIN | SCALE,
            PAIN | SHIFT | {"name": "log pain", "column": "ln(pain + 2)", "scale": 1.2},
        )
    ),
    "effect-strength": Case(of(*EACH_TYPE, effect_strength=BY_WARD)),
    "effect-window": Case(of(INFECTION | RATES, effect_from=1, effect_until=4)),
    "effect-shares": Case(of(*EACH_TYPE, share_of_records=0.6, share_of_clusters=0.7, **WEDGE)),
    # Sampling.
    "drift": Case(of(*EACH_TYPE, period_sd=[0, 0.3]), always_exports=True),
    "drift-in-parallel": Case(of(*EACH_TYPE[:2], design="parallel", period_sd=0.2, clusters=20)),
    "drift-in-a-crossover": Case(
        of(*EACH_TYPE[2:], design="crossover", period_sd=0.2), is_quick=False
    ),
    "no-posterior": Case(of(PAIN | SHIFT, design="parallel", posterior=False, strata=[])),
    "fewer-clusters": Case(of(FALLS | RATES, clusters=9, strata=["ward_type", "sex"], seed=2**62)),
    "more-clusters": Case(of(PAIN | SHIFT, clusters=21), commands=("run --keep-weights",)),
    "months": Case(
        of(INFECTION | PREVENTED, extract_months=4, baseline_months=12, intervention_months=18)
    ),
    "stratum-multiplier": Case(
        of(READMITTED | ODDS, stratum_multiplier="CASE WHEN ward_type = 'icu' THEN 2 ELSE 1 END")
    ),
    # Randomization.
    "simple": randomized("simple", allocation="2:1"),
    "matched-sets": randomized("matched-pairs", FALLS | RATES, allocation="1:2:1", **WEDGE),
    "stratified": randomized("stratified", balance_on=["hospital::INT % 3"], design="crossover"),
    "mahalanobis": randomized(
        "mahalanobis", balance_on=["size", "rate", "age"], balance_weights=[1, 2, 0.5]
    ),
    "mahalanobis-sets": randomized("mahalanobis", allocation="2:1", design="parallel"),
    "constrained": randomized("constrained", PAIN | SHIFT, balance_on=["rate", "ward_type"]),
    "constrained-wedge": randomized("constrained", candidates=500, best_share=0.3, **WEDGE),
    # The records.
    "dates-and-lag": Case({"outcomes": ["infection", "fall"], "effects": 0.4, "lag": 2}, "dates"),
    "named-columns": Case(
        {
            "table": "baseline",
            "cluster": "hospital || sex",
            "time": "fall_time",
            "event": "fall_event = 1",
            "discharge_time": "discharge_time + 1",
            "where": "age >= 30",
            "covariates": [AGE_WITH_GAPS],
            "missing": "drop",
            "effects": 0.3,
        },
        "days",
    ),
    "named-dates": Case(
        {
            "admission_date": "admission_date - 1",
            "discharge_date": "discharge_date + 1",
            "event_date": "fall_date",
            "effects": 0.3,
        },
        "dates",
    ),
    # Custom analyses.
    "custom": Case(
        of(
            *EACH_TYPE,
            analysis=["custom.py:on_rows", "custom.py:on_cells", "custom.py:sometimes_fails"],
            covariates=["sex"],
        )
    ),
    "custom-two-sample": Case(
        of(PAIN | SHIFT, **GROUPS, analysis=["t-test", "custom.py:on_rows"]), always_exports=True
    ),
    # Planning.
    "precision": Case(of(PAIN | SHIFT, analysis="cluster-t", precision=0.08, replicates=500)),
    "outer-bootstrap": Case(
        of(PAIN | SHIFT, analysis="cluster-t", outer_bootstraps=10, inner_replicates=20)
    ),
    "outer-bootstrap-in-parallel": Case(
        of(FALLS | RATES, design="parallel", outer_bootstraps=10, inner_replicates=20),
        is_quick=False,
    ),
    "placebo": Case(of(DRIFTING | PREVENTED, date="age"), commands=("check", "run")),
    "solve-effect": solved("effect", of(PAIN, analysis="cluster-t", replicates=50)),
    "solve-ratio": solved(
        "effect", of(READMITTED | ODDS | {"effects": 2}, replicates=50), is_quick=False
    ),
    "solve-duration": solved(
        "duration", of(FALLS, effects=0.4, extract_months=4, replicates=50), "--power 0.6"
    ),
    "solve-out-of-reach": solved(
        "duration", of(INFECTION, effects=0.1, replicates=50), is_quick=False
    ),
    "solve-clusters": solved(
        "clusters", of(PAIN, effects=0.4, design="crossover", replicates=50), is_quick=False
    ),
    "solve-sizes": solved(
        "duration", of(PAIN, effects=0.5, design="two-sample", replicates=50), is_quick=False
    ),
    # The other commands.
    "check": Case(of(*EACH_TYPE, period_sd=[0, 0.1]), commands=("check",)),
    "check-designs": Case(
        of(*EACH_TYPE),
        commands=(
            "check --design parallel --allocation 2:1",
            "check --design crossover --clusters 30",
            "check --design stepped-wedge --steps 4",
            "check --design two-sample",
        ),
        is_quick=False,
    ),
    "check-dates": Case(
        of("infection", date="admission_date"), "dates", ("check",), is_quick=False
    ),
    "check-drift": Case(of(*EACH_TYPE, date="age"), commands=("check",), is_quick=False),
    "init": Case(records="dates", commands=("init --outcome infection_date", "run")),
    "init-effects": Case(
        commands=(
            "init --type continuous --outcome pain --design stepped-wedge --steps 2",
            "init --type binary --outcome readmitted --effect-type odds-ratio",
            "init --type count --outcome falls --design two-sample --sizes 50",
        ),
        is_quick=False,
    ),
    "several-runs": Case(
        of(PAIN | SHIFT),
        commands=("run --label first", "run --design parallel", "label second", "runs", "compare"),
    ),
}


@dataclass(frozen=True)
class Stopped:
    """A run on fixtures/types.csv that the release stops after its first batch."""

    study: dict
    how: str = "interrupted"  # Or "killed", which leaves the last batches in the log file.
    keep_weights: bool = False
    is_stored: bool = True


def significance(rows, scale=(1, 2)):
    """A function that is passed as itself, so that the digest is of its code and values."""
    return {"p_value": 1 / (1 + sum(scale) * abs(rows.filter(treated=1)["y"].mean()))}


STOPPED = {
    "resume-interrupted": Stopped(of(*EACH_TYPE, period_sd=0.2, replicates=4)),
    "resume-custom": Stopped(
        of(PAIN | SHIFT, analysis=["lmm", "custom.py:on_rows"], covariates="sex", replicates=5),
        how="killed",
    ),
    # The count of records with no date is part of what --resume compares.
    "resume-placebo": Stopped(
        of(
            DRIFTING | PREVENTED,
            date=AGE_WITH_GAPS,
            missing="drop",
            where="age > 20",
            randomization="constrained",
            replicates=4,
        )
    ),
    "resume-precision": Stopped(
        of(PAIN | SHIFT, design="two-sample", sizes=30, precision=0.12), how="killed"
    ),
    # Weights are too long to store.
    "resume-weights": Stopped(
        of(PAIN | SHIFT, **WEDGE, clusters=16, replicates=5),
        keep_weights=True,
        is_stored=False,
    ),
    # The digests of these two depend on the version of Python.
    "resume-function": Stopped(
        of(PAIN | SHIFT, analysis=significance, replicates=5), is_stored=False
    ),
    "resume-module": Stopped(
        of(PAIN | SHIFT, analysis="fixtures.release.custom:on_cells", replicates=5),
        is_stored=False,
    ),
}

_PAIN = "--type continuous --outcome pain --effects 1"
_BINARY = "--type binary --outcome readmitted"
# Flags that `run` must refuse on fixtures/types.csv. Their messages are text, so they may change.
REFUSED = [
    "--design paralel",
    "--type ordinal",
    "--effect-type ratio",
    "--randomization random",
    "--analysis cox",
    "--replicates 0",
    "--alpha 2",
    "--precision 0.7",
    "--jobs 0",
    "--memory-limit lots",
    "--table stays",
    "--cluster clinic",
    "--cluster sex",
    "--outcome mortality",
    "--outcome infection,infection",
    "--where 'age > 200'",
    "--where 'random() < 0.5'",
    "--covariates infection_event",
    "--covariates 'age,age * 2'",
    f"--covariates '{AGE_WITH_GAPS}'",
    "--time '-discharge_time' --event infection_event",
    "--time infection_time --event falls",
    "--type binary --outcome falls",
    "--type count --outcome pain",
    "--type count --outcome falls --exposure 'age - 50'",
    "--type continuous --outcome sex --effects 1",
    "--type continuous --outcome pain",
    "--effects 1.5",
    "--effect-type odds-ratio --effects 2",
    "--effect-type rate-ratio --effects 0",
    "--effects 0.6 --effect-strength 2",
    "--effect-from 3 --effect-until 2",
    f"{_PAIN} --effect-type prevented",
    f"{_PAIN} --shift 1",
    f"{_PAIN} --analysis glmm",
    f"{_BINARY} --analysis glmm-nb",
    f"{_BINARY} --analysis chi-square",
    f"{_BINARY} --period-sd 3",
    "--steps 3",
    "--design stepped-wedge",
    "--design stepped-wedge --steps 20",
    "--design stepped-wedge --steps 3 --allocation 2:1",
    "--no-posterior",
    "--allocation 1:2:2",
    "--allocation 30:1",
    "--baseline-months 12",
    "--intervention-multiplier 2 --intervention-months 6 --extract-months 4",
    "--intervention-multiplier 0.0001",
    "--stratum-multiplier age",
    "--clusters 3",
    "--clusters 6 --analysis permutation",
    "--clusters 4 --randomization constrained",
    "--randomization stratified --balance-on sex",
    "--randomization mahalanobis --balance-weights 1,2,3",
    "--candidates 100",
    "--sizes 40",
    "--design two-sample --clusters 10",
    "--design two-sample --period-sd 0.1",
    "--design two-sample --analysis cox-frailty",
    "--design two-sample --group ward_type",
    "--design two-sample --group ward_type --control icu --treated burns",
    "--date sex",
    "--analysis missing.py:test",
    "--analysis custom.py:on_row",
]
