"""Runs the injection SQL: first to move clusters' true rates, and then for the effects."""

from collections.abc import Iterable
from functools import cached_property

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.resampling.batch import Draws
from ehrpower.resampling.rates import starting_rates
from ehrpower.resampling.trial import Trial
from ehrpower.resampling.true_rates import NO_COVARIATES, Spread, spread_of, targets_frame

# The rules whose changed copies take random values -> the statement that draws those.
RANDOM_RULES = {"counts": "injection/apply_counts", "hazard": "injection/apply_hazard"}


class Injector:
    """Works on a sampler's tables."""

    def __init__(self, database: Database, trial: Trial) -> None:
        self._database, self._trial = database, trial
        self._has_moved = False
        self._effect_rules = _by_rule(own.effect.rules for own in trial.outcomes)
        self._moving_rules = _by_rule(own.family.rate_shift_rules for own in trial.outcomes)
        with database.seeing(given_effects=_effects_frame(trial)):
            redrawn = self._effect_rules.get("redraw", [])
            totals = database.frame("injection/totals", redrawn=redrawn)
        with database.seeing(
            given_rates=starting_rates(totals, [own.family.link for own in trial.outcomes])
        ):
            database.run("injection/rates")

    def sizes(self, outcome: int) -> pl.DataFrame:
        """The cells, each with one record's `y` and `size`."""
        return self._database.frame("moving/sizes", outcome=outcome)

    def move_rates(self, draws: Draws, period_sd: float) -> pl.DataFrame:
        """Returns the changes that all effects share."""
        database, schedule = self._database, self._trial.schedule
        self._has_moved = period_sd > 0 or schedule.draws_posterior
        if self._has_moved:
            outcomes, targets = len(self._spreads), []
            frame = database.frame("moving/uniforms", outcomes=outcomes, draws=schedule.periods + 1)
            uniforms = frame["u"].to_numpy().reshape(outcomes, *draws.sources.shape, -1)
            for n, spread in enumerate(self._spreads):
                own = targets_frame(spread, draws, uniforms[n], schedule.draws_posterior, period_sd)
                targets.append(own.with_columns(outcome=pl.lit(n, pl.Int32)))
            with database.seeing(given_targets=pl.concat(targets)):
                database.run("moving/doses")
            self._inject(self._moving_rules)
            database.run("moving/keep", censors_at_event=self._trial.censors_at_event)
        else:
            database.run("moving/none")
        return database.frame("moving/fetch")

    def inject_effects(self) -> pl.DataFrame:
        """Returns each effect's own changes. The arms must be known."""
        self._database.run("injection/doses")
        self._inject(self._effect_rules)
        return self._database.frame("injection/fetch_changes")

    @cached_property
    def _spreads(self) -> list[Spread]:
        trial = self._trial
        covariates = trial.cells.covariates if trial.schedule.draws_posterior else NO_COVARIATES
        families = [own.family for own in trial.outcomes]
        return [spread_of(self.sizes(n), own, covariates) for n, own in enumerate(families)]

    def _inject(self, rules: dict[str, list[int]]) -> None:
        """From the view `doses` to the table `changes`."""
        database = self._database
        database.run("injection/start")
        for rule, outcomes in rules.items():
            database.run(f"injection/rules/{rule}", outcomes=outcomes, moved=self._has_moved)
        database.run("injection/hits")
        database.run("injection/changes")
        for rule, statement in RANDOM_RULES.items():
            if rule in rules:
                database.run(statement)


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
    for number, (family, effect) in enumerate(trial.outcomes):
        shared = {
            "outcome": number,
            "is_survival": family.is_timed,
            "is_of_odds": effect.type.is_of_odds,
            "removed": 0.0,
            "ratio": effect.scale,
            "shift": effect.shift,
            "share_of_records": effect.share_of_records,
            "share_of_clusters": effect.share_of_clusters,
            "effect_from": effect.effect_from,
            "effect_until": effect.effect_until,
        }
        rows += [
            shared | {"variant": variant, effect.type.size: size}
            for variant, size in enumerate(effect.sizes)
        ]
    return pl.DataFrame(rows, infer_schema_length=None).cast({pl.Int64: pl.Int32})
