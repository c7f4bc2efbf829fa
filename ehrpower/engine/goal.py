"""How far a run goes: to a number of replicates, or until its intervals are narrow enough."""

from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass
from math import ceil

import polars as pl

from ehrpower.results.records import BatchResult
from ehrpower.results.tallies import add_fits, clopper_pearson, with_power
from ehrpower.study.fields import MAX_REPLICATES
from ehrpower.study.model import Study

# A precision is tested only at multiples of this, so that batches and interruptions cannot move
# the stopping point.
STEP = 100
KEYS = ("replicates", "precision")

_HALF_WIDTH = ((pl.col("ci_high") - pl.col("ci_low")) / 2).fill_null(0)


@dataclass(frozen=True)
class Goal:
    replicates: int
    """With a precision, the most that it runs."""
    precision: float | None = None

    def is_precise(self, tallies: pl.DataFrame) -> bool:
        return self.precision is not None and widest(tallies) <= self.precision

    def stops_at(self, done: int, tallies: pl.DataFrame | None) -> bool:
        if done >= self.replicates:
            return True
        return done % STEP == 0 and tallies is not None and self.is_precise(tallies)

    def wanted(self, tallies: pl.DataFrame | None, result: BatchResult) -> BatchResult:
        """The batch that follows `tallies`, without any replicates past the stopping point."""
        for done in result.replicates[:-1] if self.precision else ():
            if done % STEP == 0:
                part = result.up_to(done)
                if self.is_precise(add_fits(tallies, part.fits)):
                    return part
        return result

    def expected(self, done: int, tallies: pl.DataFrame | None) -> int:
        """Roughly where it will stop, as half-widths fall with the root of the replicates."""
        if self.precision is None or tallies is None or done < STEP:
            return max(self.replicates, done)
        needed = max(done * (widest(tallies) / self.precision) ** 2, done)
        return max(min(STEP * ceil(needed / STEP), self.replicates), done)

    def was_met_before(self, done: int, history: pl.DataFrame) -> bool:
        """`history` has the rows of sql/results/running_tallies.sql."""
        steps = with_power(history).group_by("replicates").agg(width=_HALF_WIDTH.max())
        return bool(((steps["replicates"] < done) & (steps["width"] <= self.precision)).any())

    def shortfall(self, done: int, tallies: pl.DataFrame) -> list[str]:
        """A warning, if the run ended without its precision."""
        if self.precision is None or self.is_precise(tallies):
            return []
        return [
            f"--precision {self.precision:g} was not reached: --replicates stopped the run at "
            f"{done:,}, where the widest interval's half-width is {widest(tallies):.3g}. It can "
            f"take {worst_case(self.precision):,}: raise replicates or leave it out, and --resume."
        ]


def goal_of(study: Study, from_file: Collection[str], earlier: Study | None = None) -> Goal:
    """`study` is as the user gave it, with the keys `from_file` read from a study file. `earlier`
    is that of a run to continue: a flag replaces its goal, but a file can only raise it."""
    given = study.model_fields_set & {key for key in KEYS if getattr(study, key)}
    flagged = given - set(from_file)
    goal = Goal(study.replicates)
    if study.precision:
        is_capped = "replicates" in (flagged if "precision" in flagged else given)
        cap = study.replicates if is_capped else MAX_REPLICATES
        goal = Goal(min(cap, worst_case(study.precision)), study.precision)
    if earlier and not flagged and (not given or earlier.replicates > goal.replicates):
        return Goal(earlier.replicates, earlier.precision)
    return goal


def widest(tallies: pl.DataFrame) -> float:
    """The largest half-width. A scenario in which every fit failed has no interval to wait for."""
    return float(with_power(tallies).select(_HALF_WIDTH.max()).item())


def worst_case(precision: float) -> int:
    """The replicates that a power of a half needs, whose interval is the widest."""

    def suffices(replicates: int) -> bool:
        low, high = clopper_pearson(replicates // 2, replicates)
        return bool((high - low) / 2 <= precision)

    counts = range(STEP, MAX_REPLICATES + 1, STEP)
    return counts[bisect_left(counts, True, key=suffices)]
