"""Draws a stored run's replicates again, as plain rows to refit elsewhere."""

from collections.abc import Iterator

import polars as pl

from ehrpower.engine.batches import split
from ehrpower.engine.plan import make_trial, with_defaults
from ehrpower.engine.storage import Storage
from ehrpower.errors import EhrpowerError, nearest
from ehrpower.extract.reading import OUTCOME_TYPES, Extract, read_extract
from ehrpower.extract.records import Field
from ehrpower.resampling.sampler import SAMPLER_VERSION, Sampler
from ehrpower.results.records import StoredRun
from ehrpower.study.model import Study

RECORDS_PER_BATCH = 1_000_000


def exported_rows(
    storage: Storage, run: StoredRun, replicates: range, effect: float, outcome: str
) -> Iterator[pl.DataFrame]:
    """Check everything now, and then yield the rows a few replicates at a time."""
    number = [known.name for known in run.study.outcomes].index(outcome)
    if run.sampler_version != SAMPLER_VERSION:
        raise EhrpowerError(
            f"Run {run.run_id} was drawn by sampler {run.sampler_version}, and this release has "
            f"sampler {SAMPLER_VERSION}, so the rows would not be the ones fitted. Run it again."
        )
    study = with_defaults(run.study.model_copy(update={"effects": (effect,)}))
    changed = EhrpowerError(
        f"The records of {study.table!r} are not those of run {run.run_id}, so its replicates "
        "cannot be drawn again. Check --db, or run the study again and export from that run."
    )
    with storage.extract() as database:
        try:
            extract = read_extract(database, study)
        except EhrpowerError:
            raise changed from None
    if extract.fingerprint != run.extract_fingerprint:
        raise changed
    trial = make_trial(study, extract.cells)
    size = max(int(RECORDS_PER_BATCH / (run.records * sum(trial.design.multipliers))), 1)

    def batches() -> Iterator[pl.DataFrame]:
        sampler = Sampler(trial)
        for batch in split(replicates, size):
            sampler.draw(batch)
            yield _labelled(sampler.records(number, variant=0), extract)

    return batches()


def export_warnings(run: StoredRun, replicates: range, effect: float) -> list[str]:
    """Any replicate and effect can be drawn, but only the run's own have fits to compare with."""
    warnings = []
    if replicates[-1] > run.replicates:
        warnings.append(f"Run {run.run_id} has no fits past replicate {run.replicates:,}.")
    if effect not in (run.study.effects or ()):
        warnings.append(f"Run {run.run_id} has no fits at an effect of {effect:g}.")
    return warnings


def outcome_name(study: Study, wanted: str | None) -> str:
    """The outcome's name as stored; by default the first's."""
    names = [outcome.name for outcome in study.outcomes]
    for name in names:
        if wanted is None or name.casefold() == wanted.casefold():
            return name
    raise EhrpowerError(
        f"The run has no outcome {wanted!r}. {nearest(str(wanted), names, 'outcomes')}"
    )


def _labelled(records: pl.DataFrame, extract: Extract) -> pl.DataFrame:
    def own(field: Field, name: str) -> pl.Series:
        values = extract.labelled[field.key]
        is_whole = field.column.is_whole and field is not extract.cluster
        if is_whole or (field.read_as == "DOUBLE" and field.column.type == "BOOLEAN"):
            whole = values.cast(pl.Int64, strict=False)
            values = values if whole.has_nulls() else whole
        return values.gather(records["cell"]).alias(name)

    first = records.select("replicate", own(extract.cluster, "cluster"), "period", "arm", "treated")
    last = records.select(**OUTCOME_TYPES[extract.study.type].exported)
    taken = {*first.columns, *last.columns}
    middle = {  # By name, since a column can be both a stratum and a covariate.
        f"extract_{field.name}" if field.name.casefold() in taken else field.name: field
        for field in extract.descriptors
    }
    return first.hstack([own(field, name) for name, field in middle.items()]).hstack(last)
