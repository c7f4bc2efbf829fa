"""Lays a trial's periods over the real, consecutive stretches at the end of an extract."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.errors import EhrpowerError, counted, refuse
from ehrpower.extract.calendar import Calendar
from ehrpower.extract.cells import Cells, number_cells
from ehrpower.extract.dates import Dates
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import Extract
from ehrpower.extract.months import whole_stretch
from ehrpower.extract.profiling import EVENTS, EXPOSURE
from ehrpower.extract.timeline import SLACK
from ehrpower.study.model import Study


@dataclass(frozen=True)
class Observed:
    """Real records in place of a resample. It holds numbers, and no label."""

    units: pl.DataFrame
    """The `units` of each sampled `cell` in each `period` that has any."""
    clusters: Ints | None = None
    """Each cluster's number in the whole extract, if that has others too."""
    known: Floats | None = None
    """(2, clusters): their sizes and rates before the trial, if it has no baseline period."""


@dataclass(frozen=True)
class Replay:
    extract: Extract
    """The records of the trial's months."""
    observed: Observed
    warnings: list[str]


def observed_in(cells: Cells, period_of: Ints) -> Observed:
    """Where each stratum is of one period."""
    period = pl.Series(period_of[cells.sampled["stratum"].to_numpy()], dtype=pl.Int32)
    return Observed(cells.sampled.select("cell", "units", period=period))


def period_starts(calendar: Calendar, lengths: Sequence[float]) -> Floats:
    """The positions at which the periods start, if the last is to end with the extract."""
    step, words = calendar.step, calendar.length_words
    if step:
        steps = np.array(lengths) / step
        if (odd := (np.abs(steps - steps.round()) > SLACK) | (steps < 0.5)).any():
            raise EhrpowerError(
                f"A period of {words(lengths[odd.argmax()])} cannot be replayed, as each date "
                f"stands for {words(step)}. Make every period a multiple of that."
            )
        lengths = (steps.round() * step).tolist()
    return np.asarray(calendar.end - np.cumsum(lengths[::-1])[::-1])


def to_replay(
    dates: Dates, calendar: Calendar, study: Study, lengths: Sequence[float], before: float = 0
) -> tuple[Calendar, list[str]]:
    """Without the months whose stays are cut off, unless the trial and the length that is needed
    `before` it cannot do without them. There is then a warning."""
    whole = whole_stretch(dates, calendar, study, min(lengths))
    if (whole.start, whole.end) == (calendar.start, calendar.end):
        return calendar, []
    if period_starts(whole, lengths)[0] - before >= whole.unbroken_from - SLACK:
        return whole, []
    return calendar, [
        "The replay needs months that lack some of their stays, cut off by the extract's end or "
        "start. That passes for drift, so its power is not to be trusted. Use --drift measured, a "
        "shorter trial, or an extract that follows every admission to its discharge."
    ]


def read_replay(
    dates: Dates,
    calendar: Calendar,
    study: Study,
    lengths: Sequence[float],
    labels: pl.Series,
    has_baseline: bool,
) -> Replay:
    """`study` has its columns spelled out, and `labels` are those of the whole extract."""
    starts, words = period_starts(calendar, lengths), calendar.length_words
    if starts[0] < calendar.unbroken_from - SLACK:
        unbroken = " in a row" * (calendar.span > calendar.end - calendar.unbroken_from + SLACK)
        raise EhrpowerError(
            f"The trial is longer than the extract, so --drift replay cannot run it: it takes "
            f"{words(sum(lengths))}, and the extract has "
            f"{words(calendar.end - calendar.unbroken_from)}{unbroken}. Shorten the periods, use a "
            "longer extract, or use --drift measured."
        )
    first, *cuts, stop = map(calendar.time_at, [*starts, calendar.end])
    if len({first, *cuts, stop}) <= len(lengths):
        raise EhrpowerError(
            f"A period of the replay has no value of --date {dates.column.name!r} in it. Use "
            "longer periods, or --drift measured."
        )
    try:
        _, split, period_of = dates.split(study, cuts, dates.between(first, stop))
    except EhrpowerError as error:
        raise EhrpowerError(
            *(f"In the months to replay: {own}" for own in error.problems)
        ) from None
    extract = _merged(split, len(study.strata or ()))
    observed = observed_in(split.cells, period_of)
    if not split.cells.patients:
        cell = _merged_cells(split, len(study.strata or ())).gather(observed.units["cell"])
        observed = Observed(observed.units.with_columns(cell=cell))
    own = extract.cluster_labels
    known = None if has_baseline else _before(dates, study, first, extract)
    observed = replace(observed, clusters=labels.search_sorted(own).to_numpy(), known=known)

    strata = split.cells.table.unique("stratum", maintain_order=True).with_columns(at=period_of)
    lacking = len(own) * len(lengths) - strata.n_unique(["cluster", "at"])
    later = int(calendar.records[calendar.times >= stop].sum())
    notes = {
        f"leaves out {counted(len(labels) - len(own), 'cluster')} with no records in its "
        "months": len(labels) > len(own),
        f"has {counted(lacking, 'cluster-period')} with no records, as the extract does": lacking,
        f"ends before the {counted(later, 'record')} in the extract's last months, which are "
        "incomplete or have their longer stays cut off": later,
        f"leaves out the {counted(dates.undated, 'record')} with no date": dates.undated,
        "has no earlier records to randomize on, so it knows the clusters' sizes and not their "
        "rates": not has_baseline and first <= calendar.times[0],
    }
    return Replay(
        extract, observed, [f"The replay {what}." for what, is_so in notes.items() if is_so]
    )


def _keys(split: Extract, strata: int) -> list[str]:
    """Of the fields that tell cells apart, but for the period, which follows the `strata`."""
    return [own.key for at, own in enumerate(split.fields) if at != strata + 1]


def _merged_cells(split: Extract, strata: int) -> pl.Series:
    """Each cell's number once the periods are merged."""
    rank = pl.struct(_keys(split, strata)).rank("dense").cast(pl.Int32) - 1
    return split.labelled.select(cell=rank).to_series()


def _merged(split: Extract, strata: int) -> Extract:
    """With one cell for equal records of any period, so a replay costs what a resample does."""
    fields = [own for own in split.fields if own.key in _keys(split, strata)]
    labelled = number_cells(split.labelled, fields[0], fields[1 : strata + 1], fields[strata + 1 :])
    cells, merged = split.cells, _merged_cells(split, strata)
    first = np.unique(merged.to_numpy(), return_index=True)[1]
    table = labelled.select(
        "cell", "cluster", "stratum", cells.table["profile"].gather(first), "records"
    )
    outcomes = cells.outcomes.filter(pl.col("cell").is_in(first))
    outcomes = outcomes.with_columns(merged.gather(outcomes["cell"])).sort("outcome", "cell")
    patients = cells.patients
    if patients:
        stratum_of = np.zeros(len(cells.table), np.int32)
        stratum_of[cells.table["stratum"]] = table["stratum"].gather(merged)
        patients = replace(
            patients,
            table=patients.table.with_columns(stratum=stratum_of[patients.table["stratum"]]),
            records=patients.records.with_columns(merged.gather(patients.records["cell"])),
        )
    cells = replace(cells, table=table, outcomes=outcomes, patients=patients)
    return replace(split, cells=cells, labelled=labelled, fields=fields)


def _before(dates: Dates, study: Study, first: float, trial: Extract) -> Floats:
    """What the real trial could randomize on. Its own outcomes would be known too soon."""
    sizes = trial.cells.table.group_by("cluster", maintain_order=True).sum()["records"]
    if first <= dates.times["time"][0]:
        return np.array([sizes, np.zeros(len(sizes))], float)
    examined = examine(dates.database, dates.before(study, first))
    refuse(examined.problems if examined.rows is None else [])
    assert examined.rows is not None
    values = next(kind.values[0] for kind in examined.roles.kinds if 0 in kind.values)
    rows = examined.rows.select("records", trial.cluster.key, **values).sort(pl.all())
    # Single precision keeps ties, as in simulation/sampler.py.
    rate = (EVENTS / EXPOSURE).cast(pl.Float32).fill_nan(None)
    known = rows.group_by(trial.cluster.key).agg(size=pl.sum("records"), rate=rate)
    known = trial.cluster_labels.to_frame().join(
        known, trial.cluster.key, "left", maintain_order="left"
    )
    known = known.select(pl.col("size").fill_null(0), pl.col("rate").fill_null(pl.median("rate")))
    return known.fill_null(0).to_numpy().T.astype(float)
