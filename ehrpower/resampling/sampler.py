"""Draws, randomizes and injects batches of replicates, in a DuckDB of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.database.files import in_memory
from ehrpower.database.gateway import Database
from ehrpower.design.randomization import Randomization
from ehrpower.design.schedules import Design
from ehrpower.extract.cells import Cells
from ehrpower.resampling.batch import Batch
from ehrpower.resampling.effects import RANDOM_RULES, effects_frame, rules_of
from ehrpower.resampling.rates import starting_rates
from ehrpower.study.model import Outcome

# Raise this with any change that gives a seed other draws, and the test that pins them.
SAMPLER_VERSION = 2


@dataclass(frozen=True)
class Trial:
    """Everything that decides the data of a replicate."""

    cells: Cells
    design: Design
    randomization: Randomization
    outcomes: Sequence[Outcome]
    """With their settings spelled out."""
    seed: int

    @cached_property
    def multipliers(self) -> dict[tuple[int, int], Fraction]:
        """By period and stratum."""
        return {
            (period, stratum): self.design.multiplier(period, stratum, records)
            for period in range(len(self.design.multipliers))
            for stratum, records in enumerate(self.cells.stratum_sizes)
        }


class Sampler:
    """Use from one thread at a time. Its tables hold the batch that was drawn last."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._database = database = in_memory(threads=1)
        multipliers = pl.DataFrame(
            [(*at, *value.as_integer_ratio()) for at, value in trial.multipliers.items()],
            {
                "period": pl.Int32,
                "stratum": pl.Int32,
                "numerator": pl.Int64,
                "denominator": pl.Int64,
            },
            orient="row",
        )
        schedule = pl.DataFrame(
            [(*at, bool(treated)) for at, treated in np.ndenumerate(trial.design.treated)],
            {"arm": pl.Int32, "period": pl.Int32, "treated": pl.Boolean},
            orient="row",
        )
        with database.seeing(
            given_cells=trial.cells.table,
            given_outcomes=trial.cells.outcomes,
            given_multipliers=multipliers,
            given_schedule=schedule,
        ):
            database.run("sampling/cells")
        database.run("random/macros")
        database.run("random/ladders")
        database.run("sampling/quotas")
        database.run("sampling/poisson_ladders")
        database.run("sampling/stratum_ladders")

        self._rules = self._prepare_effects()

    def draw(self, replicates: range) -> Batch:
        self._resample(replicates)
        arms = self._randomize(replicates)
        self._inject()
        return Batch(
            replicates,
            periods=len(self._trial.design.multipliers),
            cells=len(self._trial.cells.table),
            weights=self._database.frame("sampling/fetch_weights"),
            arms=arms,
            changes=self._database.frame("injection/fetch_changes"),
        )

    def _prepare_effects(self) -> dict[str, list[int]]:
        """Returns the outcomes that each rule applies to."""
        database, outcomes = self._database, self._trial.outcomes
        rules: dict[str, list[int]] = {}
        for number, outcome in enumerate(outcomes):
            for rule in rules_of(outcome):
                rules.setdefault(rule, []).append(number)
        survival = [number for number, own in enumerate(outcomes) if own.type == "survival"]
        with database.seeing(given_effects=effects_frame(outcomes)):
            totals = database.frame(
                "injection/totals", survival=survival, redrawn=rules.get("redraw", [])
            )
        with database.seeing(given_rates=starting_rates(totals, outcomes)):
            database.run("injection/doses")
        for rule, numbers in rules.items():
            database.run(f"injection/rules/{rule}", outcomes=numbers)
        return rules

    def _resample(self, replicates: range) -> None:
        database = self._database
        first, last = replicates[0], replicates[-1]
        database.run("random/streams", seed=self._trial.seed, first=first, last=last)
        database.run("sampling/start")
        for attempt in count(1):  # About five in six samples pass each time.
            database.run("sampling/draw_poisson", attempt=attempt)
            if database.frame("sampling/accept", attempt=attempt).item() == 0:
                break
        database.run("sampling/weights")

    def _randomize(self, replicates: range) -> Ints:
        arms = self._trial.randomization(_Known(self._database, self._trial, replicates))
        with self._database.seeing(given_arms=arms_frame(replicates, arms)):
            self._database.run("randomization/arms")
        return arms

    def _inject(self) -> None:
        self._database.run("injection/hits")
        self._database.run("injection/changes")
        for rule, statement in RANDOM_RULES.items():
            if rule in self._rules:
                self._database.run(statement)


def arms_frame(replicates: range, arms: Ints) -> pl.DataFrame:
    """`replicate`, `cluster` and `arm`."""
    replicate, cluster = np.indices(arms.shape, np.int32).reshape(2, -1)
    return pl.DataFrame(
        {"replicate": replicate + replicates.start, "cluster": cluster, "arm": arms.ravel()}
    )


@dataclass(frozen=True)
class _Known:
    """Answers a randomization's questions about the batch."""

    database: Database
    trial: Trial
    replicates: range

    def sizes_and_rates(self) -> tuple[Floats, Floats]:
        period = self.trial.design.randomized_on
        summaries = self.database.frame("randomization/summaries", period=period)
        replicate, cluster, *values = (column.to_numpy() for column in summaries)
        known = np.zeros((2, len(self.replicates), self.trial.cells.clusters))
        known[:, replicate - self.replicates.start, cluster] = values
        return known[0], known[1]

    def uniforms(self, draws: int) -> Floats:
        clusters = self.trial.cells.clusters
        frame = self.database.frame("randomization/uniforms", draws=draws, clusters=clusters)
        return frame["u"].to_numpy().reshape(draws, len(self.replicates), clusters)
