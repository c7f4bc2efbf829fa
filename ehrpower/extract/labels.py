"""Warns of labels that probably split or invent a cluster, stratum or level."""

from collections.abc import Sequence

import polars as pl

from ehrpower.errors import counted, in_shell
from ehrpower.extract.records import Field, count_where
from ehrpower.extract.table import Column

PLACEHOLDERS = ("NA", "N/A", "NULL", ".")


def label_warnings(rows: pl.DataFrame, fields: Sequence[Field]) -> list[str]:
    """Either kind could be meant, so neither is changed."""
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
