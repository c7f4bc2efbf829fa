"""Shows each effect both ways: a share prevented as a ratio too, and a ratio as a change.

`--effects 0.8` prevents 80% of events. Whoever meant a hazard ratio of 0.8 then sees one of 0.20.
"""

from collections.abc import Sequence

from ehrpower.errors import listed
from ehrpower.outcomes.effects import UNEVEN_KEYS, effect_type_of, measure_of, ratio_text
from ehrpower.outcomes.family import family_of
from ehrpower.report.english import sentence_case
from ehrpower.results.records import StoredRun
from ehrpower.study.model import Outcome

# With this share of records having the event, the added time at risk moves a ratio's second digit.
COMMON = 0.1


def both_ways(outcomes: Sequence[Outcome], effect: float) -> str:
    """As in "20% (hazard ratio 0.80)" or "0.8 (20% lower odds)". Here and below, the outcomes have
    one type of effect."""
    other = other_way(outcomes, effect)
    return effect_type_of(outcomes[0]).label(effect) + f" ({other})" * bool(other)


def other_way(outcomes: Sequence[Outcome], effect: float) -> str:
    """As in "hazard ratio 0.80". It is empty for a shift or a scale."""
    if not (measure := _measure(outcomes)):
        return ""
    if effect_type_of(outcomes[0]).size == "removed":
        return f"{measure} ratio {ratio_text(1 - effect)}"
    way = "lower" if effect < 1 else "higher"
    return "no change" if effect == 1 else f"{100 * abs(effect - 1):.6g}% {way} {measure}"


def other_heading(outcomes: Sequence[Outcome]) -> list[str]:
    """Of the column to put beside a table's effects, if they have another way."""
    if not (measure := _measure(outcomes)):
        return []
    is_share = effect_type_of(outcomes[0]).size == "removed"
    return [sentence_case(f"{measure} ratio" if is_share else f"change in {measure}")]


def other_cell(outcomes: Sequence[Outcome], effect: float) -> list[str]:
    """Under `other_heading`."""
    if not _measure(outcomes):
        return []
    if effect_type_of(outcomes[0]).size == "removed":
        return [ratio_text(1 - effect)]
    return ["0%" if effect == 1 else f"{100 * (effect - 1):+.6g}%"]


def ratio_note(run: StoredRun, outcomes: Sequence[Outcome]) -> str:
    """Where a ratio that is shown is not the one that the whole trial has."""
    notes, outcomes = [], [own for own in outcomes if measure_of(own)]
    if any(getattr(own, key) is not None for own in outcomes for key in UNEVEN_KEYS):
        notes.append("The effect is uneven: these are its sizes where it acts at a strength of 1.")
    if names := [own.name for own in outcomes if _gains_time(run, own)]:
        notes.append(
            f"Prevented events add time at risk, so the true hazard ratio for {listed(names)} is a "
            "little lower."
        )
    return " ".join(notes)


def _gains_time(run: StoredRun, outcome: Outcome) -> bool:
    study, profile = run.study, run.profile_of(outcome.name)
    has_end = outcome.risk_end or study.discharge_time or study.discharge_date
    if not (family_of(outcome).is_timed and has_end and study.censor_at != "event"):
        return False
    prevents = any(effect_type_of(outcome).on_link(own) < 0 for own in outcome.effects or ())
    return prevents and int(profile["events"].sum()) >= COMMON * int(profile["records"].sum())


def _measure(outcomes: Sequence[Outcome]) -> str:
    return listed(dict.fromkeys(filter(None, map(measure_of, outcomes))), "or")
