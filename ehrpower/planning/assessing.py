"""`check`: the extract's profile, with the textbook's power and the drift that it shows."""

from contextlib import closing

import polars as pl

from ehrpower.engine.checking import check
from ehrpower.engine.options import Options
from ehrpower.engine.running import Runner
from ehrpower.engine.storage import Storage
from ehrpower.errors import EhrpowerError
from ehrpower.extract.halves import read_halves
from ehrpower.extract.profiling import Profile
from ehrpower.planning.drift import find_drift, with_placebo
from ehrpower.planning.formula import formula_rows
from ehrpower.planning.goals import UNHEEDED
from ehrpower.planning.progress import Progress, unheard
from ehrpower.results.records import Drift
from ehrpower.results.store import store_drift
from ehrpower.study.model import Study


def assess(
    storage: Storage, study: Study, options: Options, progress: Progress = unheard
) -> Profile:
    """It writes nothing but the drift that it measures, if the study has a date."""
    with storage.extract() as database:
        profile, planned = check(database, study)
        profile.warnings += [UNHEEDED] * bool(study.precision)
        if not planned:
            return profile
        extract, trial = planned
        profile.formula = formula_rows(extract.study, trial, profile.outcomes)
        if not study.date:
            return profile
        try:
            halves = read_halves(database, extract.study)
            with closing(Runner(extract.study, options)) as runner:
                drift = find_drift(halves, progress)
                drift = with_placebo(drift, halves, study.replicates, runner, progress, always=True)
        except EhrpowerError as error:
            profile.problems += error.problems
            return profile
    profile.drift = _rows(drift)
    profile.warnings += drift.warnings
    try:
        with storage.results() as database:
            store_drift(database, extract, drift)
    except EhrpowerError as error:  # The findings stand even so.
        profile.warnings.append(f"The drift that was measured is not stored. {error}")
    return profile


def _rows(drift: Drift) -> list[dict[str, object]]:
    assert drift.placebo is not None
    rates = drift.placebo.select("outcome", "analysis", "rate")
    found = drift.found.with_columns(placebo_replicates=drift.placebo["replicates"][0])
    return [
        row | {"placebo": dict(rates.filter(outcome=pl.lit(row["outcome"]))[:, 1:].rows())}
        for row in found.to_dicts()
    ]
