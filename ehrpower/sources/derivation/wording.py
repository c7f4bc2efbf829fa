"""An outcome's lines in the flow. They go into a report, so they name no key of the rules."""

from ehrpower.errors import counted
from ehrpower.study.derivation import OutcomeRules

_ENDINGS = {"death": "die", "readmission": "are readmitted"}


def risk_steps(own: OutcomeRules) -> dict[int, str]:
    """By the steps of sql/derive/outcome.sql."""
    steps = {0: "eligible stays", 1: f"last until hospital day {own.from_day}"}
    if own.starts_at_discharge:
        steps[1] = "are discharged alive"
    elif own.in_hours:
        steps[1] = f"last more than {_hours(own.from_hour)}"
    if own.needs_whole_window:
        steps[2] = "have a window that closes by the end of the data"
    if own.excludes_prior:
        steps[3] = "have no event before the window"
    if own.look_back_days:
        steps[3] += f", from {counted(own.look_back_days, 'day')} before admission"
    return steps


def event_step(own: OutcomeRules) -> str:
    """It spells out the window, which nothing else in a report does."""
    what = " or ".join(_ENDINGS[ending] for ending in own.ending) or "have an event"
    if own.in_hours:
        start, after = f"hour {own.from_hour:g}", _hours(own.hours_after_discharge)
        limit = own.until_hour and f"hour {own.until_hour:g}"
    else:
        start, after = f"day {own.from_day}", counted(own.days_after_discharge, "day")
        limit = f"day {own.until_day}" if own.until_day else None
    if own.starts_at_discharge:
        return f"of these, {what} within {after} of discharge"
    end = f"{after} after discharge" if own.outlasts_the_stay else "discharge"
    return f"of these, {what} from {start} to {end}" + (f", and by {limit}" if limit else "")


def _hours(hours: float) -> str:
    return f"{hours:g} hour{'s' * (hours != 1)}"
