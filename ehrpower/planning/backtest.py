"""`backtest`: plans a trial on the extract's earlier part, and then runs it on the real months.

The hidden stretch is the extract's last, and as long as the trial.
"""

from contextlib import closing
from dataclasses import replace
from typing import Any

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.database.text import fragment, listed, literal
from ehrpower.defaults import with_defaults
from ehrpower.design.designs import schedule_of
from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.calendar import Calendar, calendar_of
from ehrpower.extract.dates import Dates, read_dates
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import Extract, extract_from
from ehrpower.extract.replay import period_starts, read_replay, to_replay
from ehrpower.extract.timeline import SLACK
from ehrpower.finding import messages, refuse_doubts
from ehrpower.history import History, period_lengths, with_span
from ehrpower.outcomes.effects import effect_type_of
from ehrpower.plan import Plan, checked, plan_from, plan_of, records_findings, screened
from ehrpower.planning.drift import measured_rows
from ehrpower.planning.expected import planned_line
from ehrpower.planning.work import Simulates, StartRunner, tallies_of
from ehrpower.report.backtest import Backtested, failure_warnings
from ehrpower.results.records import DriftFindings
from ehrpower.results.store import store_drift
from ehrpower.results.tallies import SCENARIO, with_power
from ehrpower.results.truth import Truth
from ehrpower.sources.storage import Storage
from ehrpower.study.drifts import drifts_of
from ehrpower.study.fields import MEASURED, NO_DRIFT, REPLAY, all_of
from ehrpower.study.lengths import PHASES
from ehrpower.study.model import Study
from ehrpower.study.outcomes import analyses_of, outcomes_of, with_outcomes

# In months, or in the dates' own steps: the least that drift can be measured from.
LEAST_TO_PLAN_ON = 2


def backtest_study(storage: Storage, study: Study, start_runner: StartRunner) -> Backtested:
    """It writes nothing but any drift that it finds."""
    if not study.date:
        raise EhrpowerError(
            "A back-test hides the extract's last months, so it needs each record's date. Name "
            "that column with --date."
        )
    drifts, sds = (NO_DRIFT, MEASURED, *(study.drift or ())), (0.0, *study.period_sd)
    study = study.replace(drift=drifts, period_sd=[*dict.fromkeys(sds)])
    with_defaults(study.replace(drift=(*drifts, REPLAY)))  # Its refusals need no records.
    with storage.extract() as database:
        planned, real, facts, warnings = _plans(database, study)
    with closing(start_runner(planned)) as runner:
        rows = _rows(planned, real, runner)
    if (measured := measured_rows(planned)) is not None and measured["has_drift"].any():
        try:
            with storage.results() as database:
                found = DriftFindings(measured_drift=measured.filter("has_drift"))
                where = all_of(study.where, study.and_where)
                whole = planned.changed(where=where, drop_smallest=study.drop_smallest)
                store_drift(database, whole, found)
        except EhrpowerError as error:  # The back-test stands even so.
            warnings.append(f"The drift that was measured is not stored. {error}")
    unheeded = [key for key in ("precision", "outer_bootstraps") if getattr(study, key)]
    warnings += [
        f"--{key.replace('_', '-')} changes nothing here. It is for run." for key in unheeded
    ]
    warnings += [
        "No effect that was tried is a null one, so the type I error is unknown. With a --margin, "
        "list the effect at the margin too."
    ] * (not rows["is_type_i_error"].any())
    assert measured is not None
    warnings = [*dict.fromkeys(warnings + failure_warnings(rows))]
    return Backtested(
        planned.study, facts, real.trial.cells.clusters, rows, measured, warnings, planned.findings
    )


def _plans(database: Database, study: Study) -> tuple[Plan, Plan, dict[str, str], list[str]]:
    """The plan that the earlier part gives, and the hidden stretch's replay. With them come what
    to say of the two, and warnings."""
    asked, study = study, with_defaults(with_span(database, study))
    examined, warnings = examine(database, study), list[str]()
    named, extract = extract_from(examined, study)
    of_records = records_findings(database, examined, asked, study)
    findings = screened(plan_of(named, extract), of_records).findings
    refuse_doubts(findings, study.strict)
    study = _with_no_effect(named)
    dates = read_dates(database, study)
    calendar = calendar_of(dates, study.extract_months)
    lengths = period_lengths(study, calendar)
    calendar, doubts = to_replay(dates, calendar, study, lengths, LEAST_TO_PLAN_ON)
    start = _start(calendar, lengths)
    cut = calendar.time_at(start)
    dates, left_out = _in_both(dates, study, cut, calendar.time_at(calendar.end))

    given = lengths, extract.cluster_labels, schedule_of(study).has_baseline
    replay = read_replay(dates, calendar, study, *given)
    only_replay = {"drift": (REPLAY,), "period_sd": (0.0,), "period_correlation": None}
    real = checked(plan_of(study.model_copy(update=only_replay), extract, History(replay=replay)))

    earlier = dates.before(study, cut)
    months = start - calendar.positions[0] if calendar.is_in_months else None
    before = calendar_of(read_dates(database, earlier), months)
    settings: dict[str, Any] = {
        **{f"{phase}_{length}": None for phase in PHASES for length in ("multiplier", "months")},
        "extract_months": before.span if calendar.is_in_months else None,
        "period_multipliers": [own / before.span for own in lengths],
    }
    if study.months_from_dates:
        settings |= {"months_from_dates": True, "extract_months": None}
        settings |= {"period_months": lengths, "period_multipliers": None}
    if REPLAY in (study.drift or ()) and sum(lengths) > before.end - before.unbroken_from + SLACK:
        settings["drift"] = NO_DRIFT, MEASURED
        warnings.append("The earlier part is shorter than the trial, so replay predicts nothing.")
    try:
        planned = checked(plan_from(database, earlier.replace(**settings), screens=False))
    except EhrpowerError as error:
        raise EhrpowerError(
            *(f"In the months to plan on: {own}" for own in error.problems)
        ) from None

    warnings += _unfilled(extract, planned, sum(lengths))
    warnings += [*extract.warnings, *planned.history.warnings, *doubts]
    warnings += [
        own for own in replay.warnings if not (left_out and "with no records in its" in own)
    ]
    warnings += [
        f"The back-test leaves out {counted(left_out, 'cluster')} with no records in the earlier "
        "part, or none in the hidden stretch."
    ] * bool(left_out)
    words = calendar.length_words
    facts = {
        "Trial": planned_line(planned),
        "Planned on": f"{words(before.span)} of {study.date}, before {dates.words(cut)}",
        "Hidden": f"the next {words(sum(lengths))}, as {counted(len(lengths), 'period')}",
        "Clusters": f"{planned.trial.clusters:,} by {study.cluster}",
        "Randomization": str(study.randomization),
        "Replicates": f"{study.replicates:,}, seed {study.seed}",
    }
    return replace(planned, findings=findings), real, facts, messages(findings) + warnings


def _unfilled(extract: Extract, planned: Plan, months: float) -> list[str]:
    """A warning of the clusters that are planned with all of their months, and really lack some."""
    short = extract.coverage.lacking_last(months) if extract.coverage else []
    count = len({own.label for own in short} & set(planned.extract.cluster_labels))
    return [
        f"The plan has every cluster take part throughout, but {count:,} had no records in some of "
        "the hidden months. That lowers the power that is delivered."
    ] * bool(count)


def _with_no_effect(study: Study) -> Study:
    """So that each analysis shows its type I error."""
    outcomes = [
        own.model_copy(update={"effects": (none, *(own.effects or ()))})
        if own.margin is None and none not in (own.effects or ())
        else own
        for own in outcomes_of(study)
        for none in [effect_type_of(own).none]
    ]
    return with_outcomes(study, outcomes)


def _start(calendar: Calendar, lengths: list[float]) -> float:
    """Of the hidden stretch."""
    start, words = float(period_starts(calendar, lengths)[0]), calendar.length_words
    least = LEAST_TO_PLAN_ON * (calendar.step or 1)
    if start - calendar.start < least - SLACK:
        raise EhrpowerError(
            f"The trial is too long to back-test: it takes {words(sum(lengths))}, the extract has "
            f"{words(calendar.end - calendar.start)}, and planning needs {words(least)} or more "
            "before it. Test a shorter trial of the same design, with --period-months, or use a "
            "longer extract."
        )
    if start < calendar.unbroken_from - SLACK:
        raise EhrpowerError(
            f"The trial is too long to back-test: it takes {words(sum(lengths))}, and the extract "
            f"ends with only {words(calendar.end - calendar.unbroken_from)} in a row. Test a "
            "shorter trial, or end the records before the gap with --and-where."
        )
    return start


def _in_both(dates: Dates, study: Study, cut: float, stop: float) -> tuple[Dates, int]:
    """Limited to the clusters that have records on both sides of the `cut`, as only those could be
    both planned on and enrolled. With the number of the others."""
    _, split, part_of = dates.split(study, [cut], dates.between(stop=stop), judges=False)
    strata = split.labelled.unique("stratum", maintain_order=True).with_columns(part=part_of)
    parts = strata.group_by(split.cluster.key, maintain_order=True).agg(pl.n_unique("part"))
    labels = parts.filter(part=2)[split.cluster.key]
    if len(labels) == len(parts):
        return dates, 0
    if labels.is_empty():
        raise EhrpowerError(
            "No cluster has records both in the hidden stretch and before it. Check --cluster and "
            "--date."
        )
    given = {"cluster": split.cluster.column.sql, "labels": listed(map(literal, labels))}
    where = fragment("extract/among", condition=dates.table.condition(dates.where), **given)
    return replace(dates, where=where), len(parts) - len(labels)


def _rows(planned: Plan, real: Plan, runner: Simulates) -> pl.DataFrame:
    """In the study's order."""
    study, replicates = planned.study, range(1, planned.study.replicates + 1)

    def power(plan: Plan, name: str, stage: str) -> pl.DataFrame:
        runner.progress(stage, 0, study.replicates)
        found = with_power(tallies_of(runner, plan, replicates, stage))
        ends = {f"{name}_low": "ci_low", f"{name}_high": "ci_high", f"{name}_failures": "failures"}
        return found.select(*SCENARIO, pl.col("power").alias(name), **ends)

    predicted = power(planned, "predicted", "Planning on the earlier part")
    delivered = power(real, "delivered", "Replaying the hidden stretch").drop("drift", "period_sd")
    order = pl.DataFrame(
        {
            "outcome": outcome.name,
            "analysis": analysis,
            "contrast": contrast.name,
            **assumed._asdict(),
            "effect": effect,
            "is_type_i_error": Truth(outcome, planned.trial.schedule, hypotheses).is_null(
                contrast.name, effect
            ),
        }
        for outcome, hypotheses in zip(outcomes_of(study), planned.hypotheses, strict=True)
        for analysis in analyses_of(outcome)
        for contrast in planned.trial.schedule.contrasts
        for assumed in drifts_of(study)
        for effect in dict.fromkeys(outcome.effects or ())
    )
    test = [key for key in SCENARIO if key in delivered.columns]
    rows = order.join(predicted, SCENARIO, maintain_order="left")
    rows = rows.join(delivered, test, maintain_order="left").with_columns(
        replicates=study.replicates
    )
    first = "outcome", "analysis", "contrast", "drift", "effect", "predicted", "delivered"
    return rows.select(*first, pl.exclude(first))
