from functools import partial

import polars as pl

from ehrpower.catalogue import FAMILIES
from ehrpower.extract.records import count_where
from ehrpower.outcomes.family import Family, Regression
from ehrpower.outcomes.links import Identity
from ehrpower.outcomes.measures import find_numbers


def score_problems(rows, outcome):
    wrong = count_where(rows, ~outcome.y.value.is_between(0, 100))
    return [f"{outcome.name} is outside 0 to 100 in {wrong} records. Correct them."] * bool(wrong)


SCORE = Family(
    description="a score out of 100",
    find_columns=partial(find_numbers, score_problems),
    settings=("column",),
    exported={"score": pl.col("y")},
    link=Identity(),
    summary="mean score",
    has_events=False,
    effects={"shift": ("stretch",)},
    rate_shift_rules=("stretch",),
    regression=Regression.LINEAR,
    analyses=("cluster-t", "t-test"),
)
FAMILIES.register("score", SCORE)
