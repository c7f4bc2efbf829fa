"""Looks for the ordinary slips that give a plausible power for a study that nobody meant.

Each module holds the checks of one kind. None of them changes a record or a setting.
"""

from ehrpower.database.gateway import Database
from ehrpower.extract.examination import Examined
from ehrpower.finding import Finding, acknowledging
from ehrpower.screening.clusters import cluster_findings
from ehrpower.screening.duplicates import duplicate_findings
from ehrpower.screening.filters import filter_findings
from ehrpower.screening.months import month_findings
from ehrpower.screening.outcomes import outcome_findings
from ehrpower.screening.trial import trial_findings
from ehrpower.simulation.trial import Trial
from ehrpower.study.model import Study

_OF_RECORDS = (
    month_findings,
    duplicate_findings,
    cluster_findings,
    filter_findings,
    outcome_findings,
)


def screen_records(database: Database, examined: Examined, study: Study) -> tuple[Finding, ...]:
    """`study` is the one that was examined. The records may have problems that stop a run."""
    if examined.rows is None:
        return ()
    found = (own for check in _OF_RECORDS for own in check(database, examined, study))
    return acknowledging(found, study.acknowledge or ())


def screen_trial(study: Study, trial: Trial) -> tuple[Finding, ...]:
    """`study` has its defaults and its columns spelled out."""
    return acknowledging(trial_findings(study, trial), study.acknowledge or ())
