"""Says what a power is for: the effect to detect, or the claim to show and what is really so."""

import re
from collections.abc import Iterator, Sequence

from ehrpower.errors import listed
from ehrpower.outcomes.effects import UNEVEN_KEYS, effect_of, effect_type_of
from ehrpower.report.hypotheses import conditions_of, contrast_words, margin_words
from ehrpower.report.phrases import with_article
from ehrpower.report.ratios import both_ways, other_cell, other_heading, other_way
from ehrpower.report.wording import words_of
from ehrpower.results.records import StoredRun
from ehrpower.study.conditions import GLOBAL
from ehrpower.study.model import Outcome

# In characters. Longer labels would crowd a table, whose note says which sizes are fixed.
LONGEST_NAMES = 30


def aim_words(
    run: StoredRun, outcome: Outcome, contrast: str, effect: float, margin: float | None = None
) -> str:
    """It completes "The trial has 80% power ...". `margin` is one that was solved for."""
    names, words = run.schedule.names_conditions, words_of(run)
    name = words.outcome(outcome.name)
    if outcome.margin is not None:
        of = f" of {contrast_words(run, contrast)}" * names
        claim = f"to show {margin_words(run, outcome, margin)}{of} for {name}"
        return f"{claim}, given {_given(run, outcome, contrast, effect)}"
    one_sided = " by a one-sided test" * bool(outcome.alternative)
    if not names:
        return f"to detect {_detected(run, outcome, effect)}{one_sided}"
    first, _, second = contrast.partition("-")
    claim = "any condition" if contrast == GLOBAL else words.condition(first)
    other = words.condition(second) if second else words.control
    if words.is_for_readers:
        claim = f"to detect a difference in {name} between {claim} and {other}"
    else:
        claim = f"to tell {claim} from {other} in {name}"
    return f"{claim}{one_sided}, given {_given(run, outcome, contrast, effect)}"


def joint_aim_words(run: StoredRun, rule: str) -> str:
    count, verb = len(run.contrasts) * len(run.outcomes), success_verb(run)
    if rule == "any":
        return f"to {verb} any of its {count} tests"
    return f"to {verb} {'both' if count == 2 else f'all {count}'} of its tests"


def success_verb(run: StoredRun) -> str:
    return "succeed in" if words_of(run).is_for_readers else "win on"


def without_repeats(run: StoredRun, lines: Sequence[str]) -> Iterator[str]:
    """Adjusted tests each rest on every condition's size, which a line need not list again."""
    said = None
    for line in lines:
        found = re.search(r", given (.+?), after adjusting", line)
        is_same = found and found[1] == said and run.schedule.conditions[1:]
        yield line.replace(f"given {said}", "given the same effects") if is_same else line
        said = found[1] if found else said


def effect_heading(run: StoredRun, outcomes: Sequence[Outcome]) -> str:
    """For effects that they all list. It names the conditions that take them, unless all do."""
    heading, words = scale_heading(run, outcomes), words_of(run)
    fixed = {tuple(effect_of(own).fixed) for own in outcomes}
    if len(fixed) > 1 or not any(fixed):
        return heading
    free = ", ".join(
        words.condition(own) for own in run.schedule.conditions if own not in min(fixed)
    )
    is_long = words.is_for_readers and len(free) > LONGEST_NAMES
    return f"{heading} ({'where varied' if is_long else free})"


def effect_headings(run: StoredRun, outcomes: Sequence[Outcome]) -> list[str]:
    """The analyst, who could have misread the flag, has each effect the other way too."""
    is_twice = not words_of(run).is_for_readers
    first = effect_heading(run, outcomes)
    whose = first.removeprefix(scale_heading(run, outcomes))  # As in " (B)".
    return [first, *(own + whose for own in other_heading(outcomes) * is_twice)]


def effect_cells(run: StoredRun, outcomes: Sequence[Outcome], effect: float) -> list[str]:
    """Under `effect_headings`."""
    is_twice = not words_of(run).is_for_readers
    return [effect_type_of(outcomes[0]).label(effect), *other_cell(outcomes, effect) * is_twice]


def effect_label(run: StoredRun, outcomes: Sequence[Outcome], effect: float) -> str:
    """Likewise in one cell, as in "20% (hazard ratio 0.80)"."""
    if words_of(run).is_for_readers:
        return effect_type_of(outcomes[0]).label(effect)
    return both_ways(outcomes, effect)


def scale_heading(run: StoredRun, outcomes: Sequence[Outcome]) -> str:
    """What their effects' numbers are, with the unit of a shift."""
    kind = effect_type_of(outcomes[0])
    first, *others = {words_of(run).unit(own.name) for own in outcomes}
    return kind.heading + f" in {first}" * bool(kind.size == "shift" and first and not others)


def effect_words(run: StoredRun, outcome: Outcome, effect: float) -> str:
    size, name = _size(run, outcome, effect), words_of(run).outcome(outcome.name)
    other = "" if words_of(run).is_for_readers else other_way([outcome], effect)
    extras = f" ({other})" * bool(other) + _extras(outcome)
    if effect_type_of(outcome).size != "removed":
        return f"{size} for {name}{extras}"
    return f"{size} in {'events' if name in ('event', 'the event') else name}{extras}"


def size_words(run: StoredRun, outcome: Outcome, effect: float) -> str:
    return "no effect" if effect_of(outcome).is_none(effect) else _size(run, outcome, effect)


def size_both_ways(run: StoredRun, outcome: Outcome, effect: float) -> str:
    """As in "a reduction of 20% (hazard ratio 0.80)"."""
    other = "" if effect_of(outcome).is_none(effect) else other_way([outcome], effect)
    return size_words(run, outcome, effect) + f" ({other})" * bool(other)


def sizes_words(run: StoredRun, outcome: Outcome, conditions: Sequence[str], effect: float) -> str:
    """As in "a reduction of 20% with A and no effect with B"."""
    by_size: dict[float, list[str]] = {}
    for name, size in zip(
        conditions, effect_of(outcome).by_condition(effect, conditions), strict=True
    ):
        by_size.setdefault(size, []).append(name)
    words = words_of(run)

    def whose(names: list[str]) -> str:
        """Readers could take "A and B" for both at once."""
        apart = "each of " * (words.is_for_readers and len(names) > 1)
        return f" with {apart}{listed(map(words.condition, names))}" * run.schedule.names_conditions

    each = (size_words(run, outcome, size) + whose(own) for size, own in by_size.items())
    return listed(each) + _extras(outcome)


def _size(run: StoredRun, outcome: Outcome, effect: float) -> str:
    kind = effect_type_of(outcome)
    name = "reduction" if kind.size == "removed" else kind.heading.lower()
    size = (
        words_of(run).amount(outcome.name, effect) if kind.size == "shift" else kind.label(effect)
    )
    return f"{with_article(name)} of {size}"


def _extras(outcome: Outcome) -> str:
    extras = [
        *(f"a {key} of {own:g}" for key in ("shift", "scale") if (own := getattr(outcome, key))),
        *["an uneven reach"] * any(getattr(outcome, key) is not None for key in UNEVEN_KEYS),
    ]
    return f" (with {' and '.join(extras)})" if extras else ""


def _given(run: StoredRun, outcome: Outcome, contrast: str, effect: float) -> str:
    if run.study.control != run.study.treated:
        return _detected(run, outcome, effect)
    if run.study.adjust and run.contrasts[1:]:  # Each test's power then depends on them all.
        return sizes_words(run, outcome, run.schedule.conditions, effect)
    if run.truth(outcome.name).has_no_difference(contrast, effect):
        return "no true difference"
    return sizes_words(run, outcome, conditions_of(run, contrast), effect)


def _detected(run: StoredRun, outcome: Outcome, effect: float) -> str:
    words = effect_words(run, outcome, effect)
    if run.study.control == run.study.treated:
        return words
    own, name = "the groups' own difference", words_of(run).outcome(outcome.name)
    return f"{own} in {name}" if effect_of(outcome).is_none(effect) else f"{own} and {words}"
