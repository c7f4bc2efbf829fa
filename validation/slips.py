"""Whether each ordinary slip gets its finding, and clean extracts get none."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import polars as pl

import ehrpower
from ehrpower.finding import DOUBT
from ehrpower.plan import read_plan
from ehrpower.sources.storage import Storage
from validation.check import Check
from validation.exports import STUDY, Example, clean_example, export
from validation.extracts import on_all_cores

CLEAN, TRIES = 2000, 20
RIGHT = STUDY | {"extract_months": 24, "baseline_months": 12, "intervention_months": 21}
RIGHT |= {"effects": [0, 0.2], "analysis": "cluster-t"}


class Slip(NamedTuple):
    code: str
    settings: dict[str, Any]
    spoil: Callable[[pl.DataFrame], pl.DataFrame] = lambda records: records


def _largest(records: pl.DataFrame, count: int) -> pl.Expr:
    sizes = records["HOSPNUM"].value_counts().sort("count", "HOSPNUM")
    return pl.col("HOSPNUM").is_in(sizes["HOSPNUM"].tail(count).to_list())


def _emptied(column: str, hospitals: int) -> Callable[[pl.DataFrame], pl.DataFrame]:
    return lambda rows: rows.with_columns(pl.when(~_largest(rows, hospitals)).then(column))


def _joined_to_cultures(records: pl.DataFrame) -> pl.DataFrame:
    later = pl.min_horizontal(pl.col("CULTURE_DT") + pl.duration(hours=9), "DISCH_DT")
    return pl.concat([records, records.drop_nulls("CULTURE_DT").with_columns(CULTURE_DT=later)])


def _coarse_and_twice(records: pl.DataFrame) -> pl.DataFrame:
    rows = records.drop("ENC_ID", "MRN", "AGE").with_columns(pl.col("^.*_DT$").dt.date())
    return pl.concat([rows, rows])


def _with_total(records: pl.DataFrame) -> pl.DataFrame:
    rows = records.drop("ENC_ID", "MRN").cast({"HOSPNUM": str})
    return pl.concat([rows, rows.with_columns(HOSPNUM=pl.lit("All hospitals"))])


_MONTH = 12 * (pl.col("ADM_DT").dt.year() - 2023) + pl.col("ADM_DT").dt.month()
SLIPS = {
    "4 months are stated for 24": Slip("months-differ", {"extract_months": 4}),
    "a filter keeps 12 of the 24 months": Slip("months-differ", {"where": "year(ADM_DT) = 2024"}),
    "half of the hospitals sent six months": Slip(
        "uneven-months", {}, lambda rows: rows.filter((pl.col("HOSPNUM") % 2 == 0) | (_MONTH > 18))
    ),
    "five large hospitals' feeds stopped for four months": Slip(
        "feed-gap", {}, lambda rows: rows.filter(~(_largest(rows, 5) & _MONTH.is_between(9, 12)))
    ),
    "a join to cultures repeated the stays with events": Slip(
        "repeated-stay-id", {}, _joined_to_cultures
    ),
    "every stay is there twice, with no id": Slip("duplicate-rows", {}, _coarse_and_twice),
    "three large hospitals have no laboratory feed": Slip(
        "too-few-events", {}, _emptied("CULTURE_DT", 3)
    ),
    "eight hospitals sent no age, which the filter needs": Slip(
        "where-unknown", {"where": "AGE >= 18"}, _emptied("AGE", 8)
    ),
    "eight hospitals sent no age, and such records are dropped": Slip(
        "missing-column", {"covariates": "AGE", "missing": "drop"}, _emptied("AGE", 8)
    ),
    "the records are repeated under All hospitals": Slip("summary-row", {}, _with_total),
    "a four-step wedge takes 21 months for each step": Slip(
        "long-trial", {"design": "stepped-wedge", "steps": 4}
    ),
    "a hazard ratio of 0.8 is given as the share prevented": Slip(
        "implausible-effect", {"effects": 0.8}
    ),
}


def doubts(example: Example) -> set[str]:
    """The codes for which --strict would refuse it."""
    records, settings = example
    plan = read_plan(ehrpower.Study(**settings), Storage(records))
    return {own.code for own in plan.findings if own.level == DOUBT}


def false_alarms_of(seed: int) -> set[str] | None:
    """None for an extract that cannot be run at all, as it has too few events."""
    try:
        return doubts(clean_example(seed))
    except ehrpower.EhrpowerError:
        return None


def false_alarms() -> Iterator[Check]:
    found = [own for own in on_all_cores(false_alarms_of, range(CLEAN)) if own is not None]
    counts, alarms = Counter(code for own in found for code in own), sum(map(bool, found))
    detail = ", ".join(f"{code} {count}" for code, count in counts.most_common())
    yield Check(
        f"clean extracts with any doubt, of {len(found):,}",
        f"{alarms}" + f" ({detail})" * bool(detail),
        "at most 1 in 100",
        alarms <= len(found) / 100,
    )


def _caught(seed: int) -> list[bool]:
    records = export(seed)
    return [
        own.code in doubts((own.spoil(records), RIGHT | own.settings)) for own in SLIPS.values()
    ]


def slips_found() -> Iterator[Check]:
    caught = zip(*on_all_cores(_caught, range(TRIES)), strict=True)
    for (name, slip), own in zip(SLIPS.items(), caught, strict=True):
        yield Check(f"{name}: `{slip.code}`", f"{sum(own)} of {TRIES}", "all", all(own))
