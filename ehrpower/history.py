"""What a study needs of its records' dates: the extract's span, its drift, and the real months."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.database.gateway import Database
from ehrpower.design.designs import schedule_of
from ehrpower.design.schedule import Schedule
from ehrpower.drift.measurement import Measurement, measure_drift
from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.cache import once
from ehrpower.extract.calendar import Calendar, calendar_of
from ehrpower.extract.coverage import dropping
from ehrpower.extract.dates import Dates, read_dates
from ehrpower.extract.extract import Extract
from ehrpower.extract.halves import Halves, read_halves
from ehrpower.extract.months import read_months, whole_stretch
from ehrpower.extract.records import total
from ehrpower.extract.replay import Replay, read_replay, to_replay
from ehrpower.outcomes.family import Regression, family_of
from ehrpower.simulation.trial import Drift, Path
from ehrpower.study.drifts import drifts_of
from ehrpower.study.fields import FIXED, MEASURED, REPLAY
from ehrpower.study.lengths import PHASES, follows_dates, takes_span
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of

# A stated `extract_months` that is this close to the dates' own is kept.
NEARLY = 0.03
# Drift adds to a record's variance in these. An indicator's is fixed by its mean.
_UNBOUNDED = Regression.POISSON, Regression.LINEAR


@dataclass(frozen=True)
class Measured:
    """The drift in an extract's cluster-months."""

    outcomes: tuple[Measurement, ...]
    carried: tuple[float, ...]
    """By outcome: resampled records bring their own months' drift with them. A mean over as many
    as a cluster has in the extract keeps this share of its variance."""
    bin: str
    """What a bin is called, such as "month"."""
    bins_in_extract: float
    """A period has its multiplier times as many."""
    fingerprint: str

    def lengths(self, schedule: Schedule) -> list[float]:
        """Of the periods, in bins."""
        return [float(own) * self.bins_in_extract for own in schedule.multipliers]

    def drift(self, schedule: Schedule, outcomes: int, is_upper_end: bool = False) -> Drift:
        """For the first `outcomes`, at the estimate or else at the upper end of its interval."""
        lengths = self.lengths(schedule)

        def path(measurement: Measurement, carried: float) -> Path:
            process = measurement.for_trial(lengths)[1] if is_upper_end else measurement.process
            both = process.covariance([self.bins_in_extract, *lengths])
            shared = float(np.average(both[0, 1:], weights=lengths))
            noise = carried * max(process.covariance([1]).item() - both[0, 0], 0)
            already = np.diag(noise / np.array(schedule.multipliers, float))
            covariance = _without_negative(process.covariance(lengths) - already)
            return Path(covariance, max(float(both[0, 0]) - noise, 0.0), shared)

        return Drift(MEASURED, 0.0, tuple(map(path, self.outcomes[:outcomes], self.carried)))


def _without_negative(covariance: Floats) -> Floats:
    """In a direction where resampling alone varies too much, nothing can be taken back."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.maximum(variances, 0) @ directions.T)


@dataclass(frozen=True)
class History:
    """It is empty for a study with no date."""

    halves: Halves | None = None
    measured: Measured | None = None
    replay: Replay | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def fingerprint(self) -> str | None:
        """Of the records by the month."""
        return self.measured.fingerprint if self.measured else None

    def drifts(self, study: Study, schedule: Schedule) -> tuple[Drift, ...]:
        """Those of the study that are simulated, which a replay is not."""
        outcomes, periods = len(study.outcomes), np.arange(schedule.periods)
        correlations = (study.period_correlation or 0.0) ** np.abs(periods - periods[:, np.newaxis])
        drifts = []
        for name, sd in drifts_of(study):
            if name == MEASURED and self.measured:
                drifts.append(self.measured.drift(schedule, outcomes))
            elif name not in (MEASURED, REPLAY):
                paths = (Path(sd**2 * correlations),) * outcomes if name == FIXED else ()
                drifts.append(Drift(name, sd, paths))
        return tuple(drifts)


def with_span(database: Database, study: Study) -> Study:
    """With the months that its dates cover, if it goes by them. Those that it takes cluster by
    cluster come with its extract."""
    if study.months_from_dates or not (takes_span(study) and study.date):
        return study
    dates, stated = read_dates(database, study), study.extract_months
    calendar = calendar_of(dates, stated)
    in_months = [phase for phase in PHASES if getattr(study, f"{phase}_months")]
    if not calendar.is_in_months and (in_months or study.period_months):
        raise EhrpowerError(
            f"--date {dates.column.name!r} numbers periods of an unknown length, so the trial's "
            "months need --extract-months, the months that the extract covers."
        )
    if not calendar.is_in_months or (stated and abs(stated / calendar.span - 1) <= NEARLY):
        return study
    # Giving the months again sets aside any multiplier that came from another span.
    lengths = {key: getattr(study, key) for key in (f"{phase}_months" for phase in in_months)}
    return study.replace(**lengths, extract_months=calendar.span)


def period_lengths(study: Study, calendar: Calendar) -> list[float]:
    """In the calendar's unit."""
    return [float(own) * _span(study, calendar) for own in schedule_of(study).multipliers]


def _span(study: Study, calendar: Calendar) -> float:
    return (follows_dates(study) and study.extract_months) or calendar.span


def read_history(
    database: Database, study: Study, extract: Extract, with_halves: bool = False
) -> History:
    """`study` has its defaults and columns spelled out. One that follows its dates has no need of
    the halves, unless it is `with_halves`."""
    if not study.date:
        return History()
    dates, wanted = read_dates(database, study), study.drift or ()
    halves = _halves(dates, study) if with_halves or not follows_dates(study) else None
    measured, replay, warnings = None, None, list[str]()
    # Unless it is to be simulated, drift that cannot be measured stops nothing.
    with suppress(*[EhrpowerError] * (MEASURED not in wanted)):
        measured, warnings = _measured(dates, study)
    if REPLAY in wanted:
        calendar = calendar_of(dates, study.extract_months)
        lengths = period_lengths(study, calendar)
        calendar, doubts = to_replay(dates, calendar, study, lengths)
        _require_whole_months(study, extract, sum(lengths))
        given = lengths, extract.cluster_labels, schedule_of(study).has_baseline
        replay = read_replay(dates, calendar, study, *given)
        warnings = warnings * (wanted != (REPLAY,)) + doubts + replay.warnings
    warnings *= follows_dates(study)
    return History(halves, measured, replay, warnings)


def _require_whole_months(study: Study, extract: Extract, months: float) -> None:
    """A replay beside a resample that makes up for missing months would be of a smaller trial."""
    if extract.coverage and (short := extract.coverage.lacking_last(months)):
        raise EhrpowerError(
            "A replay uses the records as they were observed, so --months-from-dates cannot make "
            f"up for the {counted(len(short), 'cluster')} lacking some of its months. Use --drift "
            f"measured, or leave them out with {dropping(short, study)}. To replay them as they "
            "are, pass --no-months-from-dates."
        )


def _halves(dates: Dates, study: Study) -> Halves:
    """Without any months whose stays are cut off, if that leaves enough."""
    with suppress(EhrpowerError):
        calendar = calendar_of(dates, study.extract_months)
        whole = whole_stretch(dates, calendar, study, shortest=1)
        if (whole.start, whole.end) != (calendar.start, calendar.end):
            kept = dates.within(calendar.time_at(whole.start), calendar.time_at(whole.end))
            halves, count = read_halves(kept, study), total(dates.times) - total(kept.times)
            warning = (
                f"The halves leave out the {counted(count, 'record')} in months that have some "
                "stays cut off by the extract's end or start."
            )
            return replace(halves, warnings=[*halves.warnings, warning])
    return read_halves(dates, study)


def _measured(dates: Dates, study: Study) -> tuple[Measured, list[str]]:
    calendar = calendar_of(dates, study.extract_months)
    months = read_months(dates, calendar, study, min(period_lengths(study, calendar)))
    cells, families = months.extract.cells, [family_of(own) for own in outcomes_of(study)]
    fingerprint, values = months.extract.fingerprint, cells.outcomes.hash_rows().sum()
    outcomes = once(
        dates.database,
        (fingerprint, values, months.bin_of.tobytes(), *families),
        lambda: tuple(
            measure_drift(cells, months.bin_of, number, family, months.stratum_of)
            for number, family in enumerate(families)
        ),
    )
    records = float(np.median(cells.table.group_by("cluster").sum()["records"].to_numpy()))
    carried = tuple(1 / records * (own.regression in _UNBOUNDED) for own in families)
    bins = _span(study, calendar) / months.length
    warnings = [
        f"A cluster has about one record in a {months.name}, so its white drift cannot be told "
        "from noise. Resampling carries both, and only slow drift is added. That understates the "
        "power of short periods that alternate: compare with --drift replay."
    ] * any(own.white_is_noise for own in outcomes)
    return Measured(outcomes, carried, months.name, bins, fingerprint), months.warnings + warnings
