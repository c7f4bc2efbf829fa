"""Patient cells: patients of one stratum who have the same set of records.

Where patients are resampled whole, these are what is drawn. Each drawn patient then adds to the
weights of their records' own cells.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.extract.patients import ALONE

# A cell and a patient's copies of it go in one integer, so that a set of them is a plain list.
_COPIES = 2**32


@dataclass(frozen=True)
class PatientCells:
    """It holds numbers, and no id."""

    table: pl.DataFrame
    """`patient_cell`, `cluster`, `stratum` and `patients`, in the order of `patient_cell`."""
    records: pl.DataFrame
    """`patient_cell`, `cell` and `copies`: how many of a cell's records each such patient has."""

    def by_cell(self, patients: Floats | Ints, cells: int) -> Floats:
        """Each cell's records, if there are this many `patients` in each patient cell."""
        owner, cell, copies = (column.to_numpy() for column in self.records)
        return np.bincount(cell, patients[owner] * copies, cells).astype(np.float64)

    def design_effect(self, residuals: Floats) -> float:
        """The variance of a total when patients are drawn, over that when records are. `residuals`
        are by cell."""
        owner, cell, copies = (column.to_numpy() for column in self.records)
        patients = self.table["patients"].to_numpy()
        together = patients @ np.bincount(owner, copies * residuals[cell], len(patients)) ** 2
        apart = (patients[owner] * copies) @ residuals[cell] ** 2
        return float(together / apart) if apart > 0 else 1.0

    def with_patients(self, patients: Ints) -> "PatientCells":
        """Without the patient cells, and the cells, that are then empty."""
        table = self.table.with_columns(patients=pl.Series(patients, dtype=pl.Int64))
        kept = self.records.filter(patients[self.records["patient_cell"].to_numpy()] > 0)
        renumbered = pl.col("patient_cell", "cell").rank("dense").cast(pl.Int32) - 1
        return PatientCells(_numbered(table.filter(patients > 0)), kept.with_columns(renumbered))


def patient_cells(rows: pl.DataFrame, apart: list[str]) -> PatientCells:
    """`rows` are the distinct records, with their `cell`, `cluster` and `stratum`. A patient who
    is seen at two values of a key in `apart` counts as two.

    They are numbered by their contents, so neither the ids nor the order of the rows can matter,
    and patients with one record each are drawn just as their records would be.
    """
    cell, is_alone = pl.col("cell").cast(pl.Int64) * _COPIES, pl.col("patient") == ALONE
    alone = rows.filter(is_alone).select(
        "cluster", "stratum", contents=pl.concat_list(cell + 1), patients="records"
    )
    keys, returning = ["cluster", *apart, "patient"], rows.filter(~is_alone)
    first = returning.sort("moment", "stratum", nulls_last=True).unique(keys, keep="first")
    contents = returning.group_by(*keys, "cell").agg(pl.sum("records"))
    contents = contents.group_by(keys).agg(contents=(cell + pl.col("records")).sort())
    returning = contents.join(first.select(*keys, "stratum"), keys).select(
        "cluster", "stratum", "contents", patients=pl.lit(1, pl.Int64)
    )
    both = pl.concat([alone, returning]).group_by("cluster", "stratum", "contents").sum()
    table = _numbered(both.sort("stratum", "contents"))
    entry = pl.col("contents")
    records = table.select("patient_cell", "contents").explode("contents")
    return PatientCells(
        table.select("patient_cell", "cluster", "stratum", "patients"),
        records.select(
            "patient_cell",
            cell=(entry // _COPIES).cast(pl.Int32),
            copies=(entry % _COPIES).cast(pl.Int32),
        ),
    )


def _numbered(table: pl.DataFrame) -> pl.DataFrame:
    return table.with_columns(patient_cell=pl.int_range(pl.len(), dtype=pl.Int32))
