"""A plan as Dask's workers get it: its tasks, which hold no label or column name.

Only a custom analysis needs labels, and it gets neutral ones.
"""

import threading
import weakref
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from functools import partial

import polars as pl

from ehrpower.analyses.analysis import EachSample, Fit, Task
from ehrpower.analyses.custom.functions import Frame, frame_of, is_weighted
from ehrpower.catalogue import ANALYSES
from ehrpower.engine.dask.payload import Bundle
from ehrpower.engine.simulator import Simulator, Tester
from ehrpower.extract.extract import Extract
from ehrpower.plan import Plan, PlannedAnalysis
from ehrpower.results.records import BatchResult
from ehrpower.simulation.labels import Labeller
from ehrpower.simulation.sampler import Sampler
from ehrpower.simulation.samples import samples
from ehrpower.simulation.trial import Trial

# Where a replicate has only some of the clusters, a custom analysis is tried on this many.
REPLICATES_TRIED = 5
# A task with its analysis's name, or with a custom one's alias and labeller.
_Sent = tuple[Task, str, Labeller | None]
# On a worker: the job that this thread ran last.
_thread = threading.local()


class Job:
    """Only `payload` leaves this machine. A worker calls it with the function that runs custom
    analyses by their aliases, and gets the function that takes replicates to their results."""

    def __init__(self, plan: Plan, keep_weights: bool, bundle: Bundle) -> None:
        self._plan, self._bundle = plan, bundle
        # Each use of a custom analysis: the outcome's number and the analysis's name.
        self.uses = tuple((own.outcome, own.name) for own in plan.analyses if not own.built_in)
        self._neutral = [
            _with_neutral_labels(part.extract, part.trial, bundle.strings)
            for part in (plan.parts if self.uses else ())
        ]

        def task(at: int, part: Plan, own: PlannedAnalysis) -> _Sent:
            if own.built_in:
                return part.task(own), own.name, None
            labeller = self._labeller(self._neutral[at], part.trial, own.outcome, own.name)
            return part.task(own), bundle.aliases[own.name], labeller

        tasks = [[task(*part, own) for own in plan.analyses] for part in enumerate(plan.parts)]
        self.payload = partial(_start, tasks, keep_weights)

    def withheld_labels(self) -> set[str]:
        """The clusters' labels, but for any that is also a value of a stratum or covariate."""
        extract = self._plan.extract
        labels = set() if self._plan.trial.schedule.sizes else set(extract.cluster_labels)
        for field in extract.descriptors:
            values = extract.labelled[field.key]
            if values.dtype == pl.String and field.column != extract.cluster.column:
                labels -= set(values.unique())
        return labels

    def first_frames(self) -> Iterator[tuple[str, list[tuple[Frame, Frame]]]]:
        """For each use, the analysis's name and its first frames, as here and as on a worker."""
        plan = self._plan.parts[0]
        trial = plan.trial
        count = REPLICATES_TRIED if trial.draws_clusters else 1
        batch = next(Sampler(trial).draw(range(1, count + 1)))
        for number, name in self.uses:
            here = self._labeller(plan.extract, trial, number, name)
            there = self._labeller(self._neutral[0], trial, number, name)
            task = plan.task(next(own for own in plan.analyses if own.outcome == number))
            drawn = samples(trial, batch, number)
            yield name, [(frame_of(here, task, own), frame_of(there, task, own)) for own in drawn]

    def _labeller(self, extract: Extract, trial: Trial, outcome: int, name: str) -> Labeller:
        options = is_weighted(self._bundle.functions[name]), bool(self._plan.study.matched_sets)
        return Labeller(extract, trial, outcome, *options)


def _start(
    tasks: Sequence[Sequence[_Sent]],
    keep_weights: bool,
    call: Callable[[str, Frame], Fit],
) -> Callable[[range], BatchResult]:
    """`tasks` are those of each of a plan's parts."""

    def tester(task: Task, name: str, labeller: Labeller | None) -> Tester:
        if not labeller:
            return Tester(task, ANALYSES[name].prepare, refits=True)
        fitter = EachSample(task, lambda sample: call(name, frame_of(labeller, task, sample)))
        return Tester(task, lambda _: fitter, refits=False)

    testers = [[tester(*own) for own in part] for part in tasks]
    return _Started(partial(Simulator, testers, keep_weights)).run


class _Started:
    """A worker can hold several jobs at once, as in an outer bootstrap. Each of its threads keeps
    the tables of only the one that it ran last, so its memory stays that of one."""

    def __init__(self, simulator: Callable[[], Simulator]) -> None:
        self._simulator, self._own = simulator, threading.local()

    def run(self, replicates: range) -> BatchResult:
        last = _thread.last() if hasattr(_thread, "last") else None
        if last is not self:
            if last:
                del last._own.simulator
            self._own.simulator, _thread.last = self._simulator(), weakref.ref(self)
        result: BatchResult = self._own.simulator.run(replicates)
        return result


def _with_neutral_labels(extract: Extract, trial: Trial, spelled: Container[str]) -> Extract:
    """For a `Labeller`. A column that is named by its SQL keeps that name only if it is `spelled`
    out in the code that is sent anyway."""
    labelled, real = extract.labelled, extract.labelled[extract.cluster.key]
    labels = extract.cluster_labels
    if not trial.schedule.sizes:  # Two samples are called "control" and "treated" already.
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
