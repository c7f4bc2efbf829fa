"""Whether an outcome's effects can be injected into these cells."""

import polars as pl

from ehrpower.extract.cells import Cells
from ehrpower.outcomes.effects import Effect
from ehrpower.simulation.trial import SimulatedOutcome, Trial

# The values that counts can move to are tabulated, at about 100 bytes each in every thread.
MAX_STEPS = 10_000_000


def injection_problems(trial: Trial, number: int, name: str) -> list[str]:
    """For the outcome with this number and name."""
    cells, outcome = trial.cells, trial.outcomes[number]
    problems = _uneven_problems(outcome, name, cells.outcomes.filter(outcome=number))
    if "levels" in outcome.effect.rules and not _varies_in_a_cluster(cells, number):
        problems.append(
            f"{name} has only one level in each cluster, so no record could move to another. "
            "Check --outcome and --cluster."
        )
    if not problems and len(trial.mixes) * count_steps(outcome.effect, cells, number) > MAX_STEPS:
        problems.append(
            f"The counts of {name} are too large and varied to inject these effects within "
            "memory. Try fewer --effects at a time, round the --exposure, or treat counts this "
            "large as --type continuous."
        )
    return problems


def _varies_in_a_cluster(cells: Cells, number: int) -> bool:
    values = cells.table.select("cluster", y=cells.outcomes.filter(outcome=number)["y"])
    return values.n_unique() > cells.clusters


def _uneven_problems(outcome: SimulatedOutcome, name: str, values: pl.DataFrame) -> list[str]:
    family, own, _ = outcome
    strongest = float(values["strength"].to_numpy().max())
    problems = [
        f"Where --effect-strength is {strongest:g}, {subject.replace('The effect', 'the effect')} "
        f"{effect:g} becomes {size:g}, which is out of range. It must be {effect_type.range}. "
        "Lower one of them."
        for subject, effect_type, effect in own.named_sizes
        if not effect_type.allows(size := effect_type.at_strength(effect, strongest))
    ]
    reached = values.filter(pl.col("strength") > 0)
    time, events = pl.col("exposure"), reached.filter(pl.col("y") > 0)
    only_events = own.type.is_of_odds and len(events) == len(reached)
    if family.has_events and (events.is_empty() or only_events):
        return [
            *problems,
            f"{name} has {'only' if only_events else 'no'} events where --effect-strength "
            "is above 0, so there would be no effect. Base the strength on strata or covariates.",
        ]
    if "levels" in own.rules and reached["y"].n_unique() == 1:
        problems.append(
            f"{name} has only one level where --effect-strength is above 0, so there would be no "
            "effect. Base the strength on strata or covariates."
        )
    if (
        family.is_timed
        and events.filter(time > own.effect_from, time <= own.effect_until).is_empty()
    ):
        problems.append(
            f"No event of {name} comes after --effect-from and by --effect-until, so there "
            "would be no effect. Give them in the unit of its time."
        )
    return problems


def count_steps(effect: Effect, cells: Cells, number: int, moves: bool = False) -> float:
    """Roughly the rows of sql/injection/apply_counts.sql that large counts make, or if rates have
    shifted, that all counts make in a period."""
    if "counts" not in effect.rules:
        return 0.0
    records, y, exposure = pl.col("records"), pl.col("y"), pl.col("exposure")
    values = cells.outcomes.filter(outcome=number).join(cells.table, on="cell")
    rate = ((records * y).sum() / (records * exposure).sum()).over("cluster")
    steps = float(values.select((12 + 8 * y.sqrt()).sum()).item()) if moves else 0.0
    for size in effect.all_sizes:
        ratio = size ** pl.col("strength")
        if effect.type.size == "removed":
            ratio = 1 - size * pl.col("strength")
        change = pl.when(ratio < 1).then((1 - ratio) * y).otherwise((ratio - 1) * rate * exposure)
        steps += values.select(16 * change.filter(change > 10).unique().sqrt().sum()).item()
    return steps
