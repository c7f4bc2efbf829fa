"""Finds an effect or a margin that looks as if it were stated on another scale."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ehrpower.design.hypotheses import GREATER, RATIO
from ehrpower.errors import listed
from ehrpower.finding import Finding
from ehrpower.outcomes.effects import (
    EFFECT_TYPES,
    Effect,
    effect_of,
    measure_of,
    ratio_text,
    ratio_type,
)
from ehrpower.outcomes.family import Regression, family_of
from ehrpower.simulation.trial import Trial
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import outcomes_of

CODE = "implausible-effect"
# Beyond this share, a reduction reads better as the ratio that it leaves, and the other way round.
HALF = 0.5
# A ratio this large reads better as a percentage.
PERCENTAGE = 5
# In SDs. An experiment in a laboratory can hope for more than a trial in hospitals.
LARGEST_SHIFT, LARGEST_IN_SAMPLES = 2, 5
_IMPACT = "If a smaller effect was meant, the power is far too high."
_AS_STATED = f"To keep it as it is read, add --acknowledge {CODE}."


@dataclass(frozen=True)
class _Doubted:
    """The sizes of one outcome's effect that are in doubt."""

    effect: Effect
    listed: tuple[float, ...]
    fixed: Mapping[str, float]

    @property
    def sizes(self) -> list[float]:
        every = dict.fromkeys([*self.listed, *self.fixed.values()])
        return [own for own in every if own != self.effect.type.none]

    def flags(self, meant: Callable[[float], float] = float) -> str:
        """With each of them as it was `meant`. No effect stays as it is."""
        none = self.effect.type.none
        sizes = dict.fromkeys(f"{own if own == none else meant(own):.6g}" for own in self.listed)
        fixed = {**self.effect.fixed, **{key: meant(own) for key, own in self.fixed.items()}}
        named = ",".join(f"{key}={own:.6g}" for key, own in fixed.items())
        flags = [f"--effects {','.join(sizes)}"] * bool(sizes)
        return " ".join(flags + [f"--effect-of {named}"] * bool(self.fixed))


def effect_findings(study: Study, trial: Trial) -> list[Finding]:
    """Outcomes that have the same finding share it."""
    outcomes, owners = outcomes_of(study), dict[Finding, list[str]]()
    for number, outcome in enumerate(outcomes):
        for own in (*_of_sizes(outcome, trial, number), *_of_margin(outcome, trial)):
            owners.setdefault(own, []).append(outcome.name)
    return [
        own if len(names) == len(outcomes) else _only_for(own, names)
        for own, names in owners.items()
    ]


def _only_for(finding: Finding, names: list[str]) -> Finding:
    where = (
        f" A flag sets every outcome's, so set those keys under the [[outcomes]] of "
        f"{listed(names)} in a study file."
    )
    seen = f"For {listed(names)}, {finding.seen}"
    return Finding(CODE, seen, finding.impact, finding.cure + where, finding.summary)


def _finding(seen: str, cures: Sequence[str], summary: str, impact: str = _IMPACT) -> Finding:
    return Finding(CODE, seen, impact, " ".join([*cures, _AS_STATED]), summary)


def _of_sizes(outcome: Outcome, trial: Trial, number: int) -> Iterator[Finding]:
    effect = effect_of(outcome)
    if effect.type.size == "removed":
        if doubted := _doubted(effect, _are_remainders):
            yield _of_shares(outcome, doubted)
    elif effect.type.size == "ratio":
        if doubted := _doubted(effect, lambda sizes: _are_remainders([1 - own for own in sizes])):
            yield _of_ratios(outcome, doubted, 1)
        elif doubted := _doubted(effect, _are_percentages):
            yield _of_ratios(outcome, doubted, 100)
    elif family_of(outcome).regression == Regression.LINEAR and any(effect.all_sizes):
        yield from _of_shifts(effect, trial, number)


def _doubted(effect: Effect, are_odd: Callable[[Sequence[float]], bool]) -> _Doubted | None:
    """A condition's fixed size is no surprise if a sound list reaches as far."""
    is_odd, link = are_odd(effect.sizes), effect.type.on_link
    reach = 0 if is_odd else max(abs(link(own)) for own in effect.sizes)
    fixed = {
        key: own for key, own in effect.fixed.items() if are_odd([own]) and abs(link(own)) > reach
    }
    return _Doubted(effect, effect.sizes * is_odd, fixed) if is_odd or fixed else None


def _are_remainders(shares: Sequence[float]) -> bool:
    """Whether shares removed look like the shares that remain. A curve that starts from a small
    effect is meant, and so is one that goes on from none by way of a half."""
    if shares[0] == 1 and 0 not in shares:
        return True
    least = min((own for own in shares if own), default=0)
    return least > HALF or (least == HALF and 0 not in shares and max(shares) > HALF)


def _are_percentages(ratios: Sequence[float]) -> bool:
    return min((own for own in ratios if own != 1), default=0) >= PERCENTAGE


def _of_shares(outcome: Outcome, doubted: _Doubted) -> Finding:
    effect, measure = doubted.effect, measure_of(outcome) or "rate"
    most = max(doubted.sizes, key=lambda own: (own < 1, own))
    seen = (
        f"{doubted.flags()} is read as the share of events that is prevented: {most:g} prevents "
        f"{effect.type.label(most)} of them, which is a {measure} ratio of {ratio_text(1 - most)}."
    )
    seen += " An effect of 1 prevents every event." * (most < 1 and 1 in doubted.sizes)
    cure = f"If {measure} ratios were meant, write {doubted.flags(lambda own: 1 - own)}"
    cures = [f"{cure}."]
    if most == 1:  # As a ratio, it would be no effect.
        cures = [f"If 1% was meant, write {doubted.flags(lambda own: own / 100)}."]
    elif (name := ratio_type(outcome)) and not effect.fixed:
        ratios = ",".join(dict.fromkeys(f"{own or 1:g}" for own in effect.sizes))
        switch = f"--effect-type {name} --effects {ratios}"
        is_odds = EFFECT_TYPES[name].is_of_odds
        cures = [f"{cure}. If odds ratios, write {switch}." if is_odds else f"{cure}, or {switch}."]
    summary = (
        f"The study hopes to prevent {effect.type.label(most)} of events, which few trials do."
    )
    return _finding(seen, cures, summary)


def _of_ratios(outcome: Outcome, doubted: _Doubted, whole: int) -> Finding:
    """The sizes may be changes, as shares of this `whole`."""
    measure, sizes = measure_of(outcome) or "spread", doubted.sizes
    size = min(sizes, key=lambda own: (own == HALF, abs(np.log(own))))  # A half reads both ways.
    way = f"{100 * abs(size - 1):,.6g}% {'lower' if size < 1 else 'higher'}"
    seen = f"{doubted.flags()} is read as a ratio: {size:g} makes the {measure} {way}."
    readings: dict[str, Callable[[float], float]] = {
        f"{100 * size / whole:g}% lower": lambda own: 1 - own / whole,
        f"{100 * size / whole:g}% higher": lambda own: 1 + own / whole,
    }
    if size > HALF * whole:
        readings = {f"{size:g}% of the control's": lambda own: own / whole}
    cures = [
        f"If {words} was meant, write {doubted.flags(meant)}."
        for words, meant in readings.items()
        if all(map(doubted.effect.type.allows, map(meant, sizes)))
    ]
    summary = f"The study hopes to make the {measure} {way}, which few trials do."
    return _finding(seen, cures, summary)


def _of_shifts(effect: Effect, trial: Trial, number: int) -> Iterator[Finding]:
    y = trial.cells.outcomes.filter(outcome=number)["y"].to_numpy()
    records = trial.cells.table["records"].to_numpy()
    mean = float(np.average(y, weights=records))
    sd = float(np.sqrt(np.average((y - mean) ** 2, weights=records)))
    limit = sd * (LARGEST_IN_SAMPLES if trial.schedule.sizes else LARGEST_SHIFT)

    def are_large(sizes: Sequence[float]) -> bool:
        return min((abs(own) for own in sizes if own), default=0) > limit > 0

    if not (doubted := _doubted(effect, are_large)):
        return
    size = min(doubted.sizes, key=abs)
    seen = (
        f"{doubted.flags()} is read in the outcome's own units, in which its SD is {sd:.3g}: "
        f"{size:g} is a shift of {abs(size) / sd:,.1f} SDs."
    )
    readings = {f"{size:g} SDs": sd, f"{size:g}% of the mean": abs(mean) / 100}
    cures = [
        f"If {words} was meant, write {_shifts(doubted, unit)}."
        for words, unit in readings.items()
        if 0 < abs(size) * unit <= limit
    ]
    cures.append("If it is in other units, convert it to the column's.")
    summary = (
        "The study hopes to shift the outcome by several standard deviations, which few trials do."
    )
    yield _finding(seen, cures, summary)


def _shifts(doubted: _Doubted, unit: float) -> str:
    return doubted.flags(lambda own: float(f"{own * unit:.3g}"))


def _of_margin(outcome: Outcome, trial: Trial) -> Iterator[Finding]:
    margin = outcome.margin
    if margin is None or outcome.margin_scale != RATIO or HALF <= margin < PERCENTAGE:
        return
    change, sign = margin / (1 if margin < 1 else 100), -1 if outcome.alternative == GREATER else 1
    way = f"{100 * abs(margin - 1):,.6g}% {'lower' if margin < 1 else 'higher'}"
    seen = f"--margin {margin:g} is read as a ratio, which puts the margin {way} than control."
    words, meant = f"{100 * change:g}% {'higher' if sign > 0 else 'lower'}", 1 + sign * change
    if change > HALF:
        words, meant = f"{margin:g}% of control", change
    cures = [f"If {words} was meant, write --margin {meant:.6g}."]
    if family_of(outcome).regression == Regression.LOGISTIC and change <= HALF:
        analysis = "chi-square" if trial.schedule.sizes else "cluster-t"
        cures.append(
            f"If a difference of {100 * change:g} percentage points, write --margin {change:.6g} "
            f"--margin-scale difference --analysis {analysis}."
        )
    impact = "Against such a margin nearly every trial succeeds, or nearly none does."
    yield _finding(seen, cures, f"The margin is {way} than control, as few are.", impact)
