"""Draws a stored run's replicates again, as plain rows to refit elsewhere."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from ehrpower.defaults import with_defaults
from ehrpower.engine.local import split
from ehrpower.engine.memory import footprint_of
from ehrpower.errors import EhrpowerError, counted, nearest, refuse
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import extract_from
from ehrpower.outcomes.effects import effect_problems, effect_type_of
from ehrpower.plan import Plan, checked, plan_of
from ehrpower.results.files import check_output, write_frames
from ehrpower.results.records import StoredRun
from ehrpower.simulation.labels import Labeller, expanded
from ehrpower.simulation.sampler import SAMPLER_VERSION, Sampler
from ehrpower.simulation.samples import samples
from ehrpower.sources.storage import Storage
from ehrpower.study.fields import MAX_REPLICATES
from ehrpower.study.model import Study
from ehrpower.study.outcomes import with_outcomes


def export_run(
    storage: Storage,
    run: StoredRun,
    output: Path,
    numbers: str,
    effect: float,
    outcome: str | None,
    period_sd: float | None,
) -> tuple[str, list[str]]:
    """By default, of the run's first outcome, and at its only period SD or else none. Returns what
    was written, and the warnings."""
    replicates = _replicate_range(numbers)
    check_output(output)
    names, sds = [own.name for own in run.outcomes], run.study.period_sd
    folded, wanted = [name.casefold() for name in names], names[0] if outcome is None else outcome
    if wanted.casefold() not in folded:
        offer = nearest(wanted, names, "outcomes")
        raise EhrpowerError(f"The run has no outcome {wanted!r}. {offer}")
    if period_sd is None and len(sds) > 1 and 0 not in sds:
        listed = ", ".join(f"{own:g}" for own in sds)
        raise EhrpowerError(f"Run {run.run_id} has period SDs {listed}. Pick one with --period-sd.")
    number, sd = folded.index(wanted.casefold()), min(sds) if period_sd is None else period_sd
    plan = _plan_again(storage, run, number, effect, sd)
    rows = write_frames(_frames(plan, number, replicates), output)
    # Any replicate and effect can be drawn, but only the run's own have fits to compare with.
    unfitted = {
        f"past replicate {run.replicates:,}": replicates[-1] > run.replicates,
        f"at an effect of {effect:g}": effect not in (run.outcomes[number].effects or ()),
        f"at a period SD of {sd:g}": sd not in sds,
    }
    warnings = [
        f"Run {run.run_id} has no fits {where}." for where, is_so in unfitted.items() if is_so
    ]
    return f"{counted(rows, 'row')} of {names[number]} from run {run.run_id}", warnings


def _replicate_range(text: str) -> range:
    if match := re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text):
        first, last = int(match[1]), int(match[2] or match[1])
        if 1 <= first <= last <= MAX_REPLICATES:
            return range(first, last + 1)
    raise EhrpowerError(
        f"--replicate cannot be {text!r}. Give a number or a rising range, such as 7 or 1-20, "
        f"from 1 to {MAX_REPLICATES:,}."
    )


def _plan_again(storage: Storage, run: StoredRun, number: int, effect: float, sd: float) -> Plan:
    if run.sampler_version != SAMPLER_VERSION:
        raise EhrpowerError(
            f"Run {run.run_id} was drawn by sampler {run.sampler_version}, and this release has "
            f"sampler {SAMPLER_VERSION}, so the rows would not be the ones fitted. Run it again."
        )
    outcomes = [
        own.model_copy(update={"effects": (effect_type_of(own).none,)}) for own in run.outcomes
    ]
    outcomes[number] = outcomes[number].model_copy(update={"effects": (effect,)})
    refuse(effect_problems(outcomes[number]))
    settings: dict[str, Any] = dict(with_outcomes(run.study, outcomes)) | {"period_sd": sd}
    study = with_defaults(Study(**settings))
    changed = EhrpowerError(
        f"The records of {study.table!r} are not those of run {run.run_id}, so its replicates "
        "cannot be drawn again. Check --db, or run the study again and export from that run."
    )
    with storage.extract() as database:
        try:
            _, extract = extract_from(examine(database, study), study)
        except EhrpowerError:
            raise changed from None
    if extract.fingerprint != run.extract_fingerprint:
        raise changed
    return checked(plan_of(study, extract))


def _frames(plan: Plan, outcome: int, replicates: range) -> Iterator[pl.DataFrame]:
    """One for each replicate."""
    trial, sampler = plan.trial, Sampler(plan.trial)
    labeller = Labeller(plan.extract, trial, outcome, False, bool(plan.study.matched_sets))
    for batch in split(replicates, footprint_of(trial).pace(jobs=1, limit=None).batch_size):
        for sample in samples(trial, next(sampler.draw(batch)), outcome):
            yield expanded(*labeller.cells(sample))
