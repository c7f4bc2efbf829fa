"""The records and events that each arm expects in each period: the means of the replicates.

It follows sql/sampling/ and sql/injection/rules/ with each draw replaced by its mean. It leaves out
drift and posterior draws, which move clusters' rates about and keep their mean nearly as it was.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import polars as pl

from ehrpower.arrays import Floats
from ehrpower.outcomes.effects import Effect, without_effect
from ehrpower.plan import Plan
from ehrpower.report.trial_line import Simulated, line_of
from ehrpower.results.records import EXPECTED_COLUMNS, has_even_chances
from ehrpower.simulation.rates import starting_rates
from ehrpower.simulation.trial import Trial
from ehrpower.study.fields import NO_DRIFT, REPLAY
from ehrpower.study.model import Outcome
from ehrpower.study.outcomes import outcomes_of, with_outcomes


def expected_rows(plan: Plan) -> list[dict[str, Any]]:
    """Those of the table `expected`: of the resampled trial, unless there is only a replay."""
    is_known = plan.parts and has_even_chances(plan.study, plan.trial.schedule)
    return _rows(plan.parts[0].trial, outcomes_of(plan.study)) if is_known else []


def planned_line(plan: Plan) -> str:
    """The trial in one line, as `trial_line` gives it for a stored run."""
    study = with_outcomes(plan.study, [without_effect(own) for own in outcomes_of(plan.study)])
    rows = _rows(plan.of(study).parts[0].trial, outcomes_of(study)) if plan.parts else []
    expected, clusters = pl.DataFrame(rows, EXPECTED_COLUMNS), plan.trial.clusters
    return line_of(Simulated(study, plan.trial.schedule, clusters, expected, {}))


def _rows(trial: Trial, outcomes: list[Outcome]) -> list[dict[str, Any]]:
    schedule, weights, staying = trial.schedule, _weights(trial), trial.schedule.staying.tolist()
    places: list[tuple[int, int, float | None, float, Floats]] = []
    for arm, period in np.argwhere(schedule.observed).tolist():
        if schedule.sizes:  # Each of two samples is drawn from a group of its own.
            is_own = trial.cells.table["cluster"].to_numpy() == arm
            places.append((arm, period, None, 1.0, weights[period] * is_own))
        else:
            count = staying[period] * trial.clusters * schedule.shares[arm] / sum(schedule.shares)
            places.append((arm, period, count, count / trial.cells.clusters, weights[period]))

    rows, drift = [], REPLAY if trial.observed else NO_DRIFT
    for number, asked in enumerate(outcomes):
        outcome = _Outcome(trial, number)
        for size in outcome.effect.sizes:
            events = cache(lambda shares, own=outcome, size=size: own.events(size, shares))
            for arm, period, clusters, copies, drawn in places:
                each = events(tuple(schedule.acting[arm, period]))
                rows.append(
                    {"outcome": asked.name, "effect": size, "arm": arm + schedule.first_arm}
                    | {"period": period, "clusters": clusters}
                    | {"records": copies * float(drawn.sum())}
                    | {"events": None if each is None else copies * float(drawn @ each)}
                    | {"effect_type": asked.effect_type, "drift": drift}
                )
    return rows


def _weights(trial: Trial) -> list[Floats]:
    """For each period, each cell's mean weight in a trial cluster that is drawn from its own."""
    cells, periods = trial.cells, range(trial.schedule.periods)
    stratum, units = (cells.sampled[key].to_numpy() for key in ("stratum", "units"))

    def by_cell(drawn: Floats) -> Floats:
        return cells.patients.by_cell(drawn, len(cells.table)) if cells.patients else drawn

    @cache
    def resampled(quotas: tuple[int, ...]) -> Floats:
        return by_cell(units * np.take(quotas, stratum) / np.take(cells.stratum_sizes, stratum))

    if not trial.observed:
        return [resampled(tuple(trial.quotas[period])) for period in periods]
    real = (trial.observed.units.filter(period=period) for period in periods)
    return [
        by_cell(np.bincount(own["cell"], own["units"], len(units)).astype(float)) for own in real
    ]


@dataclass(frozen=True)
class _Outcome:
    """Arrays are by cell."""

    trial: Trial
    number: int

    @property
    def effect(self) -> Effect:
        return self.trial.outcomes[self.number].effect

    def events(self, size: float, shares: tuple[float, ...]) -> Floats | None:
        """In one record, where each condition acts with this share. None if it is not known."""
        effect, y, strength = self.effect, self.column("y"), self.column("strength")
        if not self.trial.outcomes[self.number].family.has_events:
            return None
        if not any(shares):
            return y
        if not set(effect.rules) <= _CHANGES.keys():
            return None
        sizes = effect.by_condition(size, self.trial.schedule.conditions)
        mix: dict[str, Any] = effect.combined(sizes, shares)
        ratio = mix["ratio"] ** strength
        for removed in mix["removed_by_each"]:
            ratio = ratio * np.maximum(1 - removed * strength, 0)
        change = sum(_CHANGES[rule](self, ratio) for rule in effect.rules) * (strength > 0)
        return np.asarray(y + effect.share_of_clusters * effect.share_of_records * change)

    def column(self, name: str) -> Floats:
        return self._values[name].to_numpy()

    def target(self, ratio: Floats) -> Floats:
        odds = 1 - self.rate + ratio * self.rate if self.effect.type.is_of_odds else 1.0
        return _share(ratio * self.rate, odds)

    def hazard(self, times: Floats | float) -> Floats:
        """The pooled Nelson-Aalen cumulative hazard."""
        steps, cumulated = self._hazard_steps
        return np.asarray(cumulated[np.searchsorted(steps, times, side="right")])

    @cached_property
    def rate(self) -> Floats:
        """What the effect starts from, in the cell's band of its cluster."""
        family, size = self.trial.outcomes[self.number].family, self.column("exposure")
        planned = self.trial.cells.planned_records
        cells = self._values.select(
            "band",
            cluster=self.trial.cells.table["cluster"],
            outcome=0,
            y=planned * self.column("y"),
            size=planned * (self.hazard(size) if family.is_timed else size),
        )
        keys = ["outcome", "cluster", "band"]
        counted = (
            cells.filter(self.column("strength") > 0) if "redraw" in self.effect.rules else cells
        )
        rates = starting_rates(counted.group_by(keys).sum().sort(keys), [family.link])
        joined = cells.join(rates.select(*keys, "rate"), keys, "left", maintain_order="left")
        return joined["rate"].fill_null(0).to_numpy()

    @cached_property
    def _values(self) -> pl.DataFrame:
        return self.trial.cells.outcomes.filter(outcome=self.number)

    @cached_property
    def _hazard_steps(self) -> tuple[Floats, Floats]:
        """The times, and the cumulative hazard before the first and after each."""
        times, at = np.unique(self.column("exposure"), return_inverse=True)
        records = self.trial.cells.table["records"].to_numpy()
        at_risk = np.bincount(at, records)[::-1].cumsum()[::-1]
        return times, np.append(0, np.cumsum(np.bincount(at, records * self.column("y")) / at_risk))


def _thin(own: _Outcome, ratio: Floats) -> Floats:
    time = own.column("exposure")
    is_reached = (time > own.effect.effect_from) & (time <= own.effect.effect_until)
    return np.asarray(own.column("y") * np.minimum(ratio - 1, 0) * is_reached)


def _hazard(own: _Outcome, ratio: Floats) -> Floats:
    if ratio.max() <= 1:
        return np.zeros(len(ratio))
    until = own.hazard(np.minimum(own.column("exposure"), own.effect.effect_until))
    span = np.maximum(until - own.hazard(own.effect.effect_from), 0)
    return np.asarray((own.column("y") - 1) * np.expm1(-np.maximum(ratio - 1, 0) * own.rate * span))


def _counts(own: _Outcome, ratio: Floats) -> Floats:
    return (ratio - 1) * np.where(ratio < 1, own.column("y"), own.rate * own.column("exposure"))


def _flip(own: _Outcome, ratio: Floats) -> Floats:
    rise = own.target(ratio) - own.rate
    gained, lost = _share(np.maximum(rise, 0), 1 - own.rate), _share(np.minimum(rise, 0), own.rate)
    return np.where(own.column("y") == 0, gained, lost)


def _redraw(own: _Outcome, ratio: Floats) -> Floats:
    return np.asarray((own.target(ratio) - own.column("y")) * ((own.rate > 0) & (own.rate < 1)))


def _share(top: Floats, bottom: Floats | float) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(top)), where=np.greater(bottom, 0)))


# A file of sql/injection/rules/ -> the mean change that it makes to a record's events.
_CHANGES: dict[str, Callable[[_Outcome, Floats], Floats]] = {
    "thin": _thin,
    "hazard": _hazard,
    "counts": _counts,
    "flip": _flip,
    "redraw": _redraw,
}
