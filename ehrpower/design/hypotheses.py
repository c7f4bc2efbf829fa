"""What a trial tests. `results.decisions` holds each replicate's estimates against it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hypotheses:
    """The null hypothesis is that the contrast is 0, and the test is two-sided."""

    contrast: tuple[float, ...]
    """A weight for each of the schedule's conditions. (1,) is the only one against control."""
    alpha: float
