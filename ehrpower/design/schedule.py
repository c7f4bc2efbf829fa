"""A schedule says which arm is treated in which period. All else about a design follows from it.

A stepped wedge with two steps, for example, has a row for each arm and a column for each period:

    0 1 1
    0 0 1
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ehrpower.arrays import Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    intensities: Floats
    """(arms, periods, conditions): the share of each condition's effect that acts, from 0 to 1."""
    multipliers: tuple[Fraction, ...]
    """Each period's length over the extract's."""
    shares: tuple[int, ...]
    """Each arm's share of the clusters, in lowest terms."""
    arm_terms: bool = False
    """Whether the model has a term for the arm."""
    draws_posterior: bool = False
    """Whether clusters' true rates are drawn, as nothing cancels the noise in the extract's."""
    sizes: tuple[int, ...] | None = None
    """The records to draw for each arm, where those are fixed in place of the periods' lengths."""

    @property
    def arms(self) -> int:
        return len(self.intensities)

    @property
    def periods(self) -> int:
        return len(self.multipliers)

    @cached_property
    def treated(self) -> Floats:
        """(arms, periods): above 0 where any condition acts."""
        return np.asarray(self.intensities.sum(axis=2))

    @cached_property
    def terms(self) -> Floats:
        """(arms, periods, terms): the design's columns of the model matrix. They are the arm if
        that has terms, the period, and last the conditions, whose coefficients are tested."""
        arm, period = np.indices(self.treated.shape)
        arms, periods = np.eye(self.arms)[arm, 1:], np.eye(self.periods)[period, 1:]
        return np.concatenate([*[arms] * self.arm_terms, periods, self.intensities], axis=2)

    @property
    def has_baseline(self) -> bool:
        """Whether it starts with a period in which nobody is treated. Clusters are then randomized
        on that period's records, and otherwise on the extract's."""
        return not self.treated[:, 0].any()

    @property
    def intervention_periods(self) -> int:
        return self.periods - self.has_baseline

    @property
    def compares_within_clusters(self) -> bool:
        """If not, drift is just more variation between clusters, and misleads no analysis."""
        return bool(np.diff(self.treated).any())

    @property
    def is_stepped(self) -> bool:
        """Whether one more arm starts treatment in each period after the first."""
        return np.array_equal(self.treated, np.triu(np.ones((self.arms, self.arms + 1)), 1))

    @property
    def is_crossover(self) -> bool:
        return np.array_equal(self.treated, [[0, 1], [1, 0]])

    @property
    def lists_treated_first(self) -> bool:
        """Whether an allocation's numbers go against the order of the arms, as protocols put the
        treated arm first in 2:1."""
        return self.is_crossover or (self.arms == 2 and not self.treated[0].any())

    @property
    def first_arm(self) -> int:
        """What users call the first row. The steps of a wedge count from 1."""
        return int(self.is_stepped)
