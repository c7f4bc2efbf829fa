"""Says what a `solve` found."""

from math import isclose
from statistics import mean
from typing import Any

import polars as pl

from ehrpower.outcomes.effects import effect_of, effect_type_of
from ehrpower.report.aims import joint_aim_words, scale_heading
from ehrpower.report.english import sentence_case
from ehrpower.report.phrases import INTERVAL, percent, share
from ehrpower.report.ratios import other_way
from ehrpower.report.warnings import FAILURE_LIMIT
from ehrpower.report.wording import words_of
from ehrpower.results.records import StoredRun

_LIMITS = ("value", "low", "high")
_MONTHS = ("months", "months_low", "months_high")
_POWER = ("power", "ci_low", "ci_high")
# An interval whose ends differ by this factor says little.
WIDE = 3
# What was solved for -> its heading, the answer's name, and what else could raise power.
_WORDS = {
    "effect": ("", "smallest effect", "a longer or larger trial"),
    "duration": ("Intervention multiplier", "smallest intervention multiplier", "more --clusters"),
    "size": ("Control group", "smallest control group", "a larger effect"),
    "clusters": ("", "smallest number of clusters", "a longer trial"),
    "margin": ("Margin", "smallest margin", "a longer or larger trial"),
}


def solution_facts(run: StoredRun) -> dict[str, Any]:
    """The keys of `solve --format json`, but for the points."""
    assert run.solution
    solution, last = run.solution, run.power.row(0, named=True) | _last_point(run)
    is_whole, is_reached = _kind(run) in ("size", "clusters"), solution["value"] is not None
    months = run.study.extract_months if _kind(run) == "duration" else None
    values = {key: solution[key] for key in _LIMITS}
    return {
        **{key: own and (round(own) if is_whole else own) for key, own in values.items()},
        **{
            name: months and values[key] and round(months * values[key], 6)
            for key, name in zip(_LIMITS, _MONTHS, strict=True)
        },
        **{key: solution[key] for key in ("quantity", "target")},
        "reached": is_reached,
        **{
            name: None if is_reached else last[key]
            for key, name in zip(_POWER, ("plateau", "plateau_low", "plateau_high"), strict=True)
        },
        **{key: last[key] for key in ("run_id", "outcome", "analysis", "period_sd")},
        "effect": solution["value"] if _kind(run) == "effect" else last["effect"],
        "contrast": last["contrast"],
        "rule": solution["rule"],
        "drift": last["drift"],
    }


def _last_point(run: StoredRun) -> dict[str, Any]:
    """The power that was solved for, with its interval, where the search ended."""
    assert run.solution
    rule = run.solution["rule"]
    return (
        (run.joint_power.filter(rule=pl.lit(rule)) if rule else run.power)
        .select(_POWER)
        .row(0, named=True)
    )


def periods_solved_for(run: StoredRun) -> str:
    """What a duration is of, if there are several periods after any baseline."""
    lengths = [run.schedule.multipliers[at] for at in run.schedule.intervention_periods]
    if len(lengths) == 1:
        return ""
    return (
        "each period"
        if isclose(min(lengths), max(lengths), rel_tol=1e-4)
        else "a period on average"
    )


def solution_words(run: StoredRun, advises: bool = True) -> str:
    """Advice is for the analyst, and not for a report's readers."""
    facts, name = solution_facts(run), _WORDS[_kind(run)][1]
    target = f"{share(facts['target'])} power"
    target += f" {joint_aim_words(run, facts['rule'])}" if facts["rule"] else ""
    if not facts["reached"]:
        finding, cure = _out_of_reach(run, facts, target)
        return f"{finding} {cure}" if advises else finding
    value, low, high = limit_words(run)
    name = name.replace("smallest", least_word(run))
    first = words_of(run).outcome(run.outcomes[0].name)
    name += f" for {first}" * (_kind(run) == "margin" and len(run.outcomes) > 1)
    words = f"The {name} with {target} is {value} ({INTERVAL} {low} to {high})."
    if facts["months"]:
        months, low, high = limit_words(run, in_months=True)
        each = f" for {periods}" if (periods := periods_solved_for(run)) else ""
        words += f" That is {months} months{each} ({low} to {high})."
    words += restated(run)
    if _kind(run) == "size" and run.study.sizes:
        ratio = run.study.sizes[1] / run.study.sizes[0]
        words += f" The treated group is {'as large' if ratio == 1 else f'{ratio:.2g} times that'}."
    limits = facts["low"], facts["high"]
    is_wide = None in limits or (
        _kind(run) != "margin" and max(map(abs, limits)) > WIDE * min(map(abs, limits))
    )
    if advises and is_wide:
        words += " More --replicates would narrow the interval, unless power is near its plateau."
    return words


def restated(run: StoredRun) -> str:
    """A sentence to append, if the answer could be misread: an effect on its other scale, or the
    length of the whole trial."""
    if _kind(run) == "effect":
        other = other_way(run.outcomes[:1], solution_facts(run)["value"])
        measure, _, ratio = other.rpartition(" ratio ")
        other = f"a {measure} ratio of {ratio}" if measure else other
        return f" That is {other}." * bool(other)
    return _whole_trial(run) if _kind(run) == "duration" and run.schedule.periods > 1 else ""


def _whole_trial(run: StoredRun) -> str:
    schedule, facts = run.schedule, solution_facts(run)
    solved, months = schedule.intervention_periods, run.study.extract_months
    others = float(sum(own for at, own in enumerate(schedule.multipliers) if at not in solved))
    total, low, high = (
        "no limit" if own is None else f"{(others + len(solved) * own) * (months or 1):,.4g}"
        for own in map(facts.get, _LIMITS)
    )
    unit = "months" if months else "times as long as the extract"
    return f" The whole trial lasts {total} {unit} ({low} to {high})."


def least_word(run: StoredRun) -> str:
    """The effect that just has the power can be a harm, or fall short of another condition's."""
    assert run.solution
    outcome, value = run.outcomes[0], run.solution["value"]
    if run.solved_for != "effect" or value is None:
        return "smallest"
    effect = effect_of(outcome)
    fixed = (effect.fixed[own] for own in run.contrasts[0].split("-") if own in effect.fixed)
    if outcome.margin is not None:
        return "least favourable"
    found, others = effect.type.on_link(value), map(effect.type.on_link, fixed)
    return "largest" if any(0 < found * own < own * own for own in others) else "smallest"


def limit_words(run: StoredRun, in_months: bool = False) -> list[str]:
    """The value that was found, and its interval's ends."""
    facts = solution_facts(run)
    return [
        "no limit" if own is None else f"{own:,.3g}" if in_months else value_words(run, own)
        for own in map(facts.get, _MONTHS if in_months else _LIMITS)
    ]


def _out_of_reach(run: StoredRun, facts: dict[str, Any], target: str) -> tuple[str, str]:
    kind, study = _kind(run), run.study
    power = "{}% ({}-{})".format(*map(percent, _last_point(run).values()))
    cure = f"It takes {_WORDS[kind][2]}, or another design or analysis."
    if run.outcomes[0].effect_type == "scale":
        cure = "A change in spread takes an analysis that tests the spread, and not the mean."
    if kind in ("clusters", "size"):  # These have no plateau, only an end to the search.
        most = words_of(run).count_clusters(study.clusters or 0)
        most = f"{study.sizes[0]:,} controls" if study.sizes else most
        return f"{target} was not reached: with {most}, the best tried, it is {power}.", cure
    lengths = [run.schedule.multipliers[at] for at in run.schedule.intervention_periods]
    values = {"effect": run.power["effect"][0], "margin": run.outcomes[0].margin}
    last = values.get(kind, round(float(mean(lengths)), 6))
    failed = run.power["failures"][0] / run.replicates
    if failed > FAILURE_LIMIT:  # Power can fall then, and has no plateau.
        place = f"{heading_of(run).lower()}: {value_words(run, last)}"
        fits = f"{percent(failed)}% of fits failed, and power was {power}"
        return f"{target} was not reached: where the search ended ({place}), {fits}.", cure
    is_sure = facts["plateau_high"] < facts["target"]
    return (
        f"{target} {'cannot be' if is_sure else 'was not'} reached: power comes to a plateau of "
        f"{power} ({heading_of(run).lower()}: {value_words(run, last)}).",
        cure,
    )


def heading_of(run: StoredRun) -> str:
    if _kind(run) == "clusters":
        return sentence_case(words_of(run).clusters)
    return _WORDS[_kind(run)][0] or scale_heading(run, run.outcomes[:1])


def value_words(run: StoredRun, value: float) -> str:
    if _kind(run) == "effect":
        return effect_type_of(run.outcomes[0]).label(value)
    return f"{value:,.10g}"


def _kind(run: StoredRun) -> str:
    assert run.solution
    quantity: str = run.solution["quantity"]
    return "size" if quantity == "duration" and run.study.sizes else quantity
