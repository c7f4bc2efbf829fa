"""Takes the user's words out of what goes to a cluster, and puts the names back in its results."""

from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import polars as pl

from ehrpower.extract.reading import Extract
from ehrpower.resampling.trial import Trial
from ehrpower.results.records import BatchResult
from ehrpower.study.fields import analysis_name
from ehrpower.study.model import Outcome, Study, has_clusters

Settings = TypeVar("Settings", Study, Outcome)

# The settings whose text is ehrpower's own. Any other text may be a label, a path or SQL.
CHOICES = (
    *("allocation", "censor_at", "design", "effect_type", "estimation", "injection", "missing"),
    *("randomization", "ties", "type", "working_correlation"),
)


class Mask:
    """Equal texts get equal stand-ins, so whatever compares or counts them is unchanged."""

    def __init__(self, aliases: Mapping[str, str]) -> None:
        """`aliases` stand in for the names of the user's analyses."""
        self._aliases = aliases
        self._texts: dict[str, str] = {}

    def settings(self, given: Settings) -> Settings:
        masked = {key: self._value(own) for key, own in given if key not in (*CHOICES, "analysis")}
        if given.analysis:
            names = map(analysis_name, given.analysis)
            masked["analysis"] = tuple(self._aliases.get(name, name) for name in names)
        return given.model_copy(update=masked)

    def trial(self, trial: Trial) -> Trial:
        if traits := trial.cells.traits:
            names = [self._value(own) if own in traits.columns else own for own in traits.names]
            columns = {self._value(name): own for name, own in traits.columns.items()}
            traits = replace(traits, names=tuple(names), columns=columns)
        outcomes = [self.settings(own) for own in trial.outcomes]
        return replace(trial, cells=replace(trial.cells, traits=traits), outcomes=outcomes)

    def lifted(self, result: BatchResult) -> BatchResult:
        fits = result.fits.with_columns(
            pl.col("outcome").replace_strict({alias: own for own, alias in self._texts.items()}),
            pl.col("analysis").replace({alias: own for own, alias in self._aliases.items()}),
        )
        return replace(result, fits=fits)

    def _value(self, value: Any) -> Any:
        if isinstance(value, str):
            return self._texts.setdefault(value, f"text{len(self._texts) + 1}")
        if isinstance(value, Outcome):
            return self.settings(value)
        return tuple(map(self._value, value)) if isinstance(value, tuple | list) else value


def with_neutral_labels(extract: Extract, trial: Trial, spelled: Container[str]) -> Extract:
    """For a `Labeller`. A column that is named by its SQL keeps that name only if it is `spelled`
    out in the code that is sent anyway."""
    labelled, real = extract.labelled, extract.labelled[extract.cluster.key]
    labels = extract.cluster_labels
    if has_clusters(extract.study):  # Otherwise they are "control" and "treated".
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
