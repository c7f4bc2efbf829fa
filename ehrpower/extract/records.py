"""Reads the distinct records, and deals with missing values and doubtful labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from ehrpower.database.text import Sql, bytewise_text, cast, listed
from ehrpower.errors import EhrpowerError, counted, in_shell
from ehrpower.extract.table import EVERY_RECORD, Column, Table

# Text that so few records share may be a patient's own, and so is never shown.
FEW_RECORDS = 10
PLACEHOLDERS = ("NA", "N/A", "NULL", ".")


@dataclass(frozen=True)
class Field:
    """A column of the extract in one role. `key` is its name in our frames."""

    key: str
    column: Column
    read_as: Literal["DOUBLE", "VARCHAR"]

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def value(self) -> pl.Expr:
        return pl.col(self.key)


def total(rows: pl.DataFrame) -> int:
    """How many records the distinct rows stand for."""
    return int(rows["records"].sum())


def count_where(rows: pl.DataFrame, condition: pl.Expr) -> int:
    """How many records meet the condition."""
    return int(rows.select(pl.col("records").filter(condition).sum()).item())


def read_records(
    table: Table,
    fields: Sequence[Field],
    where: str | None,
    patients: Mapping[str, Sql] | None = None,
) -> tuple[pl.DataFrame, int]:
    """The distinct rows with their `records`, and the number of records that `where` left out.

    NaN and blank text become null. `patients` fills in sql/extract/patient_records.sql, which keeps
    the rows of patients who return apart.
    """
    statement = "extract/patient_records" if patients else "extract/distinct_records"
    rows = query_fields(table, statement, fields, where, **(patients or {}))
    kept = total(rows)
    is_whole = table.condition(where) == EVERY_RECORD
    count = kept if is_whole else table.query("extract/count_records", "the records").item()
    if count == 0:
        raise EhrpowerError(f"The table {table.name!r} is empty. Load the records into it.")
    if kept == 0:
        rules = " with ".join(["--where"] * bool(where) + [*table.narrowings])
        raise EhrpowerError(f"None of the {counted(count, 'record')} meets {rules}. Loosen it.")
    return rows.with_columns(_tidy(field) for field in fields), count - kept


def handle_missing(
    rows: pl.DataFrame,
    fields: Sequence[Field],
    drop: bool,
    cures: Sequence[str] = (),
    cluster: Field | None = None,
) -> tuple[pl.DataFrame, str | None]:
    """The complete rows, and a sentence that counts the others: a warning or a refusal. `cures` are
    for empty values that it would be wrong to drop."""
    incomplete = pl.any_horizontal(field.value.is_null() for field in fields)
    count = count_where(rows, incomplete)
    if count == 0:
        return rows, None
    by_column = {field.name: count_where(rows, field.value.is_null()) for field in fields}
    detail = ", ".join(f"{missing:,} in {name!r}" for name, missing in by_column.items() if missing)
    if count == total(rows):
        raise EhrpowerError(
            f"Every record has a missing value: {detail}. Use other columns, or for strata, pass "
            "--strata none."
        )
    complete = rows.filter(~incomplete)
    if drop:
        return complete, f"Dropped {counted(count, 'record')} with missing values: {detail}."
    usual = "Fill them in, or pass --missing drop to leave those records out."
    if cluster:
        before, after = (own[cluster.key].drop_nulls().n_unique() for own in (rows, complete))
        usual += (
            f" That would remove {counted(before - after, 'whole cluster')} of the {before:,}, in "
            "which no record is complete."
        ) * (before > after)
    cure = " ".join(cures) or usual
    return complete, f"Missing values in {counted(count, 'record')}: {detail}. {cure}"


def query_fields(
    table: Table, statement: str, fields: Sequence[Field], where: str | None, **more: Sql
) -> pl.DataFrame:
    columns = listed(
        bytewise_text(field.column.sql, field.key)
        if field.read_as == "VARCHAR"
        else cast(field.column.sql, field.read_as, field.key)
        for field in fields
    )
    subject = f"the records of {table.name!r}"
    return table.query(
        statement, subject, columns=columns, condition=table.condition(where), **more
    )


def _tidy(field: Field) -> pl.Expr:
    if field.read_as == "DOUBLE":  # Minus zero would sort and hash apart from zero.
        tidy = pl.when(field.value == 0).then(0.0).otherwise(field.value.fill_nan(None))
    else:
        is_nan = field.value.str.contains("^-?nan$") & field.column.is_number
        tidy = pl.when((field.value.str.strip_chars() != "") & ~is_nan).then(field.value)
    return tidy.alias(field.key)


def label_warnings(rows: pl.DataFrame, fields: Sequence[Field]) -> list[str]:
    """Of labels that probably split or invent a cluster, stratum or level. Either kind could be
    meant, so neither is changed."""
    warnings = []
    for field in fields:
        if field.read_as != "VARCHAR":
            continue
        name = field.column.typed
        warnings += twin_warnings(rows[field.key].unique().drop_nulls(), field.column)
        for word in PLACEHOLDERS:
            if count := count_where(rows, field.value == word):
                cure = in_shell(f"nullif({name}, '{word}')")
                warnings.append(
                    f"{field.name!r} is the text {word} in {counted(count, 'record')}, which "
                    f"counts as a value of its own. If it means missing, use {cure} in its place."
                )
    return warnings


def twin_warnings(labels: pl.Series, column: Column) -> list[str]:
    """`labels` are distinct."""
    plain = labels.str.normalize("NFC").str.replace_all(r"\s", "").str.to_uppercase()
    if not (twins := len(labels) - plain.n_unique()):
        return []
    cure = in_shell(rf"upper(regexp_replace(nfc_normalize({column.typed}), '[\s\pZ]', '', 'g'))")
    return [
        f"{column.name!r} has {counted(twins, 'label')} differing from another only in case, "
        f"spaces or encoding, and each counts as a value of its own. To merge them, use {cure} in "
        "its place."
    ]
