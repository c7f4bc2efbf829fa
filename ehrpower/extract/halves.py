"""Splits an extract in two by date, to see how its clusters change."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.dates import Dates
from ehrpower.extract.extract import Extract
from ehrpower.extract.records import total
from ehrpower.study.model import MIN_CLUSTERS, Study


@dataclass(frozen=True)
class Halves:
    study: Study
    extract: Extract
    """With the half as one more stratum."""
    half_of: Ints
    """For each stratum, 0 or 1."""
    second_from: str
    records: tuple[int, int]
    warnings: list[str]
    """They are part of a stored run's fingerprint, so rewording one would stop it resuming."""


def read_halves(dates: Dates, study: Study) -> Halves:
    """`study` has its defaults and columns spelled out. Records of a day or year stay together."""
    before = dates.times["records"].cum_sum().to_numpy()[:-1]
    split = float(dates.times["time"][1 + int(np.abs(2 * before - total(dates.times)).argmin())])
    halved, extract, half_of = dates.split(study, [split])
    cells = extract.cells.table
    cells = cells.with_columns(half=half_of[cells["stratum"].to_numpy()])
    in_both = cells.filter(pl.col("half").n_unique().over("cluster") == 2)["cluster"].n_unique()
    if in_both < MIN_CLUSTERS:
        raise EhrpowerError(
            f"{counted(in_both, 'cluster')} had records in both halves of --date "
            f"{dates.column.name!r}, and measuring drift takes {MIN_CLUSTERS}. Use an extract that "
            "covers the same months in each cluster, or leave out --date."
        )
    sizes = total(cells.filter(half=0)), total(cells.filter(half=1))
    return Halves(halved, extract, half_of, dates.words(split), sizes, undated_warnings(dates))


def undated_warnings(dates: Dates) -> list[str]:
    count = dates.undated
    return [f"Drift was measured without the {counted(count, 'record')} with no date."] * (
        count > 0
    )
