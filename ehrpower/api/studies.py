"""The public functions that take a study: `check`, `run` and `solve`."""

import os
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

from ehrpower.api.arguments import AnyPath, expect, path_of
from ehrpower.api.findings import Findings
from ehrpower.api.jobs import Job
from ehrpower.api.result import Result, Solution
from ehrpower.api.runs import A_STUDY
from ehrpower.keywords import in_python, naming_keywords, note_given, warn
from ehrpower.study.model import Study


@naming_keywords
def check(
    data: Any,
    study: Study | AnyPath | None = None,
    *,
    results: AnyPath | None = None,
    jobs: int | None = None,
    memory_limit: str | int | None = None,
    scheduler: str | None = None,
) -> Findings:
    """Profile the records, list every problem that would stop a run, and measure drift.

    Drift is measured, and a placebo trial is run, if the study has a `date`.

    Args:
        data: The path of a DuckDB file, a DuckDB connection, or a Polars or pandas frame.
        study: A `Study`, or the path of its TOML file. By default, every default.
        results: A DuckDB file to store measured drift in. By default it is stored beside the
            records, or nowhere if they are a frame.
        jobs: Cores for the placebo trial; by default all.
        memory_limit: Size its batches to stay under this: bytes, or text such as "2GB".
        scheduler: The address of a Dask scheduler, whose workers then run its replicates.

    Returns:
        The findings. Their `problems` and `warnings` are not raised.

    Raises:
        EhrpowerError: If an argument is wrong, or a file cannot be opened.
    """
    job = _job(data, study, results, jobs, memory_limit, scheduler)
    found = job.check()
    note_given([own["outcome"] for own in found.outcomes])
    problems, warnings = ([*map(in_python, own)] for own in (found.problems, found.warnings))
    return Findings(replace(found, problems=problems, warnings=warnings))


@naming_keywords
def run(
    data: Any,
    study: Study | AnyPath | None = None,
    *,
    label: str | None = None,
    results: AnyPath | None = None,
    jobs: int | None = None,
    batch_size: int | None = None,
    keep_weights: bool = False,
    resume: bool = False,
    memory_limit: str | int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Estimate the power of a planned trial from its baseline records.

    Args:
        data: The path of a DuckDB file, a DuckDB connection, or a Polars or pandas frame.
        study: A `Study`, or the path of its TOML file. By default, every default.
        label: A name for the stored run.
        results: A DuckDB file to store the run in. By default it is stored beside the records,
            or nowhere if they are a frame.
        jobs: Cores to use; by default all. Results do not depend on it.
        batch_size: Replicates that each core holds at once. Results do not depend on it.
        keep_weights: Also store the cells and their weights in every replicate.
        resume: Finish or extend the latest stored run of the same records and study. If there is
            none, warn and start a new one.
        memory_limit: Size the batches to stay under this: bytes, or text such as "2GB".
        scheduler: The address of a Dask scheduler, whose workers then run the replicates.

    Raises:
        EhrpowerError: On bad input, or if every fit of a scenario fails.
    """
    job = _job(data, study, results, jobs, memory_limit, scheduler, batch_size, keep_weights)
    expect("resume", resume, bool, "True or False")
    stored = job.run(label, resume, _tell)
    note_given(stored.study)
    warn([*stored.warnings, *job.file_warnings()])
    return Result(stored)


@naming_keywords
def solve(
    data: Any,
    study: Study | AnyPath | None = None,
    *,
    quantity: Literal["effect", "duration", "clusters"],
    power: float = 0.8,
    label: str | None = None,
    results: AnyPath | None = None,
    jobs: int | None = None,
    memory_limit: str | int | None = None,
    scheduler: str | None = None,
) -> Solution:
    """Find the smallest effect, duration or number of clusters that reaches a power.

    It solves for the study's first outcome, under its first analysis.

    Args:
        data: The path of a DuckDB file, a DuckDB connection, or a Polars or pandas frame.
        study: A `Study`, or the path of its TOML file. By default, every default.
        quantity: What to solve for. A duration is the intervention multiplier, or with two samples
            the control group's size.
        power: The power to reach, as a fraction.
        label: A name for the stored run.
        results: A DuckDB file to store the run in. By default it is stored beside the records,
            or nowhere if they are a frame.
        jobs: Cores to use; by default all. Results do not depend on it.
        memory_limit: Size the batches to stay under this: bytes, or text such as "2GB".
        scheduler: The address of a Dask scheduler, whose workers then run the replicates.

    Returns:
        The solution, whose `value` is None if the power is out of reach.

    Raises:
        EhrpowerError: On bad input, or if every fit at the last point fails.
    """
    expect("quantity", quantity, str, '"effect", "duration" or "clusters"')
    expect("power", power, Real, "a fraction, such as 0.8 for 80%")
    job = _job(data, study, results, jobs, memory_limit, scheduler)
    stored = job.solve(quantity, float(power), label)
    note_given(stored.study)
    warn([*stored.warnings, *job.file_warnings()])
    return Solution(stored)


def _job(
    data: Any,
    study: Study | AnyPath | None,
    results: AnyPath | None,
    jobs: int | None,
    memory_limit: str | int | None,
    scheduler: str | None,
    batch_size: int | None = None,
    keep_weights: bool = False,
) -> Job:
    expect("jobs", jobs, int | None, "a number of cores")
    expect("batch_size", batch_size, int | None, "a number of replicates")
    expect("keep_weights", keep_weights, bool, "True or False")
    expect("scheduler", scheduler, str | None, "its address, such as client.scheduler.address")
    job = Job(
        path_of("The data", data) if isinstance(data, str | os.PathLike) else data,
        study if isinstance(study, Study | None) else path_of("The study", study, A_STUDY),
        None if results is None else path_of("results", results),
        with_fits=True,
        jobs=jobs,
        memory_limit=memory_limit,
        scheduler=scheduler,
        batch_size=batch_size,
        keep_weights=keep_weights,
    )
    note_given(job.study)
    return job


def _tell(message: str, kind: str | None) -> None:
    """At once, since a run that starts anew can take hours."""
    if kind:
        warn([message])
