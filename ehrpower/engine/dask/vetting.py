"""Readies the user's analyses for a cluster, and refuses one that would answer otherwise there."""

from collections.abc import Mapping

import polars as pl

from ehrpower.analyses.catalogue import analyses_of
from ehrpower.analyses.custom.agreement import agree
from ehrpower.analyses.custom.calling import call, is_weighted
from ehrpower.analyses.custom.loading import Function, load_function
from ehrpower.analyses.custom.packing import pack
from ehrpower.engine.dask.masking import with_neutral_labels
from ehrpower.engine.dask.parcels import Example, OwnParcel
from ehrpower.errors import EhrpowerError
from ehrpower.extract.reading import Extract
from ehrpower.resampling.labelling import Labeller
from ehrpower.resampling.sampler import Sampler
from ehrpower.resampling.samples import Sample, samples
from ehrpower.resampling.trial import Trial
from ehrpower.study.model import has_clusters

# Where a replicate has only some of the clusters, this many are tried.
REPLICATES_TRIED = 5
# A shorter label, such as A or 1, is as likely to be in the code by chance.
SHORTEST_LABEL = 3

_CURE = "Pass what it needs of a cluster as a stratum or covariate, or leave out --scheduler."


class Travellers:
    """Loads and packs the functions at once, so that a mistake shows before any work."""

    def __init__(self, analyses: Mapping[str, str | Function]) -> None:
        self._functions = {name: load_function(own) for name, own in analyses.items()}
        # A name can hold a path. The colon still marks it as the user's.
        self.aliases = {name: f"own:{number}" for number, name in enumerate(analyses, 1)}
        self._packed = pack({self.aliases[name]: own for name, own in analyses.items()})
        self._texts = self._packed.texts()

    def in_trial(self, trial: Trial) -> tuple[tuple[int, str], ...]:
        """Each use of one: the outcome's number and the analysis's name."""
        return tuple(
            (number, name)
            for number, outcome in enumerate(trial.outcomes)
            for name in analyses_of(outcome)
            if name in self._functions
        )

    def labellers(
        self, extract: Extract, trial: Trial, masked: Trial
    ) -> dict[tuple[int, str], Labeller]:
        if not (uses := self.in_trial(trial)):
            return {}
        neutral = with_neutral_labels(extract, trial, self._texts)
        return {
            (number, self.aliases[name]): self._labeller(neutral, masked, number, name)
            for number, name in uses
        }

    def vetted(self, extract: Extract, trial: Trial) -> OwnParcel:
        """Calls each function here, on the real labels and on those that a worker will have."""
        self._refuse_labels_in_code(extract)
        neutral = with_neutral_labels(extract, trial, self._texts)
        count = REPLICATES_TRIED if trial.draws_clusters else 1
        batch, examples = next(Sampler(trial).draw(range(1, count + 1))), []
        for number, name in self.in_trial(trial):
            both = [self._labeller(own, trial, number, name) for own in (extract, neutral)]
            tried = [self._example(name, own, *both) for own in samples(trial, batch, number)]
            examples.append(min(tried, key=lambda own: own.fit.message is not None))
        return OwnParcel(self._packed, [_without_message(own) for own in examples])

    def _labeller(self, extract: Extract, trial: Trial, outcome: int, name: str) -> Labeller:
        return Labeller(extract, trial, outcome, is_weighted(self._functions[name]))

    def _example(self, name: str, sample: Sample, real: Labeller, neutral: Labeller) -> Example:
        function, frame = self._functions[name], neutral.cells(sample)
        here, there = call(function, *real.cells(sample)), call(function, *frame)
        if agree(here, there):
            return Example(self.aliases[name], *frame, there)
        if not agree(here, call(function, *real.cells(sample))):
            raise EhrpowerError(
                f"{name} gives two answers for the same replicate, so its answers on the cluster "
                "cannot be checked. If it draws random numbers, seed them from the column "
                "`replicate`."
            )
        failure = f" ({there.message})" if there.message else ""
        raise EhrpowerError(
            f"{name} gives another answer{failure} once the clusters have neutral labels, as they "
            f"do on Dask's workers. {_CURE}"
        )

    def _refuse_labels_in_code(self, extract: Extract) -> None:
        """This also finds a cluster that matters only in a later replicate."""
        labels = {own for own in extract.cluster_labels if len(own) >= SHORTEST_LABEL}
        found = labels & {own.partition("#")[0] for own in self._texts} | labels & self._texts
        for field in extract.descriptors:  # The code may mean a value of theirs.
            values = extract.labelled[field.key]
            if values.dtype == pl.String and field.column != extract.cluster.column:
                found -= set(values.unique())
        if found and has_clusters(extract.study):
            raise EhrpowerError(
                "The code of your analysis names a cluster, and Dask's workers get only neutral "
                f"labels. {_CURE}"
            )


def _without_message(example: Example) -> Example:
    """It may quote a path on this machine."""
    return example._replace(fit=example.fit._replace(message=None))
