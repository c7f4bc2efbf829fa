"""Gives the answer in a sentence, and what a reader must know before relying on it."""

from collections.abc import Sequence
from math import log

import polars as pl

from ehrpower.outcomes.effects import effect_of, effect_type_of
from ehrpower.report.designs import design_words
from ehrpower.report.phrases import INTERVAL, Row, capital, percent, share, with_article
from ehrpower.report.side_by_side import with_curves
from ehrpower.report.solutions import limit_words, solution_facts, solution_words
from ehrpower.results.records import StoredRun
from ehrpower.study.model import Outcome
from ehrpower.study.outcomes import analyses_of

_UNEVEN = "effect_strength", "effect_from", "effect_until", "share_of_records", "share_of_clusters"


def answer(run: StoredRun, target: float) -> list[str]:
    """The first sentence is about the first outcome, under its first analysis and period SD."""
    if run.solution:
        return [_solved(run)]
    return [line for outcome in run.outcomes for line in _of_outcome(run, outcome, target)]


def compared_answer(runs: Sequence[StoredRun], target: float) -> list[str]:
    """At the weakest effect that all the runs tried and one of them detects."""
    each = [f"{capital(run.name)}: {answer(run, target)[0]}" for run in runs]
    curves = with_curves(runs)
    common = _common_points(curves)
    if len(curves) < 2 or not common:
        why = "No effect on one outcome has a power in all of these runs"
        why = "A solve cannot be ranked among other runs" if len(curves) < 2 else why
        return [f"{why}, so each has an answer of its own.", *each]
    reaching = [rows for rows in common if any(row["power"] >= target for row in rows)]
    ranked = sorted(
        zip(reaching[0] if reaching else common[-1], curves, strict=True),
        key=lambda pair: -pair[0]["power"],
    )
    (best, winner), (second, runner_up) = ranked[:2]
    aim = _detected(winner, winner.outcome(best["outcome"]), best["effect"])
    if best["power"] == second["power"]:
        tied = " and ".join(run.name for row, run in ranked if row["power"] == best["power"])
        lead = f"Of {len(curves)} runs, {tied} tie for the power to detect {aim}: {_power(best)}."
    else:
        lead = (
            f"Of {len(curves)} runs, {winner.name} has the most power to detect {aim}: "
            f"{_power(best)}, against {percent(second['power'])}% for {runner_up.name}."
        )
        if second["ci_high"] >= best["ci_low"]:
            lead += " Their intervals overlap, so the order is not certain."
    terms = [_terms(run, row) for row, run in ranked]
    if unlike := [key for key in terms[0] if any(own[key] != terms[0][key] for own in terms)]:
        lead += f" They are not on equal terms, as they differ in {' and '.join(unlike)}."
    return [lead, *each]


def _terms(run: StoredRun, row: Row) -> dict[str, object]:
    """What can give a run more power without its being a better trial."""
    study, outcome = run.study, run.outcome(row["outcome"])
    return {
        "alpha": study.alpha,
        "the analysis": row["analysis"],
        "the drift assumed": row["period_sd"],
        "what the effect does": [getattr(outcome, key) for key in (*_UNEVEN, "shift", "scale")],
        "the groups": study.control != study.treated,
    }


def main_curve(run: StoredRun, outcome: Outcome) -> list[Row]:
    """Its rows under its first analysis and the first period SD."""
    return curve(run, outcome, analyses_of(outcome)[0], run.study.period_sd[0])


def curve(run: StoredRun, outcome: Outcome, analysis: str, period_sd: float) -> list[Row]:
    named = {"outcome": pl.lit(outcome.name), "analysis": pl.lit(analysis)}
    return run.power.filter(period_sd=period_sd, **named).to_dicts()


def effect_words(outcome: Outcome, effect: float) -> str:
    kind = effect_type_of(outcome)
    size = kind.label(effect)
    words = f"{with_article(kind.heading.lower())} of {size} for {outcome.name}"
    if kind.size == "removed":
        words = f"a reduction of {size} in {outcome.name}{'s' * (outcome.name == 'event')}"
    extras = [
        *(f"a {key} of {own:g}" for key in ("shift", "scale") if (own := getattr(outcome, key))),
        *["an uneven reach"] * any(getattr(outcome, key) is not None for key in _UNEVEN),
    ]
    return f"{words} (with {' and '.join(extras)})" if extras else words


def _of_outcome(run: StoredRun, outcome: Outcome, target: float) -> list[str]:
    rows = main_curve(run, outcome)
    if not (known := _detectable(run, outcome)):
        if failed := [own["effect"] for own in rows if own["power"] is None]:
            aim = effect_words(outcome, failed[-1])
            return [f"The power to detect {aim} is unknown, as all of its fits failed."]
        return [
            f"No effect was tried for {outcome.name}, so this run shows only how often the test "
            f"rejects by chance: {_power(rows[0])}."
        ]
    reaching = [row for row in known if row["power"] >= target]
    row = reaching[0] if reaching else max(known, key=lambda own: own["power"])
    goal = f"the target of {share(target)}"
    if reaching:
        verdict = "the smallest effect tried that meets" if len(known) > 1 else "which meets"
    else:
        verdict = "and none of the effects tried meets" if len(known) > 1 else "short of"
    unsure = f" The interval includes {share(target)}, so that could go either way."
    unsure *= row["ci_low"] < target <= row["ci_high"]
    subject = design_words(run).subject() if outcome.name == run.outcomes[0].name else "It"
    lines = [
        f"{subject} has {_power(row, ' power')} to detect "
        f"{_detected(run, outcome, row['effect'])}{_drift(run)}, {verdict} {goal}.{unsure}"
    ]
    return lines + _under_drift(run, outcome, row)


def _under_drift(run: StoredRun, outcome: Outcome, row: Row) -> list[str]:
    sd = max(run.study.period_sd)
    rows = curve(run, outcome, row["analysis"], sd) if sd != row["period_sd"] else []
    inflated = "".join(
        f", but the test then rejects {percent(own['power'])}% with no effect at all"
        for own in rows
        if run.is_inflated(own)
    )
    return [
        f"For {outcome.name}, drift with a period SD of {sd:g} makes that {_power(own)}{inflated}."
        for own in rows
        if own["effect"] == row["effect"] and own["power"] is not None
    ]


def _solved(run: StoredRun) -> str:
    facts, outcome, study = solution_facts(run), run.outcomes[0], run.study
    quantity, power = facts["quantity"], f"{share(facts['target'])} power"
    if not facts["reached"]:
        aim = outcome.name if quantity == "effect" else _detected(run, outcome, facts["effect"])
        return f"For {aim}{_drift(run)}, {solution_words(run, advises=False)}"
    value, low, high = limit_words(run, in_months=bool(facts["months"]))
    limits = f"({INTERVAL} {low} to {high})"
    aim = f"{power} to detect {_detected(run, outcome, facts['effect'])}{_drift(run)}"
    if quantity == "effect":
        return (
            f"{design_words(run).subject()} has {aim}; that is the smallest such effect {limits}."
        )
    if quantity == "clusters":
        return f"The trial needs {value} clusters {limits} for {aim}."
    if study.sizes:
        ratio = study.sizes[1] / study.sizes[0]
        treated = "as many" if ratio == 1 else f"{ratio:.2g} times as many"
        return f"The experiment needs {value} controls {limits}, and {treated} treated, for {aim}."
    unit = "months" if facts["months"] else "times the extract's length"
    periods = "each period" if run.schedule.intervention_periods > 1 else "its intervention"
    return (
        f"{design_words(run).subject()} needs {value} {unit} {limits} for {periods}, to have {aim}."
    )


def _detected(run: StoredRun, outcome: Outcome, effect: float) -> str:
    words = effect_words(outcome, effect)
    if run.study.control == run.study.treated:
        return words
    own = "the groups' own difference"
    return (
        f"{own} in {outcome.name}" if effect_of(outcome).is_none(effect) else f"{own} and {words}"
    )


def _drift(run: StoredRun) -> str:
    sd = run.study.period_sd[0]
    return f" at a period SD of {sd:g}" if sd else " without drift" * any(run.study.period_sd)


def _power(row: Row, noun: str = "") -> str:
    low, high = percent(row["ci_low"]), percent(row["ci_high"])
    wider = ""
    if row["outer_low"] is not None:
        ends = f"{percent(row['outer_low'])}% to {percent(row['outer_high'])}%"
        wider = f"; {ends} with the extract's own uncertainty"
    return f"{percent(row['power'])}%{noun} ({INTERVAL} {low}% to {high}%{wider})"


def _detectable(run: StoredRun, outcome: Outcome) -> list[Row]:
    """The main curve's rows that have an effect and a power, the weakest effect first."""
    is_ratio = effect_type_of(outcome).size == "ratio"
    rows = [
        own for own in main_curve(run, outcome) if own["power"] is not None and not run.is_null(own)
    ]
    return sorted(rows, key=lambda row: abs(log(row["effect"]) if is_ratio else row["effect"]))


def _common_points(runs: Sequence[StoredRun]) -> list[list[Row]]:
    """Of the first outcome that all the runs have: each effect's row in every run."""
    for outcome in runs[0].outcomes if runs else ():
        found = [
            {
                row["effect"]: row
                for own in run.outcomes
                if (own.name, own.effect_type) == (outcome.name, outcome.effect_type)
                for row in _detectable(run, own)
            }
            for run in runs
        ]
        if effects := [effect for effect in found[0] if all(effect in own for own in found)]:
            return [[own[effect] for own in found] for effect in effects]
    return []
