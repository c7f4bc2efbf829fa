"""An ordinal outcome, such as ventilator-free days or a disability scale: a column of whole
numbers, of which only the order counts."""

from functools import partial

import polars as pl

from ehrpower.errors import counted, in_shell
from ehrpower.extract.records import count_where
from ehrpower.outcomes.family import Family, Regression
from ehrpower.outcomes.links import CumulativeLogit
from ehrpower.outcomes.measures import Measure, constant_problems, correct_or_drop, find_numbers

# The model has a threshold between each two.
MAX_LEVELS = 100
# Levels are 32-bit integers.
MAX_VALUE = 10**9


def _problems(rows: pl.DataFrame, own: Measure) -> list[str]:
    y, name, start = own.y.value, own.y.column.typed, f"The ordinal outcome {own.y.name!r}"
    if count := count_where(rows, y.abs() > MAX_VALUE):
        return [
            f"{start} is infinite, or beyond {MAX_VALUE:,}, in {counted(count, 'record')}. "
            + correct_or_drop(f"abs({name}) > {MAX_VALUE}")
        ]
    levels = rows[own.y.key].unique()
    if count := count_where(rows, y != y.floor()):
        # Rounding the levels themselves would merge 0 and 0.5.
        steps = (by for by in (2, 4, 10, 100) if (levels * by).round().n_unique() == len(levels))
        by = next(steps, None) if len(levels) <= MAX_LEVELS else None
        cure = f"Give its levels whole numbers with --outcome {in_shell(f'round({name} * {by})')}"
        return [
            f"{start} is not a whole number in {counted(count, 'record')}. "
            f"{cure if by else 'Group its levels'}, or pass --type continuous."
        ]
    if len(levels) > MAX_LEVELS:
        widths = (first * 10**power for power in range(9) for first in (1, 2, 5))
        width = next(by for by in widths if (levels // by).n_unique() <= MAX_LEVELS)
        return [
            f"{start} has {len(levels):,} levels, and the limit is {MAX_LEVELS}. Group them, as in "
            f"--outcome {in_shell(f'floor({name} / {width})')}, or pass --type continuous."
        ]
    return constant_problems(rows, own.y)


ORDINAL = Family(
    description="ordinal",
    find_columns=partial(find_numbers, _problems),
    settings=("column",),
    exported={"y": pl.col("y").cast(pl.Int32)},
    link=CumulativeLogit(),
    summary="mean",
    has_events=False,
    effects={"odds-ratio": ("levels",)},
    rate_shift_rules=("levels",),
    regression=Regression.ORDINAL,
    analyses=("clmm", "wilcoxon"),
    effect_words="each record keeps its quantile, while each cluster's odds of a higher level are "
    "multiplied",
)
