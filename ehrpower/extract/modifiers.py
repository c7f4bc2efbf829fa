"""The columns that tune a study: each stratum's own multiplier, and an effect's strength."""

import polars as pl

from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.records import Field, count_where
from ehrpower.extract.table import Column, Table
from ehrpower.study.lengths import MULTIPLIER_RANGE

# Each band's risk is estimated from the extract, so there must be few.
MAX_BANDS = 10


def find_multiplier(table: Table, text: str) -> Field:
    column = table.column("--stratum-multiplier", text)
    if not column.is_number:
        raise _unsuited("--stratum-multiplier", column, "a number")
    return Field("multiplier", column, "DOUBLE")


def find_strength(table: Table, number: int, text: str) -> Field:
    column = table.column("--effect-strength", text)
    if not column.reads_as_number:
        raise _unsuited("--effect-strength", column, "a number or a condition")
    return Field(f"strength{number}", column, "DOUBLE")


def _unsuited(flag: str, column: Column, wanted: str) -> EhrpowerError:
    return EhrpowerError(
        f"{flag} {column.name!r} is {column.type}, but must be {wanted}, such as "
        "\"CASE WHEN ward_type = 'icu' THEN 2 ELSE 1 END\"."
    )


def multiplier_problems(rows: pl.DataFrame, field: Field, units: list[Field]) -> list[str]:
    start, (low, high) = f"--stratum-multiplier {field.name!r}", MULTIPLIER_RANGE
    if count := count_where(rows, field.value.is_null()):
        return [
            f"{start} is missing in {counted(count, 'record')}. Give every stratum one: a CASE "
            "needs its ELSE 1."
        ]
    if count := count_where(rows, ~field.value.is_between(low, high)):
        return [
            f"{start} must be from {low:g} to {high:g}, and is not in {counted(count, 'record')}. "
            "To leave a stratum out, use --and-where."
        ]
    if count := count_where(rows, field.value.n_unique().over(own.key for own in units) > 1):
        within = " x ".join(own.name for own in units)
        return [
            f"{start} varies within the strata ({within}) of {counted(count, 'record')}. Base it "
            "on the cluster and the --strata columns alone."
        ]
    return []


def strength_problems(rows: pl.DataFrame, field: Field) -> list[str]:
    start = f"--effect-strength {field.name!r}"
    if count := count_where(rows, field.value.is_null()):
        return [
            f"{start} is missing in {counted(count, 'record')}. Give every record a strength: a "
            "CASE needs its ELSE."
        ]
    if count := count_where(rows, (field.value < 0) | field.value.is_infinite()):
        return [
            f"{start} is negative or infinite in {counted(count, 'record')}. It must be 0 for no "
            "effect, 1 for the effect as listed, 2 for twice that, and so on."
        ]
    if not count_where(rows, field.value > 0):
        return [f"{start} is 0 in every record, so there would be no effect. Check its spelling."]
    return []


def strength_values(field: Field | None) -> dict[str, pl.Expr]:
    """`strength`, and a `band` of similar strengths (see `simulation.rates`)."""
    if field is None:
        return {"strength": pl.lit(1.0), "band": pl.lit(0, pl.Int32)}
    band = (field.value.rank("dense").cast(pl.Int64) - 1) * MAX_BANDS // field.value.n_unique()
    return {"strength": field.value, "band": band.cast(pl.Int32)}
