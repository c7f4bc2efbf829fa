"""Finds the stored run that `--resume` continues, or says why none can be."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

from ehrpower.analyses.catalogue import users_analyses
from ehrpower.analyses.custom.digests import digests_of
from ehrpower.database.gateway import Database
from ehrpower.extract.halves import Halves
from ehrpower.extract.reading import Extract
from ehrpower.planning.goals import KEYS
from ehrpower.planning.progress import Tell
from ehrpower.planning.refitting import Refit, changed_answers
from ehrpower.report.warnings import broken_analyses
from ehrpower.resampling.sampler import SAMPLER_VERSION
from ehrpower.results.records import Provenance, StoredRun
from ehrpower.results.store import read_run, resumable_runs, study_text
from ehrpower.study.refusals import flag
from ehrpower.version import __version__


@dataclass(frozen=True)
class Earlier:
    run: StoredRun
    keeps_weights: bool


def provenance_of(extract: Extract, halves: Halves | None) -> Provenance:
    """Call it before any fit, as a user's function can change the values that it holds."""
    digests, obstacles = digests_of(users_analyses(extract.study))
    context = [
        extract.excluded,
        extract.dropped,
        # A user's analysis gets these columns in their own types.
        [field.column.type for field in extract.descriptors] if digests else None,
        halves and [halves.extract.fingerprint, halves.second_from, halves.warnings],
    ]
    return Provenance(hashlib.sha256(json.dumps(context).encode()).hexdigest(), digests, obstacles)


def find_earlier(
    database: Database,
    extract: Extract,
    provenance: Provenance,
    keep_weights: bool,
    refit: Refit,
    tell: Tell,
) -> Earlier | None:
    """The latest run of the same records and study."""
    why = None
    for row in resumable_runs(database):
        reasons = _differences(row, extract, provenance)
        if keep_weights and not row["keeps_weights"]:
            reasons.append("it has no weights, which --keep-weights asks for")
        if not reasons:
            earlier = Earlier(read_run(database, row["run_id"]), row["keeps_weights"])
            if not (reasons := _flaws(database, earlier, refit)):
                return earlier
        why = why or f"Run {row['run_id']} is not continued: {'; '.join(reasons)}."
    why = why or "None is stored that it could continue."
    tell(f"--resume is starting a new run. {why}", "Warning")
    return None


def _differences(row: dict[str, Any], extract: Extract, provenance: Provenance) -> list[str]:
    then, now = json.loads(row["study"]), json.loads(study_text(extract.study))
    settings = [
        "--outcome or an outcome's own settings" if key == "outcomes" else flag(key)
        for key in now | then
        if key not in KEYS and then.get(key) != now.get(key)
    ]
    reasons = []
    if settings:  # Other settings read other values, so the records cannot be compared.
        reasons.append(f"the study differs in {', '.join(settings)}")
    elif (row["extract_fingerprint"], row["context_fingerprint"]) != (
        extract.fingerprint,
        provenance.context_fingerprint,
    ):
        reasons.append("the records have changed")
    stored = json.loads(row["analysis_digests"])
    for name, digest in provenance.analysis_digests.items():
        if digest is None:
            reasons.append(
                f"an edit to {name} could not be seen, as {provenance.obstacles[name]} (put it in "
                "a file, and pass FILE.py:NAME)"
            )
        elif stored.get(name, digest) != digest:
            reasons.append(f"the code of {name}, or a value that it holds, has changed")
    if (row["ehrpower_version"], row["sampler_version"]) != (__version__, SAMPLER_VERSION):
        reasons.append(
            f"it was made by ehrpower {row['ehrpower_version']} with sampler "
            f"{row['sampler_version']}, and this is {__version__} with sampler {SAMPLER_VERSION}"
        )
    return reasons


def _flaws(database: Database, earlier: Earlier, refit: Refit) -> list[str]:
    run = earlier.run
    fits, weighted = database.frame("results/stored_replicates", run_id=run.run_id).row(0)
    if (fits, weighted) != (
        run.replicates * len(run.power),
        run.replicates * earlier.keeps_weights,
    ) or (run.replicates and not fits):
        return ["some of its rows were deleted"]
    # The cause may since have gone, as with a missing library, and its failures would still count.
    if broken_analyses(run):
        return ["every fit of your own analysis failed in it"]
    return changed_answers(database, run, refit)
