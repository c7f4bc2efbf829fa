"""Turns a study and its cells into a trial, and says what is amiss with it."""

from math import sqrt

import polars as pl

from ehrpower.analyses.catalogue import ANALYSES, analyses_of, is_users
from ehrpower.analyses.protocol import Task
from ehrpower.design.randomization import RANDOMIZATIONS, in_order
from ehrpower.design.schedules import DESIGNS
from ehrpower.errors import EhrpowerError, refuse
from ehrpower.extract.cells import Cells
from ehrpower.resampling.effects import effect_type_of, ratio_hint, sizes_of
from ehrpower.resampling.sampler import Trial
from ehrpower.study.model import Outcome, Study, flag
from ehrpower.study.outcomes import outcomes_of

# Weights are 32-bit integers.
MAX_SAMPLED_RECORDS = 10**9
# Injection tabulates the values that a count can move to, at about 100 bytes each in every thread.
MAX_COUNT_STEPS = 10_000_000
# A size this far off moves power by up to two points.
ROUNDING_LIMIT = 0.05


def make_trial(study: Study, cells: Cells) -> Trial:
    """`study` has its defaults and its columns spelled out."""
    design, sizes = DESIGNS[study.design](study), cells.stratum_sizes
    for period, value in enumerate(design.multipliers):
        if value * sum(sizes) > MAX_SAMPLED_RECORDS:
            raise EhrpowerError(
                f"A multiplier of {float(value):g} draws {round(value * sum(sizes)):,} records in "
                f"period {period}, and the limit is {MAX_SAMPLED_RECORDS:,}. Lower it."
            )
        if 2 * value * max(sizes) < 1:
            raise EhrpowerError(
                f"A multiplier of {float(value):g} draws no records in period {period}, since the "
                f"largest stratum has only {max(sizes):,}. Raise it."
            )
    outcomes = outcomes_of(study)
    refuse(
        [
            problem
            for number, own in enumerate(outcomes)
            for problem in _uneven_problems(own, cells.outcomes.filter(outcome=number))
        ]
    )
    for number, own in enumerate(outcomes):
        if own.type == "count" and _count_steps(own, cells, number) > MAX_COUNT_STEPS:
            raise EhrpowerError(
                f"The counts of {own.name} are too large and varied to inject these effects within "
                "memory. Try fewer --effects at a time, round the --exposure, or treat counts this "
                "large as --type continuous."
            )
    randomization = RANDOMIZATIONS[study.randomization] if study.randomization else in_order
    return Trial(cells, design, randomization, outcomes, study.seed)


def trial_warnings(study: Study, trial: Trial) -> list[str]:
    warnings = _rounding_warnings(trial) + _unheeded(study, trial)
    for number, outcome in enumerate(trial.outcomes):
        if 1 in (outcome.effects or ()) and (hint := ratio_hint(outcome)):
            warnings.append(f"An effect of 1 prevents every event.{hint}")
        for name in analyses_of(outcome):
            warnings += (
                [] if is_users(name) else ANALYSES[name].warnings(Task(study, trial, number))
            )
    return list(dict.fromkeys(warnings))


def rows_per_replicate(trial: Trial) -> float:
    """Roughly how many rows the SQL handles for one replicate."""
    cells, sizes = trial.cells, trial.cells.stratum_sizes
    drawn = [float(value) * sizes[stratum] for (_, stratum), value in trial.multipliers.items()]
    rows = len(cells.table) * len(trial.design.multipliers) + sum(map(sqrt, drawn)) / 4
    for number, outcome in enumerate(trial.outcomes):
        values, effects = cells.outcomes.filter(outcome=number), outcome.effects or ()
        events = (values["y"].abs() * cells.table["records"]).sum()
        copies = sum(drawn) / 2 * min(float(events) / sum(sizes) * max(*effects, 1), 1)
        is_thinned = outcome.type != "continuous" and outcome.injection != "redraw"
        is_thinned &= max(effects) <= 1
        changed = int((values["y"] > 0).sum()) if is_thinned else len(values)
        is_per_copy = outcome.type == "count" or (outcome.type == "survival" and not is_thinned)
        rows += (changed + is_per_copy * copies / 2) * len(effects)
    return rows


def _uneven_problems(outcome: Outcome, values: pl.DataFrame) -> list[str]:
    strongest = float(values["strength"].to_numpy().max())
    problems = [
        f"Where --effect-strength is {strongest:g}, {subject.lower()} {effect:g} becomes {size:g}, "
        f"which is out of range. It must be {effect_type.range}. Lower one of them."
        for subject, effect_type, effect in sizes_of(outcome)
        if not effect_type.allows(size := effect_type.at_strength(effect, strongest))
    ]
    reached = values.filter(pl.col("strength") > 0)
    time, events = pl.col("exposure"), reached.filter(pl.col("y") > 0)
    only_events = outcome.effect_type == "odds-ratio" and len(events) == len(reached)
    if outcome.type != "continuous" and (events.is_empty() or only_events):
        return [
            *problems,
            f"{outcome.name} has {'only' if only_events else 'no'} events where --effect-strength "
            "is above 0, so there would be no effect. Base the strength on strata or covariates.",
        ]
    if outcome.effect_from is not None:
        events = events.filter(time > outcome.effect_from)
    if outcome.effect_until is not None:
        events = events.filter(time <= outcome.effect_until)
    if outcome.type == "survival" and events.is_empty():
        problems.append(
            f"No event of {outcome.name} comes after --effect-from and by --effect-until, so there "
            "would be no effect. Give them in the unit of its time."
        )
    return problems


def _count_steps(outcome: Outcome, cells: Cells, number: int) -> float:
    """Roughly the rows that large counts add to sql/injection/rules/counts.sql."""
    records, y, exposure = pl.col("records"), pl.col("y"), pl.col("exposure")
    values = cells.outcomes.filter(outcome=number).join(cells.table, on="cell")
    rate = ((records * y).sum() / (records * exposure).sum()).over("cluster")
    steps = 0.0
    for effect in outcome.effects or ():
        ratio = effect ** pl.col("strength")
        if effect_type_of(outcome).size == "removed":
            ratio = 1 - effect * pl.col("strength")
        change = pl.when(ratio < 1).then((1 - ratio) * y).otherwise((ratio - 1) * rate * exposure)
        steps += values.select(16 * change.filter(change > 10).unique().sqrt().sum()).item()
    return steps


def _rounding_warnings(trial: Trial) -> list[str]:
    """Each stratum's share is rounded, which in small strata can add up."""
    sizes, warnings = trial.cells.stratum_sizes, []
    for period, value in enumerate(trial.design.multipliers):
        drawn, meant = sum((2 * value * size + 1) // 2 for size in sizes), value * sum(sizes)
        if abs(drawn / meant - 1) > ROUNDING_LIMIT:
            warnings.append(
                f"Period {period} draws {drawn:,} records and not {round(meant):,}, because "
                f"{float(value):g} times each small stratum is rounded. Use coarser --strata."
            )
    return warnings


def _unheeded(study: Study, trial: Trial) -> list[str]:
    """Options that were set, and covariates, which an analysis makes no use of."""
    names = list(dict.fromkeys(name for own in trial.outcomes for name in analyses_of(own)))
    ours = {name: ANALYSES[name].options for name in names if not is_users(name)}
    warnings = [
        f"{name} does not adjust for the covariates."
        for name, options in ours.items()
        if study.covariates and "covariates" not in options
    ]
    if all(own.type != "survival" for own in trial.outcomes):
        unused = [key for key in ("discharge_time", "censor_at") if getattr(study, key)]
        warnings += [f"{flag(key)} changes nothing here. It is for survival." for key in unused]
    for key in dict.fromkeys(key for own in ANALYSES.values() for key in own.options):
        is_set = key != "covariates" and getattr(study, key) != Study.model_fields[key].default
        if is_set and not any(key in options for options in ours.values()):
            users = ", ".join(name for name, own in ANALYSES.items() if key in own.options)
            warnings.append(f"{flag(key)} changes nothing here. It is for {users}.")
    return warnings
