"""Replicates with competing events or an ordinal outcome, and R's fits of their exports.

To store R's answers, after a change to the cases or to the draws:
python -m tests.analyses.replicates
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import polars as pl

import ehrpower
from ehrpower import Study
from ehrpower.cli.app import main
from tests.r_session import run_r
from tests.support import FIXTURES, fixture_frame

ANSWERS = FIXTURES / "replicate_fits.csv"
BASELINE, WEDGE = "arm + period + treated", "factor(period) + treated"
# The study's settings, and R's terms.
TRIALS = {
    "baseline": ({"period_sd": 0.3}, BASELINE),
    "baseline with covariates": ({"covariates": "age,sex"}, f"age + sex + {BASELINE}"),
    "parallel": ({"design": "parallel"}, "treated"),
    "drawn clusters with a covariate": (
        {"design": "parallel", "clusters": 17, "covariates": "age"},
        "age + treated",
    ),
    "stepped wedge": ({"design": "stepped-wedge", "steps": 3}, WEDGE),
    "conditions with a covariate": (
        {
            "schedule": "0 . A / 0 0.5*A B / 0 B 0",
            "contrasts": "A,B,B-A",
            "covariates": "sex",
            "dropout": 0.2,
        },
        "sex + factor(period) + A + B",
    ),
}
COMPETING = {"outcomes": "infection", "competing_event": "died", "analysis": "fine-gray"}
# The first effect is there so that the exported one, which is the second, has to be told from it.
OUTCOMES = {
    "days": COMPETING | {"effects": (0.1, 0.4)},
    "continuous times": COMPETING | {"effect_type": "rate-ratio", "effects": (0.7, 1.6)},
    "ordinal": {
        "type": "ordinal",
        "outcomes": "grade",
        "analysis": "clmm,jackknife",
        "effects": (0.7, 1.6),
    },
}
CASES = [
    *((outcome, trial) for outcome in ("days", "ordinal") for trial in TRIALS),
    ("continuous times", "baseline with covariates"),
    ("continuous times", "parallel"),
]


def records(outcome):
    """`died` is 1 in some stays that have the event too. The extreme grades are in few clusters."""
    if outcome == "continuous times":
        return fixture_frame("continuous").with_columns(died=pl.col("age") % 3 == 0)
    return fixture_frame("types").with_columns(died="readmitted", grade=pl.col("pain") // 1.6 - 2)


def run(outcome, trial, folder):
    """The fits of one replicate, which is stored in the folder."""
    records(outcome).write_csv(folder / "records.csv")
    ehrpower.load(folder / "records.csv", folder / "extract.duckdb")
    study = Study(**OUTCOMES[outcome], **TRIALS[trial][0], period_multipliers=0.5, replicates=1)
    fits = ehrpower.run(folder / "extract.duckdb", study).fits
    return fits.filter(effect=OUTCOMES[outcome]["effects"][-1])


def refit(outcome, trial, folder):
    """R's fits of that replicate."""
    settings, terms = TRIALS[trial]
    export = ["export", "--db", folder / "extract.duckdb", "--output", folder / "rows.csv"]
    export += ["--replicate", 1, "--effect", OUTCOMES[outcome]["effects"][-1]]
    with patch.object(sys, "argv", ["ehrpower", *map(str, export)]), suppress(SystemExit):
        main()
    contrasts = settings.get("contrasts", "treated").split(",")
    script = ANSWERS.with_suffix(".R")
    printed = run_r(script, "rows.csv", terms, *contrasts, package="ordinal", folder=folder)
    return pl.read_csv(printed, schema_overrides=dict.fromkeys(["df", "cluster_variance"], float))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ehrpower.EhrpowerWarning)
    answers = []
    for outcome, trial in CASES:
        with TemporaryDirectory() as name:
            run(outcome, trial, Path(name))
            fits = refit(outcome, trial, Path(name))
        answers.append(
            fits.select(pl.lit(outcome).alias("outcome"), pl.lit(trial).alias("trial"), "*")
        )
    pl.concat(answers).write_csv(ANSWERS)
