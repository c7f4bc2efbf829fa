"""Warns of labels that probably split or invent a cluster, stratum or level."""

from collections.abc import Sequence

import polars as pl

from ehrpower.errors import counted, in_shell
from ehrpower.extract.records import Field, count_where

PLACEHOLDERS = ("NA", "N/A", "NULL", ".")


def label_warnings(rows: pl.DataFrame, fields: Sequence[Field]) -> list[str]:
    """Either kind could be meant, so neither is changed."""
    warnings = []
    for field in fields:
        if field.read_as != "VARCHAR":
            continue
        labels, name = rows[field.key].unique(), field.column.typed
        plain = labels.str.normalize("NFC").str.strip_chars().str.to_lowercase()
        if twins := len(labels) - plain.n_unique():
            warnings.append(
                f"{field.name!r} has {counted(twins, 'label')} differing from another only in "
                "case, spaces or encoding, and each counts as a value of its own. To merge them, "
                f"use {in_shell(f'upper(trim(nfc_normalize({name})))')} in its place."
            )
        for word in PLACEHOLDERS:
            if count := count_where(rows, field.value == word):
                cure = in_shell(f"nullif({name}, '{word}')")
                warnings.append(
                    f"{field.name!r} is the text {word} in {counted(count, 'record')}, which "
                    f"counts as a value of its own. If it means missing, use {cure} in its place."
                )
    return warnings
