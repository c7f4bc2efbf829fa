"""Draws a stored run's replicates again, as plain rows to refit elsewhere."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from ehrpower.defaults import with_defaults
from ehrpower.engine.local import split
from ehrpower.engine.memory import footprint_of
from ehrpower.errors import EhrpowerError, counted, listed, nearest, refuse
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import extract_from
from ehrpower.history import History, read_history
from ehrpower.outcomes.effects import effect_problems, effect_type_of
from ehrpower.plan import Plan, checked, plan_of
from ehrpower.results.files import check_output, write_frames
from ehrpower.results.records import StoredRun
from ehrpower.simulation.labels import Labeller, expanded
from ehrpower.simulation.sampler import SAMPLER_VERSION, Sampler
from ehrpower.simulation.samples import samples
from ehrpower.sources.storage import Storage
from ehrpower.study.drifts import Assumed, drifts_of, stated
from ehrpower.study.fields import MAX_REPLICATES, MEASURED, NO_DRIFT, REPLAY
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
    drift: str | None = None,
) -> tuple[str, list[str]]:
    """By default, of the run's first outcome, and under its only treatment of drift or else none.
    Returns what was written, and the warnings."""
    replicates = _replicate_range(numbers)
    check_output(output)
    names = [own.name for own in run.outcomes]
    folded, wanted = [name.casefold() for name in names], names[0] if outcome is None else outcome
    if wanted.casefold() not in folded:
        offer = nearest(wanted, names, "outcomes")
        raise EhrpowerError(f"The run has no outcome {wanted!r}. {offer}")
    number, assumed = folded.index(wanted.casefold()), _chosen_drift(run, drift, period_sd)
    plan = _plan_again(storage, run, number, effect, assumed)
    rows = write_frames(_frames(plan, number, replicates), output)
    # Any replicate and effect can be drawn, but only the run's own have fits to compare with.
    unfitted = {
        f"past replicate {run.replicates:,}": replicates[-1] > run.replicates,
        f"at an effect of {effect:g}": effect not in (run.outcomes[number].effects or ()),
        f"at a period SD of {assumed.period_sd:g}": assumed not in run.drifts,
    }
    warnings = [
        f"Run {run.run_id} has no fits {where}." for where, is_so in unfitted.items() if is_so
    ]
    return f"{counted(rows, 'row')} of {names[number]} from run {run.run_id}", warnings


def _chosen_drift(run: StoredRun, name: str | None, period_sd: float | None) -> Assumed:
    names = dict.fromkeys(own.drift for own in drifts_of(run.study))
    if name not in (None, NO_DRIFT, *names):
        raise EhrpowerError(f"--drift cannot be {name!r}. Run {run.run_id} has {listed(names)}.")
    if period_sd is not None:
        if name not in (None, stated(period_sd).drift):
            raise EhrpowerError(f"--drift {name} has no --period-sd of {period_sd:g}. Keep one.")
        return stated(period_sd)
    fitting = [own for own in run.drifts if name in (None, own.drift)]
    if len(fitting) == 1:
        return fitting[0]
    if name == NO_DRIFT or stated(0) in fitting:
        return stated(0)
    if all(own.period_sd for own in fitting):
        sds = ", ".join(f"{own.period_sd:g}" for own in fitting)
        raise EhrpowerError(f"Run {run.run_id} has period SDs {sds}. Pick one with --period-sd.")
    raise EhrpowerError(f"Run {run.run_id} has the drifts {listed(names)}. Pick one with --drift.")


def _replicate_range(text: str) -> range:
    if match := re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text):
        first, last = int(match[1]), int(match[2] or match[1])
        if 1 <= first <= last <= MAX_REPLICATES:
            return range(first, last + 1)
    raise EhrpowerError(
        f"--replicate cannot be {text!r}. Give a number or a rising range, such as 7 or 1-20, "
        f"from 1 to {MAX_REPLICATES:,}."
    )


def _plan_again(
    storage: Storage, run: StoredRun, number: int, effect: float, assumed: Assumed
) -> Plan:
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
    settings: dict[str, Any] = dict(with_outcomes(run.study, outcomes))
    name, sd = assumed
    settings |= {"period_sd": sd, "drift": name if name in (MEASURED, REPLAY) else None}
    settings |= {} if sd else {"period_correlation": None}
    study = with_defaults(Study(**settings))
    changed = EhrpowerError(
        f"The records of {study.table!r} are not those of run {run.run_id}, so its replicates "
        "cannot be drawn again. Check --db, or run the study again and export from that run."
    )
    with storage.extract() as database:
        try:
            _, extract = extract_from(examine(database, study), study)
            history = read_history(database, study, extract) if study.drift else History()
        except EhrpowerError:
            raise changed from None
    has_other_dates = study.drift and history.fingerprint != run.dates_fingerprint
    if extract.fingerprint != run.extract_fingerprint or has_other_dates:
        raise changed
    return checked(plan_of(study, extract, history)).parts[0]


def _frames(plan: Plan, outcome: int, replicates: range) -> Iterator[pl.DataFrame]:
    """One for each replicate."""
    trial, sampler = plan.trial, Sampler(plan.trial)
    labeller = Labeller(plan.extract, trial, outcome, False, bool(plan.study.matched_sets))
    for batch in split(replicates, footprint_of(trial).pace(jobs=1, limit=None).batch_size):
        for sample in samples(trial, next(sampler.draw(batch)), outcome):
            yield expanded(*labeller.cells(sample))
