"""The steps that work out one outcome in every stay, and its columns. `omop` uses them too."""

from collections.abc import Iterable
from dataclasses import dataclass

from ehrpower.database.text import Sql, fragment, identifier, listed, literal
from ehrpower.sources.derivation.script import Step, step
from ehrpower.study.derivation import OutcomeRules

TICKS_IN_AN_HOUR = 3_600_000_000
AT_RISK = 3
"""The steps of sql/derive/outcome.sql."""


@dataclass(frozen=True)
class Clock:
    moment: Sql
    """The type of the times."""
    by_day: bool
    """Whether the stays or the events have no time of day."""
    first_time: int = 1
    """The time of an event on the window's first day."""


def outcome_table(number: int) -> Sql:
    return Sql(f"derive_outcome_{number + 1}")


def outcome_steps(number: int, own: OutcomeRules, clock: Clock) -> list[Step]:
    """They read derive_stays, and derive_events if the outcome has a table of events."""
    opens, closes, after = _ticks(own)
    windows = step(
        "windows",
        origin=Sql("discharged" if own.starts_at_discharge else "admitted"),
        stays_until=Sql("data_end" if own.starts_at_discharge else "discharged"),
        opens_after=opens,
        closes_after=closes,
        after_discharge=after,
        ends_at_death="death" not in own.ending,
        ends_at_readmission=not own.ending,
        needs_survivor=own.starts_at_discharge,
    )
    if own.ending:
        placed = step(
            "endings",
            counts_death="death" in own.ending,
            outlasts_stay=own.outlasts_the_stay,
            counts_readmission="readmission" in own.ending,
        )
    else:
        placed = step(
            "placed_events",
            needs_known_id=own.unknown_ids == "unmatched",
            excludes_prior=own.excludes_prior,
            by_day=clock.by_day,
        )
    outcome = step(
        "outcome",
        outcome=outcome_table(number),
        distinct=Sql("DISTINCT" if own.same_time == "once" else "ALL"),
        needs_whole=own.needs_whole_window,
        excludes_prior=own.excludes_prior,
        look_back=own.look_back_days,
        moment=clock.moment,
        first_time=clock.first_time,
        in_days=Sql(f" / {24 * TICKS_IN_AN_HOUR}e0" if own.in_hours else ""),
    )
    return [step("elapsed_clock" if own.in_hours else "calendar_clock"), windows, placed, outcome]


def _ticks(own: OutcomeRules) -> tuple[int, int | None, int]:
    """From the origin to the window's first tick and to its last, and from discharge to its end."""
    if not own.in_hours:
        return own.from_day - 1, own.until_day and own.until_day - 1, own.days_after_discharge
    return (
        round(own.from_hour * TICKS_IN_AN_HOUR) + 1,  # As with --lag, the hour itself is too early.
        None if own.until_hour is None else round(own.until_hour * TICKS_IN_AN_HOUR),
        round(own.hours_after_discharge * TICKS_IN_AN_HOUR),
    )


def column_names(own: OutcomeRules) -> dict[str, str]:
    """By their placeholders in the SQL."""
    if own.type == "binary":
        return {"flag": own.name}
    if own.type == "count":
        return {"count": own.name, "exposure": f"{own.name}_exposure"}
    return {key: f"{own.name}_{key}" for key in ("time", "event", "risk_end", "competing")}


def outcome_columns(number: int, own: OutcomeRules, with_endings: bool = True) -> list[Sql]:
    parts = {key: identifier(name) for key, name in column_names(own).items()}
    # A patient who is readmitted was discharged first.
    endings = {*own.competitors, *["readmission"] * ("discharge" in own.competitors)}
    parts["endings"] = listed(map(literal, sorted(endings))) or Sql("NULL")
    files = [own.type, *["ending"] * (own.type == "survival" and with_endings)]
    table = outcome_table(number)
    return [fragment(f"derive/{file}_columns", outcome=table, **parts) for file in files]


def outcome_joins(count: int) -> Sql:
    tables = map(outcome_table, range(count))
    return Sql("\n".join(f"JOIN {own} ON {own}.stay_no = stay.stay_no" for own in tables))


def at_risk(count: int) -> Sql:
    return Sql(" OR ".join(f"{outcome_table(own)}.passed = {AT_RISK}" for own in range(count)))


def baseline_step(
    table: Sql, replace: bool, outcomes: int, columns: Iterable[Sql], joins: Iterable[str] = ()
) -> Step:
    return step(
        "baseline",
        create=Sql("CREATE OR REPLACE" if replace else "CREATE"),
        table=table,
        columns=Sql(",\n    ".join(columns)),
        joins=Sql("\n".join([*joins, outcome_joins(outcomes)])),
        at_risk=at_risk(outcomes),
    )
