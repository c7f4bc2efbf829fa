"""How often each analysis rejects when there is no effect."""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np
import polars as pl

import ehrpower
from ehrpower.catalogue import ANALYSES
from validation.check import Check

SIZES, REPLICATES = (10, 30, 60), 4000
LOW, HIGH = 0.035, 0.065
# The outcome as the tables name it -> its type and columns.
OUTCOMES = {
    "survival": {"type": "survival"},
    "competing events": {"type": "survival", "competing_event": "died"},
    "binary": {"type": "binary", "outcomes": "binary"},
    "count": {"type": "count", "outcomes": "poisson", "exposure": "discharge_time"},
    "overdispersed count": {"type": "count", "outcomes": "spread", "exposure": "discharge_time"},
    "continuous": {"type": "continuous", "outcomes": "score"},
    "ordinal": {"type": "ordinal", "outcomes": "grade"},
}
# The other analyses censor a competing event, and so have the levels of plain survival.
COMPETING = {"competing events": ["fine-gray"]}
DESIGNS = {
    "baseline": {},
    "parallel": {"design": "parallel"},
    "stepped wedge": {"design": "stepped-wedge", "steps": 3},
}


def records(clusters: int) -> pl.DataFrame:
    """About 200 in each cluster, with a log-SD of 0.5 in size and 0.3 in risk."""
    random = np.random.RandomState(clusters)
    hospital = np.repeat(np.arange(clusters), random.lognormal(5.2, 0.5, clusters).astype(int))
    count, risk = len(hospital), random.normal(0, 0.3, clusters)[hospital]
    days, wait = np.ceil(random.lognormal(1.3, 0.6, count)), random.exponential(20 * np.exp(-risk))
    mean = 0.2 * days * np.exp(risk)
    columns = {
        "hospital": hospital,
        "discharge_time": days,
        "time": np.minimum(np.ceil(wait), days),
        "event": wait < days,
        "binary": random.logistic(risk - 1) > 0,
        "poisson": random.poisson(mean),
        "spread": random.poisson(mean * random.gamma(2, 0.5, count)),
        "score": np.round(random.normal(risk), 1),
        "died": random.logistic(random.normal(-1, 0.3, clusters)[hospital]) > 0,
        "grade": np.digitize(random.logistic(risk), [-2, -1.2, -0.5, 0.5, 1, 2.5]),
    }
    return pl.DataFrame(columns)


def _no_effect(outcome: str) -> int:
    return 1 if outcome == "ordinal" else 0  # Its effects are odds ratios.


def _trial(outcome: str, size: int, is_clustered: bool) -> tuple[pl.DataFrame, ehrpower.Study]:
    design = {} if is_clustered else {"design": "two-sample", "sizes": size}
    study = ehrpower.Study(**OUTCOMES[outcome], **design, effects=_no_effect(outcome), replicates=1)
    return records(size if is_clustered else 10), study


def _analyses(extract: pl.DataFrame, study: ehrpower.Study) -> list[str]:
    """All that suit the study, as `check` lists them when it is asked for one that is unknown."""
    (problem,) = ehrpower.check(extract, study.replace(analysis="?")).problems
    return re.search(r"The choices are: ([^.]+)", problem)[1].split(", ")


@cache
def levels(outcome: str, size: int, is_clustered: bool) -> dict[str, float]:
    """By analysis, with `size` clusters, or without clusters `size` records in each arm."""
    extract, study = _trial(outcome, size, is_clustered)
    # Five pairs cannot reach alpha.
    unfit = {"fine-gray", *(["permutation"] if size == 10 else [])}
    names = COMPETING.get(outcome) or [own for own in _analyses(extract, study) if own not in unfit]
    power = ehrpower.run(extract, study.replace(analysis=names, replicates=REPLICATES)).power
    return dict(power["analysis", "power"].rows())


def default_analyses() -> Iterator[Check]:
    for name in ("survival", "binary", "count", "continuous", "ordinal"):
        for is_clustered, unit in ((True, "clusters"), (False, "records an arm")):
            (analysis,) = ehrpower.run(*_trial(name, SIZES[-1], is_clustered)).power["analysis"]
            found = [levels(name, size, is_clustered)[analysis] for size in SIZES[1:]]
            yield Check(
                f"Type I error of {analysis}, {name}, 30 and 60 {unit}",
                " and ".join(f"{level:.1%}" for level in found),
                f"{LOW:.1%} to {HIGH:.1%}",
                all(LOW <= level <= HIGH for level in found),
            )


def in_each_design(outcome: str, analyses: list[str]) -> Iterator[Check]:
    """With 30 and 60 clusters, and then with 30 under drift."""

    def run(size: int, **settings: object) -> ehrpower.Result:
        study = ehrpower.Study(**OUTCOMES[outcome], **settings, effects=none, analysis=analyses)
        return ehrpower.run(records(size), study.replace(replicates=REPLICATES))

    def check(name: str, where: str, power: pl.DataFrame) -> Check:
        found = power.filter(analysis=name)["power"]
        return Check(
            f"Type I error of {name}, {outcome}, {where}",
            "; ".join(f"{level:.1%}" for level in found),
            f"{LOW:.1%} to {HIGH:.1%}",
            found.is_between(LOW, HIGH).all(),
        )

    none = _no_effect(outcome)
    # These analyses ignore the matched sets, which matters where clusters are compared.
    unmatched = {
        f"{design} without matching": DESIGNS[design] | {"randomization": "simple"}
        for design in ("parallel", "stepped wedge")
    }
    for design, settings in (DESIGNS | unmatched).items():
        power = pl.concat(run(size, **settings).power for size in SIZES[1:])
        yield from (check(name, f"{design}, 30; 60 clusters", power) for name in analyses)
    drifting = run(SIZES[1], period_sd=(0.1, 0.2))
    for name in analyses:
        own = check(name, "baseline, period SD 0.1; 0.2", drifting.power)
        if not ANALYSES[name].survives_drift:
            warns = any(f"With no effect, {name} rejected" in it for it in drifting.warnings)
            own = own._replace(target="inflated, with a warning", met=warns and not own.met)
        yield own


def _cell(level: float | None) -> str:
    return "refused" if level is None else f"**{level:.1%}**" if level > HIGH else f"{level:.1%}"


def print_tables() -> None:
    """Those in docs/reference/analyses.md. A type I error above the band is in bold."""
    for is_clustered, unit in ((True, "clusters"), (False, "an arm")):
        print(f"\n| outcome | analysis | {' | '.join(f'{size} {unit}' for size in SIZES)} |")
        print("| --- " * (2 + len(SIZES)) + "|")
        for outcome in (own for own in OUTCOMES if is_clustered or own not in COMPETING):
            by_size = [levels(outcome, size, is_clustered) for size in SIZES]
            for name in by_size[-1]:
                cells = (_cell(own.get(name)) for own in by_size)
                print(f"| {outcome} | `{name}` | {' | '.join(cells)} |")
