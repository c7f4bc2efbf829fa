"""Designs: the periods of a trial, and which arm is treated in each."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.study.model import Study, multiplier


@dataclass(frozen=True)
class Design:
    multipliers: tuple[Fraction, ...]
    """One for each period."""
    terms: Floats
    """(arms, periods, terms): the design's columns of the model matrix. The last is `treated`."""
    randomized_on: int
    """The period whose records the randomization may use."""
    sizes: tuple[int, ...] | None = None
    """The records to draw from each stratum, where those are fixed."""

    def multiplier(self, period: int, stratum: int, records: int) -> Fraction:
        return Fraction(self.sizes[stratum], records) if self.sizes else self.multipliers[period]

    @property
    def treated(self) -> Floats:
        """(arms, periods)"""
        return self.terms[:, :, -1]


def baseline(study: Study) -> Design:
    """A baseline period with nobody treated, then an intervention period with arm 1 treated."""
    terms = [[[arm, period, arm * period] for period in (0, 1)] for arm in (0, 1)]
    multipliers = multiplier(study, "baseline"), multiplier(study, "intervention")
    return Design(multipliers, np.array(terms, np.float64), randomized_on=0)


def two_sample(study: Study) -> Design:
    """One period, in which each arm is one stratum."""
    return Design((Fraction(1),), np.array([[[0.0]], [[1.0]]]), randomized_on=0, sizes=study.sizes)


DESIGNS: dict[str, Callable[[Study], Design]] = {"baseline": baseline, "two-sample": two_sample}
