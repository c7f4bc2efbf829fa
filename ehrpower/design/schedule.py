"""A schedule says which arm has which condition in which period. All else about a design follows.

A stepped wedge with three steps and an unobserved transition, for example, has a row for each arm
and a column for each period:

    0 . 1 1 1
    0 0 . 1 1
    0 0 0 . 1
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats, Ints
from ehrpower.design.contrasts import Contrast, contrasts_of
from ehrpower.design.terms import Terms, is_estimable, terms_of, with_intercept
from ehrpower.study.conditions import TREATED, entry_text

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Schedule:
    conditions: tuple[str, ...]
    intensities: Floats
    """(arms, periods, conditions): the share of each condition that is planned, from 0 to 1."""
    observed: Mask
    """(arms, periods): whether there are records."""
    multipliers: tuple[Fraction, ...] = ()
    """Each period's length over the extract's."""
    shares: tuple[int, ...] = ()
    """Each arm's share of the clusters, in lowest terms."""

    contrasts: tuple[Contrast, ...] = ()
    arm_terms: bool = False
    """Whether the model has a term for the arm."""
    is_time_averaged: bool = False
    """Whether a condition has a term for each period of exposure, whose mean is its effect."""

    uptake: tuple[float, ...] = (1.0,)
    carryover: float = 0.0
    dropout: float = 0.0
    """These three happen in the trial, and the analysis does not know of them."""

    allows_posterior: bool = False
    sizes: tuple[int, ...] | None = None
    """The records to draw for each arm, where those are fixed in place of the periods' lengths."""
    first_arm: int = 0
    """What users call the first row."""

    @property
    def arms(self) -> int:
        return len(self.observed)

    @property
    def periods(self) -> int:
        return int(self.observed.shape[1])

    def entries(self, shares: Floats | None = None) -> list[list[str]]:
        """The matrix as a study writes it, by default of its `intensities`."""

        def text(each: list[float], is_observed: bool) -> str:
            given = {name: own for name, own in zip(self.conditions, each, strict=True) if own}
            return entry_text(given if is_observed else None)

        shares = self.intensities if shares is None else shares
        rows = zip(shares.tolist(), self.observed.tolist(), strict=True)
        return [list(map(text, *row)) for row in rows]

    @property
    def names_conditions(self) -> bool:
        return self.conditions != (TREATED,)

    @cached_property
    def treated(self) -> Floats:
        """(arms, periods): above 0 where any condition is planned."""
        return np.asarray(self.intensities.max(axis=2))

    @cached_property
    def exposures(self) -> Ints:
        """Like `intensities`: 1 in an arm's first period with a condition, 2 in its second, and so
        on, whether or not they are in a row. It is 0 where the arm does not have the condition."""
        has = self.intensities > 0
        return np.asarray(has.cumsum(axis=1) * has, np.int32)

    @cached_property
    def acting(self) -> Floats:
        """Like `intensities`: the share of each effect that the records really get."""
        shares = self.intensities * np.take(self.uptake, self.exposures - 1, mode="clip")
        has_stopped = self.intensities[:, 1:] == 0
        shares[:, 1:] += self.carryover * shares[:, :-1] * has_stopped
        return np.asarray(shares * self.observed[..., np.newaxis])

    @property
    def staying(self) -> Floats:
        """The chance that a cluster is still in the trial in each period."""
        first = int(self.has_baseline)
        after = np.arange(1, self.periods + 1) - first
        return 1 - self.dropout * after / (self.periods - first)

    @cached_property
    def model(self) -> Terms:
        columns, means = self._condition_columns(self.is_time_averaged)
        contrasts = [own.weights @ means for own in self.contrasts]
        return terms_of(self._fixed(self.arm_terms), columns, contrasts, self.observed)

    @property
    def terms(self) -> Floats:
        """(arms, periods, terms): the design's columns of the model matrix."""
        return self.model.columns

    def can_estimate(self, contrast: Contrast, within_clusters: bool = False) -> bool:
        """Under the study's model, or from the changes within clusters alone."""
        columns, means = self._condition_columns(self.is_time_averaged)
        fixed = with_intercept(self._fixed(self.arm_terms or within_clusters))
        return is_estimable(contrast.weights @ means, columns[self.observed], fixed[self.observed])

    def estimable_contrasts(self) -> list[str]:
        """The names of all the contrasts of one or two conditions that it can estimate."""
        pairs = (f"{second}-{first}" for first, second in combinations(self.conditions, 2))
        every = contrasts_of([*self.conditions, *pairs], self.conditions)
        return [own.name for own in every if self.can_estimate(own)]

    def can_spare(self, arm: int, by_exposure: bool = False) -> bool:
        """Whether the other arms alone could estimate every contrast, if need be with a term for
        each period of exposure."""
        rows = self.observed & (np.arange(self.arms) != arm)[:, np.newaxis]
        columns, means = self._condition_columns(by_exposure)
        fixed = with_intercept(self._fixed(self.arm_terms))
        weights = np.vstack([own.weights @ means for own in self.contrasts])
        return is_estimable(weights, columns[rows], fixed[rows])

    @cached_property
    def between_clusters(self) -> tuple[Contrast, ...]:
        """The contrasts that rest on differences between clusters alone."""
        return tuple(own for own in self.contrasts if not self.can_estimate(own, True))

    @property
    def draws_posterior(self) -> bool:
        """Whether clusters' true rates are drawn, as nothing cancels the noise in the extract's."""
        return self.allows_posterior and bool(self.between_clusters)

    def _fixed(self, arm_terms: bool) -> Floats:
        """The terms of the arm and of each period that has records, but for the first of each."""
        arm, period = np.indices(self.observed.shape)
        arms = np.eye(self.arms)[arm, 1:]
        periods = np.eye(self.periods)[:, self.observed_periods[1:]][period]
        return np.concatenate([*[arms] * arm_terms, periods], axis=2)

    def _condition_columns(self, by_exposure: bool) -> tuple[Floats, Floats]:
        """The columns, and (conditions, columns): the weights that give each condition's effect."""
        if not by_exposure:
            return self.intensities, np.eye(len(self.conditions))
        counts = self.exposures.max(axis=(0, 1))
        owner = np.repeat(range(len(counts)), counts)
        exposure = np.concatenate([np.arange(1, count + 1) for count in counts])
        columns = self.intensities[..., owner] * (self.exposures[..., owner] == exposure)
        return columns, np.eye(len(counts))[:, owner] / counts[:, np.newaxis]

    @property
    def observed_periods(self) -> list[int]:
        """Those in which some arm has records."""
        return [int(period) for period in np.flatnonzero(self.observed.any(axis=0))]

    @property
    def observes_arms_alike(self) -> bool:
        return bool((self.observed == self.observed[0]).all())

    @property
    def has_baseline(self) -> bool:
        """Whether it starts with a period in which every arm is observed and control. Clusters are
        then randomized on that period's records, and otherwise on the extract's."""
        return bool(self.observed[:, 0].all() and not self.treated[:, 0].any())

    @property
    def intervention_periods(self) -> list[int]:
        """Those after any baseline that have records."""
        return self.observed_periods[self.has_baseline :]

    @property
    def compares_within_clusters(self) -> bool:
        """If not, drift is just more variation between clusters, and misleads no analysis."""
        rows = zip(self.intensities, self.observed, strict=True)
        return any(np.ptp(own[seen], axis=0).any() for own, seen in rows)

    @property
    def is_stepped(self) -> bool:
        """Whether one more arm starts treatment in each period after the first."""
        return self._is(np.triu(np.ones((self.arms, self.arms + 1)), 1))

    @property
    def is_crossover(self) -> bool:
        return self._is(np.array([[0, 1], [1, 0]]))

    def _is(self, matrix: Floats) -> bool:
        is_plain = len(self.conditions) == 1 and bool(self.observed.all())
        return is_plain and np.array_equal(self.treated, matrix)

    @property
    def lists_treated_first(self) -> bool:
        """Whether an allocation's numbers go against the order of the arms, as protocols put the
        treated arm first in 2:1."""
        return self.is_crossover or (self.arms == 2 and not self.treated[0].any())
