"""`check`: the extract's profile and every problem, with the textbook's power and any drift."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

import polars as pl

from ehrpower.catalogue import DEFAULT_TYPE, DESIGNS, FAMILIES
from ehrpower.database.gateway import Database
from ehrpower.defaults import with_defaults, with_some_effects
from ehrpower.errors import EhrpowerError
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import extract_from
from ehrpower.extract.profiling import Profile, profile_of
from ehrpower.finding import Finding, messages, strict_problems
from ehrpower.history import read_history, with_span
from ehrpower.plan import Plan, checked, plan_of, records_findings, screened
from ehrpower.planning.cautions import UNHEEDED_PRECISION, plan_warnings
from ehrpower.planning.clustering import clustering_rows
from ehrpower.planning.drift import find_drift, with_placebo
from ehrpower.planning.expected import expected_rows, planned_line
from ehrpower.planning.formula import formula_rows
from ehrpower.planning.repeats import find_repeats, repeat_warnings
from ehrpower.planning.work import StartRunner
from ehrpower.report.schedules import schedule_facts
from ehrpower.results.records import DriftFindings, open_doubts, other_warnings
from ehrpower.results.store import store_drift
from ehrpower.sources.storage import Storage
from ehrpower.study.model import Study


def check_study(storage: Storage, study: Study, start_runner: StartRunner) -> Profile:
    """It writes nothing but the drift that it measures, if the study has a date. The findings are
    not among its warnings or problems until it is given to `with_findings`."""
    with storage.extract() as database:
        profile, plan = _examined(database, study)
        profile.warnings += [UNHEEDED_PRECISION] * bool(study.precision)
        if not plan:
            return profile
        profile.patients = find_repeats(database, plan.study, plan.extract)
        profile.warnings += repeat_warnings(profile.patients)
        if plan.study.cluster:  # Two samples have no schedule worth showing.
            profile.schedule = schedule_facts(plan.study, plan.trial.schedule, plan.trial.clusters)
        is_sound = False
        try:
            history = read_history(database, plan.study, plan.extract, with_halves=True)
            plan = checked(plan_of(plan.study, plan.extract, history))
            is_sound = True
        except EhrpowerError as error:
            profile.problems += error.problems
    drift = None
    if is_sound and study.date:  # The extract is closed, as this can take long.
        try:
            with closing(start_runner(plan)) as runner:
                drift = find_drift(plan, runner)
                drift = with_placebo(drift, plan, study.replicates, runner, always=True)
        except EhrpowerError as error:
            profile.problems += error.problems
    profile.trial, profile.formula = planned_line(plan), formula_rows(plan)
    profile.clustering, profile.expected = clustering_rows(plan), expected_rows(plan)
    if not drift:
        return profile
    profile.drift = _rows(drift)
    profile.measured_drift = [] if drift.measured_drift is None else drift.measured_drift.to_dicts()
    profile.warnings += drift.warnings
    try:
        with storage.results() as database:
            store_drift(database, plan, drift)
    except EhrpowerError as error:  # The findings stand even so.
        profile.warnings.append(f"The drift that was measured is not stored. {error}")
    return profile


def with_findings(profile: Profile, findings: Sequence[Finding], is_strict: bool | None) -> Profile:
    """Each that is not acknowledged is said once: as a warning, or as what stops a strict run."""
    refused = open_doubts(findings) if is_strict else []
    return replace(
        profile,
        findings=[own.row for own in findings],
        warnings=messages(own for own in findings if own not in refused) + profile.warnings,
        problems=profile.problems + strict_problems(refused),
    )


def _examined(database: Database, study: Study) -> tuple[Profile, Plan | None]:
    """The steps of `resolve`, going on past each problem that it can. Only with none is there a
    plan."""
    problems, asked = list[str](), study
    try:
        with_defaults(with_some_effects(study))
        study = with_defaults(with_some_effects(with_span(database, study)))
    except EhrpowerError as error:  # The records can be looked at even so.
        problems, study = error.problems, _typed(study)
    try:
        examined = examine(database, study)
    except EhrpowerError as error:
        return Profile(problems=problems + error.problems), None
    profile = profile_of(examined)
    profile.problems[:0] = problems
    plan, findings = None, records_findings(database, examined, asked, study)
    if not profile.problems:
        try:
            plan = screened(checked(plan_of(*extract_from(examined, study))), findings)
            findings = plan.findings
            profile.warnings = other_warnings(plan_warnings(plan), findings)
        except EhrpowerError as error:
            profile.problems += error.problems
    profile.findings = [own.row for own in findings]
    return profile, plan


def _typed(study: Study) -> Study:
    """With a known design and known types, which is all that reading the records needs."""
    outcomes = tuple(own for own in study.outcomes if own.type in (None, *FAMILIES))
    type_name = study.type if str(study.type) in FAMILIES else DEFAULT_TYPE
    design = study.design if study.design in DESIGNS else "baseline"
    return study.model_copy(update={"type": type_name, "outcomes": outcomes, "design": design})


def _rows(drift: DriftFindings) -> list[dict[str, object]]:
    assert drift.drift is not None and drift.placebo is not None
    rates = drift.placebo.select("outcome", "analysis", "rate")
    found = drift.drift.with_columns(placebo_replicates=drift.placebo["replicates"][0])
    return [
        row | {"placebo": dict(rates.filter(outcome=pl.lit(row["outcome"]))[:, 1:].rows())}
        for row in found.to_dicts()
    ]
