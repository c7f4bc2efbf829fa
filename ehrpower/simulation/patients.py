"""Says which drawn patient each sampled record belongs to, for an export or a custom analysis."""

import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.simulation.samples import Sample
from ehrpower.simulation.trial import Trial

_PLACE = ["period", "trial_cluster", "cell"]


def with_patients(trial: Trial, outcome: int, sample: Sample) -> tuple[Sample, Ints]:
    """The sample with a row for each record, and each row's patient, numbered from 1.

    Injection changes a cell's copies independently, and only counts them. So the changed values
    are dealt out among the cell's copies at random, in an order that every effect shares.
    They go from no event to the earliest one, so a larger effect moves no patient's record less.
    """
    assert trial.cells.patients and sample.patients is not None
    drawn = sample.patients.filter(replicate=sample.replicate)
    owners = _repeated(drawn.sort("period", "trial_cluster", "patient_cell"), "weight")
    owners = owners.with_columns(patient=pl.int_range(1, pl.len() + 1, dtype=pl.Int32))
    copies = owners.join(trial.cells.patients.records, "patient_cell").sort("patient", "cell")
    copies = _repeated(copies, "copies")
    # The one generator whose stream NumPy has frozen.
    random = np.random.RandomState([*divmod(trial.seed, 2**32), sample.replicate, outcome])
    copies = copies.with_columns(turn=random.permutation(len(copies))).sort(*_PLACE, "turn")

    keys = [*_PLACE, "y", "exposure"]
    values = pl.DataFrame({key: getattr(sample, key) for key in [*keys, "weight"]})
    values = values.group_by(keys).agg(pl.sum("weight")).sort(*_PLACE, "y", -pl.col("exposure"))
    values = _repeated(values, "weight")
    columns = {key: values[key].to_numpy() for key in keys} | {"weight": np.ones(len(values))}
    return sample._replace(**columns), copies["patient"].to_numpy()  # type: ignore[arg-type]


def _repeated(rows: pl.DataFrame, times: str) -> pl.DataFrame:
    return rows[np.repeat(np.arange(len(rows)), rows[times].cast(pl.Int64).to_numpy())]
