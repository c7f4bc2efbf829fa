"""Runs the injection SQL: first to shift clusters' true rates, and then for the effects."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, fragment, identifier
from ehrpower.simulation.batch import NO_CHANGES, Draws, arms_frame, in_order
from ehrpower.simulation.rates import starting_levels, starting_rates
from ehrpower.simulation.trial import Drift, Path, Trial
from ehrpower.simulation.true_rates import NO_COVARIATES, Spread, spread_of, targets_frame

# The rules whose changed copies take random values -> the statement that draws those.
RANDOM_RULES = {rule: f"injection/apply_{rule}" for rule in ("counts", "hazard", "levels")}


class Injector:
    """Works on a sampler's tables."""

    def __init__(self, database: Database, trial: Trial) -> None:
        self._database, self._trial = database, trial
        self._has_shifted, self._digits = False, 1
        overlaps = any(sum(map(bool, shares)) > 1 for shares in trial.mixes)
        self._spared = fragment(f"injection/spared_by_{'all' if overlaps else 'one'}")
        self._effect_rules = _by_rule(own.effect.rules for own in trial.outcomes)
        self._shift_rules = _by_rule(own.family.rate_shift_rules for own in trial.outcomes)
        database.run("rate_shift/start")
        with database.seeing(given_effects=_effects_frame(trial)):
            redrawn = self._effect_rules.get("redraw", [])
            totals = database.frame("injection/totals", redrawn=redrawn)
        links = [own.family.link for own in trial.outcomes]
        with database.seeing(given_rates=starting_rates(totals, links)):
            database.run("injection/rates")
        if ordinal := self._effect_rules.get("levels"):
            levels = pl.concat(starting_levels(trial.cells, number) for number in ordinal)
            with database.seeing(given_levels=levels):
                database.run("injection/levels")

    def sizes(self, outcome: int) -> pl.DataFrame:
        """The cells, each with one record's `y`, as its link scores it, and `size`."""
        cells = self._database.frame("rate_shift/cell_sizes", outcome=outcome)
        link = self._trial.outcomes[outcome].family.link
        return cells.with_columns(y=link.scores(cells["y"].to_numpy(), cells["records"].to_numpy()))

    def shift_rates(self, draws: Draws, drift: Drift) -> pl.DataFrame:
        """Returns the changes that all effects share."""
        database, schedule = self._database, self._trial.schedule
        had_shifted, self._has_shifted = self._has_shifted, drift.moves or schedule.draws_posterior
        if had_shifted:
            database.run("rate_shift/start")
        if not self._has_shifted:
            return NO_CHANGES.drop("variant")
        self._copy_in(draws.weights)
        outcomes, targets = len(self._spreads), []
        frame = database.frame("rate_shift/uniforms", outcomes=outcomes, draws=schedule.periods + 1)
        uniforms = frame["u"].to_numpy().reshape(outcomes, *draws.sources.shape, -1)
        for n, spread in enumerate(self._spreads):
            path = drift.paths[n] if drift.paths else Path(np.zeros((schedule.periods,) * 2))
            own = targets_frame(spread, draws, uniforms[n], schedule.draws_posterior, path)
            targets.append(own.with_columns(outcome=pl.lit(n, pl.Int32)))
        with database.seeing(given_targets=pl.concat(targets, how="diagonal")):
            database.run("rate_shift/targets")
        with database.seeing(given_changes=self._inject("applied_shifts", self._shift_rules)):
            censors_at_event = self._trial.censors_at_event
            return in_order(database.frame("rate_shift/changes", censors_at_event=censors_at_event))

    def inject_effects(self, draws: Draws, arms: Ints) -> pl.DataFrame:
        """Returns each effect's own changes."""
        if not self._has_shifted:
            is_treated = self._trial.schedule.acting[arms].any(axis=3)
            self._copy_in(draws.weights_of(np.asarray(is_treated), self._changeable))
        copies = identifier("shifted_copies" if self._has_shifted else "drawn_copies")
        with self._database.seeing(given_arms=arms_frame(draws.replicates, arms)):
            self._database.run("injection/applied_effects", cell_copies=copies, spared=self._spared)
        return in_order(self._inject("applied_effects", self._effect_rules))

    def _copy_in(self, weights: pl.DataFrame) -> None:
        self._digits = -(-int(weights["weight"].to_numpy().max(initial=1)).bit_length() // 5)
        with self._database.seeing(given_weights=weights):
            self._database.run("injection/weights")

    @cached_property
    def _changeable(self) -> Ints:
        """The cells that some effect can change."""
        trial = self._trial
        y = trial.cells.outcomes["y"].to_numpy().reshape(len(trial.outcomes), -1)
        if all(own.effect.only_removes_events for own in trial.outcomes):
            return np.flatnonzero((y > 0).any(axis=0)).astype(np.int32)
        return np.arange(y.shape[1], dtype=np.int32)

    @cached_property
    def _spreads(self) -> list[Spread]:
        trial = self._trial
        covariates = trial.cells.covariates if trial.schedule.draws_posterior else NO_COVARIATES
        return [
            spread_of(self.sizes(n), own.family, covariates, trial.cells.patients)
            for n, own in enumerate(trial.outcomes)
        ]

    def _inject(self, view: str, rules: dict[str, list[int]]) -> pl.DataFrame:
        """From the view of what is applied to the changes that it makes."""
        database, applied = self._database, identifier(view)
        each = (
            fragment(f"injection/rules/{rule}", applied=applied, outcomes=Sql(str(numbers)[1:-1]))
            for rule, numbers in rules.items()
        )
        chances = Sql(" UNION ALL BY NAME ".join(f"({own}\n)" for own in each))
        database.run(
            "injection/hits", chances=chances, digits=self._digits, shifted=self._has_shifted
        )
        if draws := [RANDOM_RULES[rule] for rule in rules if rule in RANDOM_RULES]:
            database.run("injection/hit_copies")
        found = (database.frame(own) for own in ("injection/changes", *draws))
        return pl.concat(own.cast(NO_CHANGES.schema) for own in found)


def _by_rule(rules_of_outcomes: Iterable[tuple[str, ...]]) -> dict[str, list[int]]:
    """The numbers of the outcomes that each rule applies to."""
    outcomes: dict[str, list[int]] = {}
    for number, rules in enumerate(rules_of_outcomes):
        for rule in rules:
            outcomes.setdefault(rule, []).append(number)
    return outcomes


def _effects_frame(trial: Trial) -> pl.DataFrame:
    """The SQL's `given_effects`."""
    rows = []
    for number, (family, effect, _) in enumerate(trial.outcomes):
        shared = {
            "outcome": number,
            "is_survival": family.is_timed,
            "is_of_odds": effect.type.is_of_odds,
            "share_of_records": effect.share_of_records,
            "share_of_clusters": effect.share_of_clusters,
            "effect_from": effect.effect_from,
            "effect_until": effect.effect_until,
        }
        rows += [
            shared
            | {"variant": variant, "mix": mix}
            | effect.combined(effect.by_condition(size, trial.schedule.conditions), shares)
            for variant, size in enumerate(effect.sizes)
            for mix, shares in enumerate(trial.mixes)
        ]
    return pl.DataFrame(rows, infer_schema_length=None).cast({pl.Int64: pl.Int32})
