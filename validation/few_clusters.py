"""Type I error of the corrected sandwiches, of `jackknife-within`, and with matched sets."""

from collections.abc import Iterator

import polars as pl

import ehrpower
from ehrpower.catalogue import WITHIN_ANALYSIS
from validation.check import Check
from validation.levels import OUTCOMES, records

CLUSTERS, REPLICATES, PERIOD_SDS = 10, 4000, (0, 0.2)
LOW, HIGH = 0.03, 0.07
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


def _text(shares: pl.Series) -> str:
    return "; ".join(f"{own:.1%}" for own in shares)


def _in_each_design(outcome: str, name: str, **settings: object) -> Check:
    found = pl.concat(
        _power(outcome, CLUSTERS, **design, **settings, period_sd=PERIOD_SDS)["power"]
        for design in DESIGNS.values()
    )
    by_design = " / ".join(_text(found.slice(at, 2)) for at in range(0, len(found), 2))
    is_met = found.is_between(LOW, HIGH).all()
    return Check(f"{name}, {outcome}", by_design, f"{LOW:.0%} to {HIGH:.0%}", is_met)


def within_clusters() -> Iterator[Check]:
    for outcome in (*SANDWICHES, "ordinal"):
        yield _in_each_design(outcome, WITHIN_ANALYSIS, analysis=WITHIN_ANALYSIS)


def corrections() -> Iterator[Check]:
    for outcome, name in SANDWICHES.items():
        for own in ("kc", "md", "fg"):
            yield _in_each_design(outcome, f"{name} with {own}", analysis=name, correction=own)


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
                    f"{LOW:.0%} to {HIGH:.0%}",
                    LOW <= level <= HIGH,
                )
