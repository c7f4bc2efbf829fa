"""Draws a stored run's replicates again, as plain rows to refit elsewhere."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from ehrpower.defaults import with_defaults
from ehrpower.engine.local import split
from ehrpower.engine.memory import footprint_of
from ehrpower.errors import EhrpowerError, nearest, refuse
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import extract_from
from ehrpower.outcomes.effects import effect_problems, effect_type_of
from ehrpower.plan import checked, plan_of
from ehrpower.results.records import StoredRun
from ehrpower.simulation.labels import Labeller, expanded
from ehrpower.simulation.sampler import SAMPLER_VERSION, Sampler
from ehrpower.simulation.samples import samples
from ehrpower.sources.storage import Storage
from ehrpower.study.model import Study
from ehrpower.study.outcomes import with_outcomes


def exported_rows(
    storage: Storage, run: StoredRun, replicates: range, effect: float, outcome: str, sd: float
) -> Iterator[pl.DataFrame]:
    """Check everything now, and then yield the rows a replicate at a time."""
    number = [known.name for known in run.study.outcomes].index(outcome)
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
    trial = checked(plan_of(study, extract)).trial
    size = footprint_of(trial).pace(jobs=1, limit=None).batch_size
    labeller = Labeller(extract, trial, number, weighted=False)

    def batches() -> Iterator[pl.DataFrame]:
        sampler = Sampler(trial)
        for batch in split(replicates, size):
            for sample in samples(trial, next(sampler.draw(batch)), number):
                yield expanded(*labeller.cells(sample))

    return batches()


def export_warnings(
    run: StoredRun, replicates: range, effect: float, outcome: str, sd: float
) -> list[str]:
    """Any replicate and effect can be drawn, but only the run's own have fits to compare with."""
    warnings = []
    if replicates[-1] > run.replicates:
        warnings.append(f"Run {run.run_id} has no fits past replicate {run.replicates:,}.")
    if effect not in (run.outcome(outcome).effects or ()):
        warnings.append(f"Run {run.run_id} has no fits at an effect of {effect:g}.")
    if sd not in run.study.period_sd:
        warnings.append(f"Run {run.run_id} has no fits at a period SD of {sd:g}.")
    return warnings


def period_sd_of(run: StoredRun, wanted: float | None) -> float:
    """By default the run's only one, or else none."""
    known = run.study.period_sd
    if wanted is None and len(known) > 1 and 0 not in known:
        listed = ", ".join(f"{own:g}" for own in known)
        raise EhrpowerError(f"Run {run.run_id} has period SDs {listed}. Pick one with --period-sd.")
    return min(known) if wanted is None else wanted


def outcome_name(study: Study, wanted: str | None) -> str:
    """The outcome's name as stored; by default the first's."""
    names = [outcome.name for outcome in study.outcomes]
    for name in names:
        if wanted is None or name.casefold() == wanted.casefold():
            return name
    raise EhrpowerError(
        f"The run has no outcome {wanted!r}. {nearest(str(wanted), names, 'outcomes')}"
    )
