"""Type I error of the corrected sandwiches, of `jackknife-within`, and with matched sets."""

from collections.abc import Iterator

import polars as pl

import ehrpower
from ehrpower.catalogue import WITHIN_ANALYSIS
from validation.check import Check
from validation.levels import OUTCOMES, records

CLUSTERS, REPLICATES, PERIOD_SDS = 10, 2000, (0, 0.2)
LOW, HIGH = 0.03, 0.07
TARGET = f"{LOW:.0%} to {HIGH:.0%}"
DESIGNS = {
    "baseline": {},
    "wedge": {"design": "stepped-wedge", "steps": 5},
    "crossover": {"design": "crossover"},
}
# Each outcome's sandwich.
SANDWICHES = {"survival": "cox-robust", "binary": "gee", "count": "gee", "continuous": "gee"}
# Each outcome's analyses that can adjust, and an effect at which power is middling.
MATCHED = {
    "survival": (("jackknife", "cox-robust", "cluster-t"), 0.3),
    "binary": (("jackknife", "gee", "cluster-t"), 0.2),
    "continuous": (("jackknife", "gee", "cluster-t", "lmm"), 0.2),
}


def _power(outcome: str, clusters: int, **settings: object) -> pl.DataFrame:
    settings.setdefault("effects", 1 if outcome == "ordinal" else 0)
    study = ehrpower.Study(**OUTCOMES[outcome], **settings, replicates=REPLICATES)
    return ehrpower.run(records(clusters), study).power


def _in_each_design(outcome: str, **settings: object) -> list[pl.DataFrame]:
    return [
        _power(outcome, CLUSTERS, **design, **settings, period_sd=PERIOD_SDS)
        for design in DESIGNS.values()
    ]


def _check(name: str, analysis: str, designs: list[pl.DataFrame]) -> Check:
    found = [own.filter(analysis=analysis)["power"] for own in designs]
    text = " / ".join("; ".join(f"{level:.1%}" for level in own) for own in found)
    return Check(name, text, TARGET, pl.concat(found).is_between(LOW, HIGH).all())


def ten_clusters() -> Iterator[Check]:
    for outcome, name in SANDWICHES.items():
        both = _in_each_design(outcome, analysis=(WITHIN_ANALYSIS, name), correction="md")
        yield _check(f"{WITHIN_ANALYSIS}, {outcome}", WITHIN_ANALYSIS, both)
        yield _check(f"{name} with md, {outcome}", name, both)
        for correction in ("kc", "fg"):
            designs = _in_each_design(outcome, analysis=name, correction=correction)
            yield _check(f"{name} with {correction}, {outcome}", name, designs)
    designs = _in_each_design("ordinal", analysis=WITHIN_ANALYSIS)
    yield _check(f"{WITHIN_ANALYSIS}, ordinal", WITHIN_ANALYSIS, designs)


def matched_sets() -> Iterator[Check]:
    """Parallel trials in pairs. Power is shown beside that of the analysis that ignores them."""
    for clusters in (CLUSTERS, 30):
        for outcome, (names, effect) in MATCHED.items():
            trial = {"design": "parallel", "analysis": names, "effects": (0, effect)}
            ignoring, adjusted = (
                _power(outcome, clusters, **trial, correction="md", matched_sets=adjusts)
                for adjusts in (False, True)
            )
            for name in names:
                (level, power), before = (
                    own.filter(analysis=name)["power"] for own in (adjusted, ignoring)
                )
                yield Check(
                    f"{name}, {outcome}, {clusters // 2} pairs",
                    f"{level:.1%} ({before[0]:.1%}); power {power:.0%} ({before[1]:.0%})",
                    TARGET,
                    LOW <= level <= HIGH,
                )
