"""Type I error of the corrected sandwiches, of `jackknife-within`, and with matched sets."""

from collections.abc import Iterator
from pathlib import Path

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
# Each outcome's sandwich, and its corrections. Drift is slow to simulate in the last.
SANDWICHES = {
    "survival": ("cox-robust", ("md", "kc", "fg")),
    "binary": ("gee", ("md", "kc", "fg")),
    "count": ("gee", ("md", "kc", "fg")),
    "continuous": ("gee", ("kc",)),
}
# Each outcome and number of clusters -> analyses that can adjust, and an effect.
MATCHED = {
    ("survival", 10): (("jackknife", "cox-robust", "cluster-t"), 0.4),
    ("binary", 10): (("jackknife", "gee", "cluster-t"), 0.3),
    ("binary", 30): (("jackknife", "gee", "cluster-t"), 0.15),
    ("continuous", 10): (("lmm",), 0.4),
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


def with_ten_clusters(outcome: str) -> Iterator[Check]:
    """The first correction shares its trials with the jackknife."""
    name, corrections = SANDWICHES[outcome]
    for correction in corrections:
        names = (WITHIN_ANALYSIS, name) if correction == corrections[0] else (name,)
        designs = _in_each_design(outcome, analysis=names, correction=correction)
        for own in names:
            yield _check(f"{own}{f' with {correction}' * (own == name)}, {outcome}", own, designs)


def ordinal() -> Iterator[Check]:
    designs = _in_each_design("ordinal", analysis=WITHIN_ANALYSIS)
    yield _check(f"{WITHIN_ANALYSIS}, ordinal", WITHIN_ANALYSIS, designs)


def emergency_departments(shared: Path) -> Iterator[Check]:
    """Ten are drawn for each trial. They run from walk-in centres to major departments."""
    extract = pl.read_csv(shared / "data" / "ae_attendances.csv")
    columns = {"cluster": "org_code", "outcomes": "breaches", "trials": "attendances"}
    trial = {"clusters": CLUSTERS, "period_multipliers": 0.1, "period_sd": PERIOD_SDS}
    for correction, names in {"kc": ("gee",), "md": ("gee", WITHIN_ANALYSIS, "cluster-t")}.items():
        test = {"analysis": names, "correction": correction, "effects": 0, "replicates": 400}
        designs = [
            ehrpower.run(extract, ehrpower.Study(**columns, **trial, **test, **design)).power
            for design in DESIGNS.values()
        ]
        for name in names:
            yield _check(
                f"{name}{f' with {correction}' * (name == 'gee')}, breaches", name, designs
            )


def matched_sets() -> Iterator[Check]:
    """Parallel trials in pairs, beside the same analysis when it ignores them."""
    for (outcome, clusters), (names, effect) in MATCHED.items():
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
