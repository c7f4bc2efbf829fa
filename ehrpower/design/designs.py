"""The named designs. Each is a shorthand for a schedule, and a line in `catalogue`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ehrpower.catalogue import DESIGNS
from ehrpower.design.schedule import Schedule
from ehrpower.design.units import CLUSTERS, RECORDS, Unit
from ehrpower.errors import EhrpowerError
from ehrpower.study.lengths import multiplier
from ehrpower.study.model import Study

Matrix = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Design:
    matrix: Matrix | Callable[[Study], Matrix]
    """A row for each arm and a column for each period: 0 for control, 1 for treated, or a share of
    the effect in between."""
    arm_terms: bool = False
    """Whether the model has a term for the arm, beside those for the period and the treatment."""
    settings: tuple[str, ...] = ()
    """The keys of a study that it heeds, among those that only some designs do."""
    unit: Unit = CLUSTERS


def _wedge(study: Study) -> Matrix:
    if not study.steps:
        raise EhrpowerError(
            "--design stepped-wedge needs --steps, the number of times that clusters cross over."
        )
    periods = range(study.steps + 1)
    return [[period >= step for period in periods] for step in periods[1:]]


BASELINE = Design([[0, 0], [0, 1]], arm_terms=True)
PARALLEL = Design([[0], [1]], settings=("posterior",))
CROSSOVER = Design([[0, 1], [1, 0]])
STEPPED_WEDGE = Design(_wedge, settings=("steps",))
TWO_SAMPLE = Design([[0], [1]], unit=RECORDS)


def schedule_of(study: Study) -> Schedule:
    design = DESIGNS[study.design]
    treated = np.array(design.matrix(study) if callable(design.matrix) else design.matrix, float)
    if treated.ndim != 2 or not 0 <= treated.min() < treated.max() <= 1:
        raise ValueError(f"{study.design!r} is no matrix of arms by periods, from 0 to 1.")
    arms, periods = treated.shape
    lengths = [multiplier(study, "intervention")] * periods
    schedule = Schedule(treated[..., np.newaxis], tuple(lengths), (1,) * arms, design.arm_terms)
    if schedule.has_baseline:
        lengths[0] = multiplier(study, "baseline")
    is_between_clusters = design.unit is CLUSTERS and not schedule.compares_within_clusters
    return replace(
        schedule,
        multipliers=tuple(lengths),
        shares=_shares(schedule, study.allocation or "1:1"),
        draws_posterior=is_between_clusters and study.posterior is not False,
        sizes=study.sizes,
    )


def _shares(schedule: Schedule, allocation: str) -> tuple[int, ...]:
    shares, arms = tuple(map(int, allocation.split(":"))), schedule.arms
    if shares == (1, 1):
        return (1,) * arms
    if len(shares) != arms:
        each = f"one for each {'step' if schedule.is_stepped else 'arm'}, in order"
        order = "treated to control" if schedule.lists_treated_first else each
        raise EhrpowerError(
            f"--allocation is {allocation}, but this design takes {arms} numbers: {order}."
        )
    return shares[::-1] if schedule.lists_treated_first else shares
