"""Helpers that several test modules use."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import duckdb
import polars as pl
import pytest

import ehrpower
from ehrpower import EhrpowerError, Study
from ehrpower.finding import KINDS
from ehrpower.plan import resolve
from ehrpower.sources.storage import Storage

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "fixtures"
# The outcomes of fixtures/types.csv, each with an effect.
OUTCOMES = {
    "survival": {"outcomes": "infection", "effect_type": "rate-ratio", "effects": "0.7,1.6"},
    "binary": {"outcomes": "readmitted", "effect_type": "odds-ratio", "effects": "0.7,1.6"},
    "count": {
        "outcomes": "falls",
        "exposure": "discharge_time",
        "effect_type": "rate-ratio",
        "effects": "0.7,1.6",
    },
    "continuous": {"outcomes": "pain", "effects": "-0.3,0.2", "scale": 1.2},
}


def need(present, reason):
    """Skip on a user's machine, but fail in CI, where everything must run."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(relative):
    path = ROOT.parent / "shared" / relative
    need(path.exists(), f"needs ../shared/{relative}")
    return path


@cache
def rscript(package="survival"):
    command = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{package}')))"]
    present = (
        shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    )
    need(present, f"needs R with the {package} package")
    return "Rscript"


def fixture_frame(name):
    path = FIXTURES / f"{name}.csv"
    return pl.read_csv(path, schema_overrides={"hospital": pl.String}, try_parse_dates=True)


def connected(records):
    """A database in memory that holds the records, and will hold the results of runs on them."""
    connection = duckdb.connect()
    connection.register("given", records)
    connection.execute("CREATE TABLE baseline AS FROM given")
    connection.unregister("given")
    return connection


def stored(records, *, keep_weights=False, **study):
    """Runs a study, and returns a connection to its results. The default analysis is a quick one.

    A run in which every fit of a scenario fails ends in an error, but is stored all the same.
    """
    connection, study = connected(records), Study(**{"analysis": "cluster-t"} | study)
    try:
        ehrpower.run(connection, study, batch_size=study.replicates, keep_weights=keep_weights)
    except EhrpowerError as error:
        if not all(problem.startswith("Every fit failed") for problem in error.problems):
            raise
    return connection


def table(connection, name):
    return connection.sql(f"FROM ehrpower.{name}").pl()


def arms_of(records, replicates, **study):
    """A row for each `replicate` and `cluster`, in that order, with its `arm`."""
    connection = stored(records, replicates=replicates, **study)
    return table(connection, "assignments").sort("replicate", "cluster")


def captured(records, analyses=(), weighted=False, **study):
    """Runs `analyses` beside a custom one that keeps the frames that it is given.

    Returns a pair for each replicate of each scenario: the fits by analysis, and their frame.
    """
    frames = []

    def keep(frame):
        frames.append(frame)
        return {"p_value": 1, "estimate": len(frames) - 1}  # So the results say whose it is.

    keep.weighted = weighted
    fits = table(stored(records, **study | {"analysis": [*analyses, keep]}), "fits")
    passes = 2 if study.get("drift") == "measured" else 1  # Its upper end stores no fits.
    assert passes * len(fits) == len(frames) * (1 + len(analyses)) > 0
    pairs = []
    for own in fits.sort("replicate", maintain_order=True).partition_by(
        "replicate", "outcome", "period_sd", "effect"
    ):
        by_analysis = {
            fit["analysis"] if fit["analysis"] in analyses else "custom": fit
            for fit in own.to_dicts()
        }
        pairs.append((by_analysis, frames[int(by_analysis["custom"]["estimate"])]))
    return pairs


def fitted(records, analysis, **study):
    """Each fit of an analysis, with the rows that it was made from."""
    return [(fits[analysis], rows) for fits, rows in captured(records, [analysis], **study)]


def injected(records, replicates, **study):
    """The replicates' distinct rows, with their `weight`, `outcome` and `effect`."""
    return pl.concat(
        cells.cast({"weight": pl.Int64}).with_columns(
            outcome=pl.lit(fits["custom"]["outcome"]), effect=fits["custom"]["effect"]
        )
        for fits, cells in captured(records, weighted=True, replicates=replicates, **study)
    )


def checked(records, **study):
    """What `check` finds, which must be nothing that stops a run."""
    findings = ehrpower.check(records, Study(**study))
    assert findings.problems == ()
    return findings


def planned(records, **study):
    """The plan of a run, which takes none of `check`'s time over the halves."""
    return resolve(Study(**{"analysis": "cluster-t"} | study), Storage(records))


def found(records, **study):
    """The findings of a run's plan, by their codes."""
    findings = planned(records, **study).findings
    assert {own.code for own in findings} <= KINDS.keys()
    return {own.code: own for own in findings}


def refusal(records, **study):
    """The error that stops a run."""
    with pytest.raises(EhrpowerError) as refused:
        ehrpower.run(records, Study(**study))
    return refused.value


def query(path, sql):
    with duckdb.connect(path) as connection:
        return connection.execute(sql).fetchall()


def assert_agrees_with_r(fit, expected, is_glmm=False):
    """Within the tolerances of ../shared/reference/README.md, which R's own stopping rules set."""
    assert fit["status"] == "ok"
    assert fit["estimate"] == pytest.approx(expected["estimate"], abs=0.005 * expected["std_error"])
    assert fit["std_error"] == pytest.approx(expected["std_error"], rel=0.01 if is_glmm else 0.001)
    assert fit["cluster_variance"] == pytest.approx(
        expected["cluster_variance"], rel=0.02, abs=0.0002
    )
