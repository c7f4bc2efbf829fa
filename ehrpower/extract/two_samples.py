"""The two groups of an experiment without clusters. Each stands in for a cluster of its own."""

import re
from dataclasses import dataclass
from typing import Any

import polars as pl

from ehrpower.database.text import literal
from ehrpower.errors import EhrpowerError, counted, nearest
from ehrpower.extract.clusters import Clusters
from ehrpower.extract.records import FEW_RECORDS, Field, count_where
from ehrpower.extract.table import Column, Table
from ehrpower.study.model import Study

# They sort in the order of their arms.
SIDES = ("control", "treated")
# A resample of n records has (n - 1) / n of their variance.
SMALL_GROUP = 20
MAX_SHOWN = 20


@dataclass(frozen=True)
class TwoSamples(Clusters):
    labels: tuple[str, str]
    """Of the groups that the control and the treated arm are drawn from."""
    study: Study

    @property
    def profiled(self) -> list[Field]:
        return []

    def select(self, rows: pl.DataFrame) -> pl.DataFrame:
        for side, label in zip(SIDES, self.labels, strict=True):
            if not count_where(rows, self._is(label)):
                raise EhrpowerError(
                    f"--{side} is {label!r}, but no record has that in {self.cluster.name!r}. "
                    + _offer(rows, self.cluster, label)
                )
        return rows.filter(self.cluster.value.is_null() | pl.any_horizontal(self._sides))

    def problems(self, rows: pl.DataFrame) -> list[str]:
        return [
            f"The {side} arm would be drawn from {counted(size, 'record')}, and needs at least 2. "
            "Check --group and --where."
            for side, size in zip(SIDES, self._sizes(rows), strict=True)
            if size < 2
        ]

    def warnings(self, rows: pl.DataFrame, unit: str) -> list[str]:
        if (size := min(self._sizes(rows))) >= SMALL_GROUP:
            return []
        return [
            f"An arm is drawn from only {size} {unit}s, so the result rests on those few values. "
            "Their resamples vary less than new data would, which overstates power."
        ]

    def arrange(self, rows: pl.DataFrame) -> pl.DataFrame:
        return pl.concat(
            rows.filter(own).with_columns(pl.lit(side).alias(self.cluster.key))
            for side, own in zip(SIDES, self._sides, strict=True)
        )

    def settings(self, rows: pl.DataFrame) -> dict[str, Any]:
        named = {"group": self.cluster.name, **dict(zip(SIDES, self.labels, strict=True))}
        return (named if self.study.group else {}) | {
            "sizes": self.study.sizes or self._sizes(rows)
        }

    @property
    def _sides(self) -> list[pl.Expr]:
        return [self._is(label) for label in self.labels]

    def _sizes(self, rows: pl.DataFrame) -> list[int]:
        return [count_where(rows, own) for own in self._sides]

    def _is(self, label: str) -> pl.Expr:
        value, column = self.cluster.value, self.cluster.column
        if column.is_number and not column.is_whole:
            number = pl.lit(label).cast(pl.Float64, strict=False)
            return (value.cast(pl.Float64) == number).fill_null(False)
        return value == label


def find_two_samples(table: Table, study: Study) -> TwoSamples:
    if not study.group:
        everyone = Column("group", literal("all"), "VARCHAR", is_expression=True)
        return TwoSamples(Field("label", everyone, "VARCHAR"), [], ("all", "all"), study)
    field = Field("label", table.column("--group", study.group), "VARCHAR")
    if study.control is None or study.treated is None:
        raise EhrpowerError(
            f"--group needs --control and --treated: the values of {field.name!r} that each arm is "
            "drawn from. They may be the same. The effect is added to the treated arm."
        )
    labels = _spelled(study.control, field.column), _spelled(study.treated, field.column)
    return TwoSamples(field, [], labels, study)


def _spelled(label: str, column: Column) -> str:
    """One spelling for each value: 1.0 is the number 1, and 1 is true."""
    if column.reads_as_number:
        label = re.sub(r"(\.\d*[1-9])0+$|\.0*$", r"\1", label.strip().lower())
    return {"1": "true", "0": "false"}.get(label, label) if column.type == "BOOLEAN" else label


def _offer(rows: pl.DataFrame, field: Field, label: str) -> str:
    """Only labels that many records share are shown, as a rare one may be a patient's own."""
    counts = rows.drop_nulls(field.key).group_by(field.key).agg(pl.sum("records")).sort(field.key)
    common = counts.filter(pl.col("records") > FEW_RECORDS)[field.key]
    if not 0 < len(common) <= MAX_SHOWN:
        return "Check its spelling and case."
    return nearest(label, common, "groups" if len(common) == len(counts) else "larger groups")
