"""Finds the stored run that `--resume` continues, or says why none can be."""

import hashlib
import json
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import polars as pl

from ehrpower.analyses.analysis import is_custom
from ehrpower.analyses.custom.digests import digests_of
from ehrpower.analyses.custom.functions import all_agree
from ehrpower.database.destination import Destination
from ehrpower.database.gateway import Database
from ehrpower.database.turns import Patience
from ehrpower.engine.goal import KEYS
from ehrpower.plan import Plan
from ehrpower.report.findings import Tell
from ehrpower.report.warnings import broken_analyses
from ehrpower.results.reading import read_run, resumable_runs
from ehrpower.results.records import BatchResult, Provenance, StoredRun
from ehrpower.results.rows import study_text
from ehrpower.results.schema import up_to_date
from ehrpower.results.standing import RunKey
from ehrpower.results.tallies import SCENARIO
from ehrpower.simulation.sampler import SAMPLER_VERSION
from ehrpower.study.lengths import follows_dates
from ehrpower.study.model import DESCRIPTIVE_KEYS
from ehrpower.study.refusals import flag
from ehrpower.version import __version__

Refit = Callable[[range], Iterable[BatchResult]]

REFITTED = 2
# In seconds. A run that another process has not advanced for so long is taken over.
SILENCE = 15.0


@dataclass(frozen=True)
class Earlier:
    run: StoredRun
    keeps_weights: bool


def provenance_of(plan: Plan) -> Provenance:
    """Call it before any fit, as a user's function can change the values that it holds."""
    extract, halves = plan.extract, plan.history.halves
    digests, obstacles = digests_of(plan.custom_analyses)
    context: list[object] = [
        extract.excluded,
        extract.dropped,
        # A custom analysis gets these columns in their own types.
        [field.column.type for field in extract.descriptors] if digests else None,
        halves and [halves.extract.fingerprint, halves.second_from, halves.warnings],
    ]
    if follows_dates(plan.study):
        replay = plan.history.replay
        context += [plan.history.fingerprint, replay and replay.extract.fingerprint]
    return Provenance(hashlib.sha256(json.dumps(context).encode()).hexdigest(), digests, obstacles)


def find_earlier(
    destination: Destination,
    plan: Plan,
    provenance: Provenance,
    keep_weights: bool,
    refit: Refit,
    tell: Tell,
    only: int | None = None,
) -> Earlier | None:
    """The latest run of the same records and study, or `only` the one with that id."""
    why = None
    with destination.reading() as database:
        rows = [row for row in resumable_runs(database) if only in (None, row["run_id"])]
    for row in rows:
        reasons = _differences(row, plan, provenance)
        if keep_weights and not row["keeps_weights"]:
            reasons.append("it has no weights, which --keep-weights asks for")
        if not reasons:
            with destination.reading() as database:
                earlier = Earlier(read_run(database, row["run_id"]), row["keeps_weights"])
                reasons, then = _flaws(database, earlier), _last_custom_fits(database, earlier.run)
            if not (reasons := reasons or _changed_answers(then, refit)):
                return earlier
        why = why or f"Run {row['run_id']} is not continued: {'; '.join(reasons)}."
    why = why or "None is stored that it could continue."
    tell(f"--resume is starting a new run. {why}", "Warning")
    return None


def wait_for_other(destination: Destination, key: RunKey, progress: Callable[[int], None]) -> None:
    """Until the process that continues the run ends it, or seems to have been killed. If it was
    only slow, the two compute the same batch, and the first to commit it goes on."""
    seen, since = None, time.monotonic()
    while time.monotonic() - since < SILENCE:
        with destination.reading(Patience.ENDLESS) as database:
            status, replicates = key.standing(database)
        if status != "running":
            return
        if replicates != seen:
            seen, since = replicates, time.monotonic()
            progress(replicates)
        time.sleep(0.5)


def _differences(row: dict[str, Any], plan: Plan, provenance: Provenance) -> list[str]:
    then, now = json.loads(row["study"]), json.loads(study_text(plan.study))
    settings = [
        "--outcome or an outcome's own settings" if key == "outcomes" else flag(key)
        for key in now | then
        if key not in (*KEYS, *DESCRIPTIVE_KEYS) and then.get(key) != now.get(key)
    ]
    fingerprints, reasons = (plan.extract.fingerprint, provenance.context_fingerprint), []
    if settings:  # Other settings read other values, so the records cannot be compared.
        reasons.append(f"the study differs in {', '.join(settings)}")
    elif (row["extract_fingerprint"], row["context_fingerprint"]) != fingerprints:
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


def _flaws(database: Database, earlier: Earlier) -> list[str]:
    run = earlier.run
    fits, weighted = database.frame("results/stored_replicates", run_id=run.run_id).row(0)
    whole = run.replicates * len(run.power), run.replicates * earlier.keeps_weights
    if (fits, weighted) != whole or (run.replicates and not fits):
        return ["some of its rows were deleted"]
    # The cause may since have gone, as with a missing library, and its failures would still count.
    if broken_analyses(run):
        return ["every fit of your custom analysis failed in it"]
    return []


def _last_custom_fits(database: Database, run: StoredRun) -> pl.DataFrame | None:
    names = [name for name in run.power["analysis"].unique() if is_custom(name)]
    if not names:
        return None
    with up_to_date(database, run.run_id) as current:
        first = max(run.replicates - REFITTED, 0) + 1
        fits = current.frame("results/last_fits", run_id=run.run_id, first=first)
    return fits.filter(pl.col("analysis").is_in(names))


def _changed_answers(then: pl.DataFrame | None, refit: Refit) -> list[str]:
    """Of the custom analyses, on the run's last replicates. A digest cannot see a library's
    upgrade, a missing data file, or a module changed in place."""
    if then is None:
        return []
    names, last = then["analysis"].unique().sort(), then["replicate"].sort()

    def fits() -> pl.DataFrame:
        return pl.concat(result.fits for result in refit(range(last[0], last[-1] + 1)))

    now = fits()
    changed = [name for name in names if not _agree(name, then, now)]
    again = fits() if changed else now
    # One that draws unseeded random numbers never repeats itself, and only its digest can tell.
    return [
        f"{name} no longer gives the answers that it gave then"
        for name in changed
        if _agree(name, now, again)
    ]


def _agree(name: str, one: pl.DataFrame, other: pl.DataFrame) -> bool:
    return all_agree(one.filter(analysis=name).join(other, [*SCENARIO, "replicate"]))
