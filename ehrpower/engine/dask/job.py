"""A trial as Dask's workers get it: its numbers, with stand-ins for all of the user's words.

No other file of this package knows what a study, a trial or an extract holds.
"""

from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from ehrpower.analyses.catalogue import analyses_of
from ehrpower.analyses.custom.functions import is_weighted
from ehrpower.analyses.protocol import EachSample, Fit, Fitter, Task
from ehrpower.arrays import Ints
from ehrpower.engine.dask.payload import Bundle, Frame
from ehrpower.engine.simulator import Simulator, fitters_of
from ehrpower.extract.reading import Extract
from ehrpower.resampling.labelling import Labeller
from ehrpower.resampling.sampler import Sampler
from ehrpower.resampling.samples import samples
from ehrpower.resampling.trial import Trial
from ehrpower.results.records import BatchResult
from ehrpower.study.fields import analysis_name
from ehrpower.study.model import Outcome, Study

# The settings whose text is ehrpower's own. Any other text may be a label, a path or SQL.
CHOICES = (
    *("allocation", "censor_at", "design", "effect_type", "estimation", "injection", "missing"),
    *("randomization", "ties", "type", "working_correlation"),
)
# Where a replicate has only some of the clusters, a custom analysis is tried on this many.
REPLICATES_TRIED = 5


class Job:
    """Only `payload` leaves this machine. A worker calls it with the function that runs custom
    analyses by their aliases, and gets the function that takes replicates to their results."""

    def __init__(self, extract: Extract, trial: Trial, keep_weights: bool, bundle: Bundle) -> None:
        self._extract, self._trial, self._bundle = extract, trial, bundle
        self._stand_ins: dict[str, str] = {}
        # Each use of a custom analysis: the outcome's number and the analysis's name.
        self.uses = tuple(
            (number, name)
            for number, outcome in enumerate(trial.outcomes)
            for name in analyses_of(outcome)
            if name in bundle.aliases
        )
        masked, labellers = self._masked_trial(), {}
        if self.uses:
            self._neutral = _with_neutral_labels(extract, trial, bundle.strings)
            labellers = {
                (number, bundle.aliases[name]): self._labeller(self._neutral, masked, number, name)
                for number, name in self.uses
            }
        self.payload = partial(_start, self._masked(extract.study), masked, labellers, keep_weights)

    def unmasked(self, result: BatchResult) -> BatchResult:
        """With the real names of its outcomes and analyses."""
        fits = result.fits.with_columns(
            pl.col("outcome").replace_strict({new: old for old, new in self._stand_ins.items()}),
            pl.col("analysis").replace({new: old for old, new in self._bundle.aliases.items()}),
        )
        return replace(result, fits=fits)

    def withheld_labels(self) -> set[str]:
        """The clusters' labels, but for any that is also a value of a stratum or covariate."""
        extract = self._extract
        labels = set(extract.cluster_labels) if extract.study.cluster else set()
        for field in extract.descriptors:
            values = extract.labelled[field.key]
            if values.dtype == pl.String and field.column != extract.cluster.column:
                labels -= set(values.unique())
        return labels

    def first_frames(self) -> Iterator[tuple[str, list[tuple[Frame, Frame]]]]:
        """For each use, the analysis's name and its first frames, as here and as on a worker."""
        trial = self._trial
        count = REPLICATES_TRIED if trial.draws_clusters else 1
        batch = next(Sampler(trial).draw(range(1, count + 1)))
        for number, name in self.uses:
            here = self._labeller(self._extract, trial, number, name)
            there = self._labeller(self._neutral, trial, number, name)
            drawn = samples(trial, batch, number)
            yield name, [(here.cells(sample), there.cells(sample)) for sample in drawn]

    def _labeller(self, extract: Extract, trial: Trial, outcome: int, name: str) -> Labeller:
        return Labeller(extract, trial, outcome, is_weighted(self._bundle.functions[name]))

    def _masked_trial(self) -> Trial:
        cells = self._trial.cells
        if traits := cells.traits:
            names = [self._masked(own) if own in traits.columns else own for own in traits.names]
            columns = {self._masked(name): own for name, own in traits.columns.items()}
            cells = replace(cells, traits=replace(traits, names=tuple(names), columns=columns))
        return replace(self._trial, cells=cells, outcomes=self._masked(self._trial.outcomes))

    def _masked(self, value: Any) -> Any:
        """Equal texts get equal stand-ins, so whatever compares or counts them is unchanged."""
        if isinstance(value, str):
            return self._stand_ins.setdefault(value, f"text{len(self._stand_ins) + 1}")
        if not isinstance(value, Study | Outcome):
            return tuple(map(self._masked, value)) if isinstance(value, tuple | list) else value
        masked = {key: self._masked(own) for key, own in value if key not in (*CHOICES, "analysis")}
        if value.analysis:
            names = map(analysis_name, value.analysis)
            masked["analysis"] = tuple(self._bundle.aliases.get(name, name) for name in names)
        return value.model_copy(update=masked)


def _start(
    study: Study,
    trial: Trial,
    labellers: dict[tuple[int, str], Labeller],
    keep_weights: bool,
    call: Callable[[str, pl.DataFrame, Ints], Fit],
) -> Callable[[range], BatchResult]:
    def custom(alias: str, task: Task) -> Fitter:
        labeller = labellers[task.outcome, alias]
        return EachSample(task, lambda sample: call(alias, *labeller.cells(sample)))

    return Simulator(trial, fitters_of(study, trial, custom), study.alpha, keep_weights).run


def _with_neutral_labels(extract: Extract, trial: Trial, spelled: Container[str]) -> Extract:
    """For a `Labeller`. A column that is named by its SQL keeps that name only if it is `spelled`
    out in the code that is sent anyway."""
    labelled, real = extract.labelled, extract.labelled[extract.cluster.key]
    labels = extract.cluster_labels
    if extract.study.cluster:  # Otherwise they are "control" and "treated".
        # A copy's number follows a #, which can change the order: "A B#1" is before "A#1".
        ranks = (labels + "#" if trial.repeats_clusters else labels).rank("dense")
        labels = "c" + ranks.cast(pl.String).str.zfill(len(str(len(labels))))
    neutral = labels.gather(labelled["cluster"])
    columns, descriptors = {extract.cluster.key: neutral}, []
    names: dict[str, str] = {}
    for field in extract.descriptors:
        if (values := labelled[field.key]).dtype == pl.String:
            columns[field.key] = neutral if values.equals(real) else _afresh(values)
        if field.column.is_expression and field.name not in spelled:
            name = names.setdefault(field.name, f"expression_{len(names) + 1}")
            field = replace(field, column=replace(field.column, name=name))
        descriptors.append(field)
    return replace(extract, labelled=labelled.with_columns(**columns), descriptors=descriptors)


def _afresh(texts: pl.Series) -> pl.Series:
    """A column's buffers can still hold the text of records that were left out."""
    return pl.Series(texts.unique().sort().to_list()).gather(texts.rank("dense") - 1)
