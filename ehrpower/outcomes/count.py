"""A count, such as falls in a stay, with or without the days that it was counted over."""

from functools import partial

import polars as pl

from ehrpower.errors import counted
from ehrpower.extract.records import count_where
from ehrpower.outcomes.family import Family, Regression
from ehrpower.outcomes.links import Log
from ehrpower.outcomes.measures import MAX_SIZE, Measure, constant_problems, find_numbers, leave_out

# Injection tabulates every value that a count could move to.
MAX_COUNT = 100_000


def _problems(rows: pl.DataFrame, own: Measure) -> list[str]:
    y, name = own.y.value, own.y.column.typed
    continuous = "If it is a measurement, pass --type continuous."
    checks = [
        (own.y, "negative", y < 0, leave_out(f"{name} >= 0")),
        (own.y, "not a whole number", y != y.floor(), continuous),
        (own.y, f"above {MAX_COUNT:,}, the limit for a count,", y > MAX_COUNT, continuous),
    ]
    if exposure := own.exposure:
        t, typed = exposure.value, exposure.column.typed
        checks += [
            (exposure, "zero or negative", t <= 0, leave_out(f"{typed} > 0")),
            (exposure, "infinite", t > MAX_SIZE, leave_out(f"{typed} < {MAX_SIZE:g}")),
        ]
    problems = [
        f"The {'count' if field is own.y else 'exposure'} {field.name!r} is {what} in "
        f"{counted(count, 'record')}. {cure}"
        for field, what, wrong, cure in checks
        if (count := count_where(rows, wrong))
    ]
    can_vary = own.exposure and count_where(rows, y > 0)
    return problems or ([] if can_vary else constant_problems(rows, own.y))


COUNT = Family(
    description="a count",
    find_columns=partial(find_numbers, _problems),
    settings=("column", "exposure"),
    exported={"y": pl.col("y").cast(pl.Int32), "exposure": pl.col("exposure")},
    link=Log(),
    summary="rate",
    effects={"prevented": ("counts",), "rate-ratio": ("counts",)},
    rate_shift_rules=("counts",),
    regression=Regression.POISSON,
    analyses=("glmm", "t-test"),
)
