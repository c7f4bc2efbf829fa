"""Who the trial is about, and what the extract shows of their outcomes."""

from collections.abc import Iterator

from ehrpower.errors import listed
from ehrpower.outcomes.family import family_of
from ehrpower.report.clustering import number_words
from ehrpower.report.designs import scales_clusters
from ehrpower.report.disclosure import Shared
from ehrpower.report.english import is_name, spelled
from ehrpower.report.phrases import INTERVAL, Row, months
from ehrpower.report.protocol.sentences import by_outcome, events_words, sentence
from ehrpower.report.wording import words_of
from ehrpower.results.records import AUTOCORRELATION, CV, ICC, StoredRun
from ehrpower.study.model import Outcome


def population(report: Shared) -> Iterator[str]:
    run, totals = report.run, report.totals
    study, words = run.study, words_of(run)
    if label := words.label("population"):
        yield f"The population is {label.rstrip('.')}."
    source = f" from {words.count_clusters(run.clusters)}" * bool(run.trial_clusters)
    if source and not words.label("cluster") and is_name(str(study.cluster)):
        source += f" (by {words.column(str(study.cluster))})"
    span = f", covering {months(study.extract_months)}" if study.extract_months else ""
    start = "It is represented by" if label else "The trial's population is represented by"
    yield f"{start} an extract of {totals.records} {words.records}{source}{span}."
    if study.months_from_dates:
        yield (
            f"Each {words.cluster}'s months were taken from the dates of its {words.records}, "
            "leaving out any gap in them."
        )
    if scales_clusters(run):
        yield (
            f"Some {words.clusters} had {words.records} for only part of those months. They are "
            "taken to bring as many in each month of the trial as in those that they had."
        )
    rule = study.where and words.rule(study.where)
    unit = words.cluster if run.trial_clusters else "group"
    kept = [
        *[f"for which {rule}" if rule else "that met the study's eligibility rule"]
        * bool(study.where),
        *["that are in the chosen groups"] * bool(study.group),
        *["that were still at risk after the lag"] * _is_lagged(run),
        *["that have no missing value"] * bool(totals.dropped),
        *[f"that are a patient's first in their {unit}"] * bool(study.stays),
    ]
    if kept:
        yield f"The extract is limited to {words.records} {listed(kept)}."
    yield from _left_out(run)
    if study.weight or study.trials:
        yield (
            f"The {words.records} were given as counts, which are drawn just as the "
            f"{words.records} themselves would be."
        )


def _left_out(run: StoredRun) -> Iterator[str]:
    words = words_of(run)

    def were_left_out(count: int, which: str = "") -> str:
        subject = f"{spelled(count)} {which}{words.cluster if count == 1 else words.clusters}"
        subject = f"the {subject.removeprefix('one ')}" if which else subject
        return f"{subject} {'was' if count == 1 else 'were'} left out"

    if named := len(run.study.drop_clusters or ()):
        yield sentence(f"{were_left_out(named)} by the investigators' choice")
    if smallest := run.study.drop_smallest:
        yield sentence("of the rest, " * bool(named) + were_left_out(smallest, "smallest "))


def _is_lagged(run: StoredRun) -> bool:
    return run.study.lag is not None and any(family_of(own).is_timed for own in run.outcomes)


def outcomes(report: Shared) -> Iterator[str]:
    run, words = report.run, words_of(report.run)
    by_type: dict[str, list[str]] = {}
    for own in run.outcomes:
        by_type.setdefault(family_of(own).description, []).append(words.outcome(own.name))
    kinds = (
        f"{listed(names)} ({'each ' * (len(names) > 1)}{kind})" for kind, names in by_type.items()
    )
    yield f"The outcome{'s are' if run.outcomes[1:] else ' is'} {listed(kinds)}."

    def definition(own: Outcome) -> list[str]:
        text = own.event or own.column
        rule = text and text != own.name and family_of(own).has_events and words.rule(text)
        return [f"there is an event where {rule}"] if rule else []

    yield from by_outcome(run, definition)
    found = zip(run.outcomes, report.totals.outcomes, strict=True)
    if levels := [text for own, rows in found for row in rows if (text := _level(run, own, row))]:
        yield from (f"{'It' if at else 'The extract'} has {own}." for at, own in enumerate(levels))


def _level(run: StoredRun, outcome: Outcome, row: dict[str, str]) -> str | None:
    """From its row in the table of the extract, which hides what must be hidden."""
    words = words_of(run)
    name = words.outcome(outcome.name)
    group = f" in the {row['Group']} group" if "Group" in row else ""
    if "Mean (SD)" in row:
        mean, sd = row["Mean (SD)"].rstrip(")").split(" (")
        unit = f" {unit}" if (unit := words.unit(outcome.name)) else ""
        return f"a mean of {mean}{unit} (SD {sd}) for {name}{group}"
    if "Events" not in row:
        return None
    rate = ""
    if "Events per 1,000" in row:
        rate = f", or {row['Events per 1,000']} per 1,000 {words.exposure(outcome)}"
    elif each := row.get("Per record"):
        rate = f", or {each} " + (f"of {words.records}" if "%" in each else f"per {words.record}")
    return f"{events_words(run, outcome, row['Events'])}{group}{rate}"


def follow_up(report: Shared) -> Iterator[str]:
    run, words = report.run, words_of(report.run)
    study = run.study
    levels = dict(zip((own.name for own in run.outcomes), report.totals.levels, strict=True))
    label = words.label("follow_up")
    is_from_admission = bool(study.admission_date and not label)
    if label:
        yield f"Each {words.record} is followed {label.rstrip('.')}."

    def followed(own: Outcome) -> Iterator[str]:
        family = family_of(own)
        if window := report.windows.get(own.name):
            yield f"the outcome occurs in {words.records} that {window}"
        if family.is_timed:
            start = " from admission" * (is_from_admission and not _is_lagged(run))
            end = "discharge" if study.discharge_date and not own.risk_end else "censoring"
            ends = ["the event", *["a competing event"] * bool(own.competing_event), end]
            yield f"time at risk runs{start} until {listed(ends, 'or')}"
        elif not (label or window):
            yield (
                f"the outcome is recorded once for each {words.record}, over the same follow-up as "
                "in the extract"
            )

    def length(own: Outcome) -> Iterator[str]:
        if (each := levels[own.name].exposure) and study.control == study.treated:
            what = "time at risk" if family_of(own).is_timed else "exposure"
            amount = f"{float(f'{each:.2g}'):,.10g} {words.exposure(own)}"
            yield f"the mean {what} in the extract is {amount} per {words.record}"

    yield from by_outcome(run, followed)
    if _is_lagged(run):
        timed = next(own for own in run.outcomes if family_of(own).is_timed)
        since = " from admission" * is_from_admission
        yield f"Time at risk starts after a lag of {words.time(timed, study.lag or 0)}{since}."
    yield from by_outcome(run, length)
    if run.schedule.observed_periods[1:]:
        yield f"The design is cross-sectional: each period has its own {words.records}."


def clustering(report: Shared) -> Iterator[str]:
    run, words = report.run, words_of(report.run)
    if not run.trial_clusters:
        return
    yield (
        f"The simulated trials take their clustering from the {words.clusters} in the extract, so "
        "the intracluster correlation (ICC) is measured there and not assumed."
    )
    families = [family_of(own) for own in run.outcomes]
    if any(own.is_timed for own in families):
        yield f"For a time to an event, it is that of whether the {words.record} has the event."
    if any(own.regression.is_of_odds for own in families):
        yield "It is on the outcome's own scale, and not on that of the log odds."
    found = {(row["outcome"], row["measure"]): row for row in run.clustering.to_dicts()}
    names = {ICC: "the ICC", CV: "the coefficient of variation between clusters (k)"}
    names[AUTOCORRELATION] = "the cluster autocorrelation"
    plain = zip(run.outcomes, report.totals.outcomes, strict=True)
    iccs = {own.name: rows[0].get("ICC") for own, rows in plain}

    def measured(own: Outcome) -> list[str]:
        rows = {key: row for key in names if (row := found.get((own.name, key)))}
        known = [key for key, row in rows.items() if None not in (row["estimate"], row["low"])]
        clauses = [f"{names[key]} is {_estimate(rows[key])}" for key in known]
        names.update({CV: "k"} if CV in known else {})  # It is spelled out once.
        if iccs[own.name]:
            return [f"the ICC is {iccs[own.name]}, and the stored run has no interval for it"]
        if not rows and report.withheld.figures:
            return ["the ICC is left out, as it could give away a small count"]
        return [listed(["the ICC is not known"] * (ICC not in known) + clauses)]

    yield from by_outcome(run, measured)


def _estimate(row: Row) -> str:
    high = "no upper limit" if row["high"] is None else number_words(row["high"])
    return f"{number_words(row['estimate'])} ({INTERVAL} {number_words(row['low'])} to {high})"
