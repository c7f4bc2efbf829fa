"""What to say of a report's totals and averages, where they were loaded as records."""

from collections.abc import Mapping

import polars as pl

from ehrpower.errors import listed
from ehrpower.extract.eligibility import flag_without, flag_without_values
from ehrpower.extract.records import FEW_RECORDS, Field
from ehrpower.extract.summary_names import is_stock_name, may_be_summary
from ehrpower.study.model import Study

# Only more values than this would take a noticeable time to read as names.
MOST_NAMES = 20_000


def summary_rows(rows: pl.DataFrame, field: Field) -> dict[str, int]:
    """The records of each of the field's values whose name could be a summary's."""
    sizes = rows.group_by(field.key).agg(pl.sum("records")).drop_nulls().sort(field.key)
    return {label: size for label, size in sizes.head(MOST_NAMES).rows() if may_be_summary(label)}


def summary_problem(study: Study, field: Field, sizes: Mapping[str, int]) -> str:
    return (
        f"{field.name!r} has {summary_names(sizes)}, with outcomes that no record can have. "
        f"That is a summary of the table. {summary_cure(study, field, sizes)}"
    )


def summary_names(sizes: Mapping[str, int]) -> str:
    if not _can_show(sizes):
        return "rows with the name of a total"
    more = [f"{len(sizes) - 5:,} more"] * (len(sizes) > 5)
    return listed([*map(repr, list(sizes)[:5]), *more])


def summary_cure(study: Study, field: Field, sizes: Mapping[str, int]) -> str:
    start, is_cluster = f"Leave {'it' if len(sizes) == 1 else 'them'} out", field.key == "label"
    if not _can_show(sizes):
        return (
            f"{start} of the export, or with {'--drop-clusters' if is_cluster else '--and-where'}."
        )
    flag = flag_without if is_cluster else flag_without_values
    return f"{start} with {flag(study, field, list(sizes))}."


def _can_show(sizes: Mapping[str, int]) -> bool:
    """Any other rare name may be a patient's."""
    return all(size > FEW_RECORDS or is_stock_name(label) for label, size in sizes.items())
