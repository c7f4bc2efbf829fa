"""Says what a `solve` found."""

from typing import Any

from ehrpower.resampling.effects import effect_type_of
from ehrpower.results.records import StoredRun
from ehrpower.results.tallies import CONFIDENCE
from ehrpower.results.verdicts import percent
from ehrpower.study.model import has_clusters

_LIMITS = ("value", "low", "high")
# What was solved for -> its heading, the answer's name, and what else could raise power.
_WORDS = {
    "effect": ("", "smallest effect", "a longer or larger trial"),
    "duration": ("Intervention multiplier", "smallest intervention multiplier", "more --clusters"),
    "size": ("Control group", "smallest control group", "a larger effect"),
    "clusters": ("Clusters", "smallest number of clusters", "a longer trial"),
}


def solution_facts(run: StoredRun) -> dict[str, Any]:
    """The keys of `solve --format json`, but for the points."""
    assert run.solution
    solution, last = run.solution, run.power.row(0, named=True)
    is_whole, is_reached = _kind(run) in ("size", "clusters"), solution["value"] is not None
    months = run.study.extract_months if _kind(run) == "duration" else None
    values = {key: solution[key] for key in _LIMITS}
    return {
        **{key: own and (round(own) if is_whole else own) for key, own in values.items()},
        **{
            name: months and values[key] and round(months * values[key], 6)
            for key, name in zip(_LIMITS, ("months", "months_low", "months_high"), strict=True)
        },
        **{key: solution[key] for key in ("quantity", "target")},
        "reached": is_reached,
        **{
            name: None if is_reached else last[key]
            for key, name in zip(_POWER, ("plateau", "plateau_low", "plateau_high"), strict=True)
        },
        **{key: last[key] for key in ("run_id", "outcome", "analysis", "period_sd")},
        "effect": solution["value"] if _kind(run) == "effect" else last["effect"],
    }


_POWER = ("power", "ci_low", "ci_high")


def solution_words(run: StoredRun) -> str:
    facts, (_, name, cure) = solution_facts(run), _WORDS[_kind(run)]
    target = f"{100 * facts['target']:.10g}% power"
    if not facts["reached"]:
        power, low, high = map(percent, run.power.select(_POWER).row(0))
        last = run.points.filter(replicates=run.replicates)["value"][-1]
        is_sure = facts["plateau_high"] < facts["target"]
        return (
            f"{target} {'cannot be' if is_sure else 'was not'} reached: power comes to a plateau "
            f"of {power}% ({low}-{high}) at {heading_of(run).lower()} {value_words(run, last)}. "
            f"It takes {cure}, or another design or analysis."
        )
    value, low, high = (
        "no limit" if facts[key] is None else value_words(run, facts[key]) for key in _LIMITS
    )
    words = f"The {name} with {target} is {value} ({CONFIDENCE:.0%} interval {low} to {high})."
    if facts["months"]:
        months, low, high = (
            "no limit" if own is None else f"{own:,.1f}"
            for own in (facts["months"], facts["months_low"], facts["months_high"])
        )
        each = " for each period" if run.study.design in ("crossover", "stepped-wedge") else ""
        words += f" That is {months} months{each} ({low} to {high})."
    if _kind(run) == "size" and run.study.sizes:
        ratio = run.study.sizes[1] / run.study.sizes[0]
        words += f" The treated group is {'as large' if ratio == 1 else f'{ratio:.2g} times that'}."
    return words


def heading_of(run: StoredRun) -> str:
    return _WORDS[_kind(run)][0] or effect_type_of(run.outcomes[0]).heading


def value_words(run: StoredRun, value: float) -> str:
    if _kind(run) == "effect":
        return effect_type_of(run.outcomes[0]).label(value)
    return f"{value:,.10g}"


def _kind(run: StoredRun) -> str:
    assert run.solution
    quantity: str = run.solution["quantity"]
    return "size" if quantity == "duration" and not has_clusters(run.study) else quantity
