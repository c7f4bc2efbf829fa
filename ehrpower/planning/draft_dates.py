"""Gives the study that `init` writes the drift that its records' dates show, if they have any."""

from ehrpower.analyses.analysis import is_custom, level_keeping
from ehrpower.catalogue import ANALYSES
from ehrpower.database.gateway import Database
from ehrpower.errors import EhrpowerError
from ehrpower.extract.calendar import calendar_of
from ehrpower.extract.date_names import ADMISSION_NAMES, DISCHARGE_NAMES, dated
from ehrpower.extract.dates import read_dates
from ehrpower.extract.table import Table
from ehrpower.outcomes.family import family_of
from ehrpower.plan import Plan, checked, plan_from
from ehrpower.study.fields import MEASURED, NO_DRIFT
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import analyses_of, outcomes_of, with_outcomes

# The names of a column that says when a record was, the likeliest first.
_WHEN = (
    ADMISSION_NAMES,
    dated("visit", "encounter", "service", "arrival", "index", "visit_start", "start"),
    ("date", "day", "week", "month", "year_month", "quarter", "period"),
    ("admission_month", "admit_month", "admission_year", "admit_year", "year"),
    DISCHARGE_NAMES,
)
# A date with one of these in its name is no record's own.
_OTHER_DATES = ("birth", "dob", "death", "dod", "extract", "load", "update", "refresh", "created")


def with_measured_drift(
    database: Database, plan: Plan, given: Study
) -> tuple[Plan, dict[str, str], list[str]]:
    """With any date that was chosen for the user, and a warning if none could be used."""
    study, warnings = plan.study, []
    if given.drift or not study.cluster:
        return plan, {}, []
    for date in [study.date] if study.date else _likely_dates(database, study):
        dated_study = study.model_copy(update={"date": date, "drift": (NO_DRIFT, MEASURED)})
        try:
            if not (
                study.date or calendar_of(read_dates(database, dated_study), None).is_in_months
            ):
                continue
            found = checked(plan_from(database, dated_study))
        except EhrpowerError as error:
            warnings.append(f"The study does not measure drift by {date!r}. {error.problems[0]}")
            continue
        proposed = {} if study.date else {"date": date}
        return (found if given.analysis else _with_sound_analysis(found)), proposed, []
    return plan, {}, warnings[:1]


def _likely_dates(database: Database, study: Study) -> list[str]:
    outcomes = outcomes_of(study)
    taken = {name for own in outcomes for name in (own.column, own.time, own.event, own.event_date)}
    columns = [own for own in Table(database, study.table).columns if own.name not in taken]
    named = [own.name for names in _WHEN for own in columns if own.is_called(names)]
    others = [
        own.name
        for own in columns
        if own.is_date and not any(word in own.name.lower() for word in _OTHER_DATES)
    ]
    # A number or text must say by its name that it is a date. Among others, one is no guess.
    numbers = {own.name for own in columns if not own.is_date and "time" in own.name.lower()}
    likely = [study.admission_date, *named, *others * (len(others) == 1)]
    return [name for name in dict.fromkeys(likely) if name and name not in numbers]


def _with_sound_analysis(plan: Plan) -> Plan:
    """With one that keeps its type I error under drift, after the default."""

    def added(own: Outcome) -> Outcome:
        if any(is_custom(name) or ANALYSES[name].survives_drift for name in analyses_of(own)):
            return own
        sound = level_keeping(family_of(own), plan.trial.schedule, plan.trial.clusters)
        return own.model_copy(update={"analysis": (*(own.analysis or ()), sound)})

    try:
        return checked(plan.of(with_outcomes(plan.study, [*map(added, outcomes_of(plan.study))])))
    except EhrpowerError:  # There are too few clusters for it.
        return plan
