"""Families of tests: their adjustment for multiplicity, and how often all or any of one reject.

A family is every outcome and contrast of a replicate, with the outcomes' effects and analyses
paired by their place in the lists. It goes by the first outcome's analysis and effect.
"""

from collections.abc import Sequence
from itertools import product
from typing import TypeVar

import polars as pl

from ehrpower.plan import Plan
from ehrpower.results.decisions import adjusted_p_values
from ehrpower.results.tallies import with_power
from ehrpower.study.model import Outcome
from ehrpower.study.outcomes import analyses_of, outcomes_of

Item = TypeVar("Item")

RULES = ("all", "any")
FAMILY = ["analysis", "effect", "drift", "period_sd"]


def members_of(outcomes: Sequence[Outcome]) -> pl.DataFrame:
    """A row for each `outcome` of each family in turn, with its `own_analysis` and `own_effect`."""
    analyses = _paired([analyses_of(own) for own in outcomes])
    effects = _paired([own.effects or () for own in outcomes])
    rows = [
        (names[0], sizes[0], outcome.name, name, size)
        for names, sizes in product(analyses, effects)
        for outcome, name, size in zip(outcomes, names, sizes, strict=True)
    ]
    columns = ["analysis", "effect", "outcome", "own_analysis", "own_effect"]
    return pl.DataFrame(rows, columns, orient="row")


def _paired(lists: Sequence[Sequence[Item]]) -> list[tuple[Item, ...]]:
    """By place, as far as the shortest list goes. A later list of one item pairs with them all.
    The first list's item names a family, so only its first place counts."""
    first, *others = lists
    others = [[*own] * len(first) if len(own) == 1 else own for own in others]
    places = enumerate(zip(first, *others, strict=False))
    return [items for place, items in places if first.index(items[0]) == place]


class Families:
    def __init__(self, plan: Plan) -> None:
        study = plan.study
        self._adjust, self._alpha, self._outcomes = study.adjust, study.alpha, len(study.outcomes)
        self._members = members_of(outcomes_of(study)).with_row_index("member")
        self.size = plan.hypotheses[0].family_size

    def with_rejections(self, fits: pl.DataFrame) -> pl.DataFrame:
        """Adds `p_adjusted` and `rejected`. A fit that failed rejects nothing. One that is in
        several families is adjusted as it is in the last."""
        adjusted = fits["p_value"]
        if self._adjust:
            adjusted = (
                self._adjusted(fits)
                .unique("row", keep="last", maintain_order=True)
                .sort("row")["p_adjusted"]
            )
        return fits.with_columns(
            p_adjusted=adjusted, rejected=(adjusted <= self._alpha).fill_null(False)
        )

    def wins(self, fits: pl.DataFrame) -> pl.DataFrame:
        """A row for each family in each `replicate`, with a column for each rule."""
        tests = self._adjusted(fits) if self._adjust else self._by_family(fits)
        rejected = (pl.col("p_adjusted") <= self._alpha).fill_null(False)
        families = tests.group_by(*FAMILY, "replicate", maintain_order=True)
        return families.agg(all=rejected.all(), any=rejected.any())

    def add_wins(self, tallies: pl.DataFrame | None, fits: pl.DataFrame) -> pl.DataFrame:
        """Each family's `replicates` and `rejections` by `rule`, with these fits counted in."""
        won = self.wins(fits).unpivot(RULES, index=FAMILY, variable_name="rule")
        one, rejections = pl.lit(1, pl.Int32), pl.col("value").cast(pl.Int32)
        counts = won.select("rule", *FAMILY, replicates=one, rejections=rejections)
        both = counts if tallies is None else pl.concat([tallies, counts])
        return both.group_by("rule", *FAMILY, maintain_order=True).sum()

    def joint_power(self, tallies: pl.DataFrame, power: pl.DataFrame) -> pl.DataFrame:
        """Where the `power` of any of its tests is unknown, so is a family's."""
        unknown = self._by_family(power).group_by(FAMILY).agg(unknown=pl.col("power").has_nulls())
        known = tallies.join(unknown, FAMILY, maintain_order="left")
        failures = pl.col("replicates") * pl.col("unknown")
        return with_power(known.with_columns(failures=failures)).drop("unknown", "failures")

    def _adjusted(self, fits: pl.DataFrame) -> pl.DataFrame:
        """Every family's tests, each with its `row` of `fits`. A failed one has a p-value of 1."""
        tests = self._by_family(fits.with_row_index("row"))
        tests = tests.sort(
            pl.col("member") // self._outcomes, "drift", "period_sd", "replicate", "member", "row"
        )
        p_values = tests["p_value"].fill_null(1).to_numpy().reshape(-1, self.size)
        return tests.with_columns(p_adjusted=adjusted_p_values(p_values, str(self._adjust)).ravel())

    def _by_family(self, rows: pl.DataFrame) -> pl.DataFrame:
        own = rows.rename({"analysis": "own_analysis", "effect": "own_effect"})
        keys = ["outcome", "own_analysis", "own_effect"]
        return own.join(self._members, keys, maintain_order="left")
