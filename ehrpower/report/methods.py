"""Says what a run assumed: as a list for the analyst, and as a paragraph for a protocol."""

import re
from collections.abc import Callable, Iterable
from functools import partial

from ehrpower.analyses.analysis import is_custom
from ehrpower.catalogue import ANALYSES, COMPETING_ANALYSIS, DEFAULT_TYPE
from ehrpower.design.hypotheses import RATIO
from ehrpower.errors import counted, listed
from ehrpower.outcomes.effects import REDRAWN, effect_of, effect_type_of
from ehrpower.outcomes.family import family_of
from ehrpower.plan import fitting_of
from ehrpower.report.aims import size_words
from ehrpower.report.designs import design_words, mishap_clauses
from ehrpower.report.disclosure import Shared
from ehrpower.report.hypotheses import family_clauses, sidedness_words
from ehrpower.report.phrases import months, share, with_article
from ehrpower.results.records import StoredRun, pooled_moments
from ehrpower.results.tallies import CONFIDENCE
from ehrpower.study.model import Outcome, inner_replicates
from ehrpower.study.outcomes import analyses_of

CITATION = (
    "Kleinman K, Huang SS. Calculating power by bootstrap, with an application to "
    "cluster-randomized trials. eGEMs. 2016;4(1):1202. doi:10.13063/2327-9214.1202"
)
_FOR = "(for {})"


def assumptions(run: StoredRun) -> list[tuple[str, str]]:
    """Headings and their text. An empty heading carries on the one before."""
    study = run.study
    extract = [f"{counted(run.records, 'record')} from {study.table}"]
    if counts := [own for own in (study.weight, study.trials) if own]:
        extract.append(f"each row stands for as many records as {' x '.join(counts)} says")
    if study.patient and not study.stays:
        extract.append(f"patients (by {study.patient}) are resampled whole")
    conditions = [
        *["in the chosen groups"] * bool(study.group and (study.where or run.excluded_records)),
        *[f"where {study.where}"] * bool(study.where),
        *([] if study.lag is None else [f"still at risk after time {study.lag:g}"]),
        *[f"the first of each patient (by {study.patient})"] * bool(study.stays),
    ]
    if conditions:
        extract.append(f"{' and '.join(conditions)}, which left out {run.excluded_records:,}")
    if run.dropped_records:
        extract.append(f"after dropping {run.dropped_records:,} with missing values")
    kinds = [
        f"{name} ({'factor' if name in run.factors else 'linear'})" for name in study.covariates
    ]
    tests = _merged(run, lambda own: [f"{sidedness_words(run, own)} at alpha = {study.alpha:g}"])
    covariates = f"covariates: {', '.join(kinds) or 'none'}"
    sections = {
        "Extract": extract,
        **design_words(run).assumptions(),
        "Times": _times(run),
        "Outcomes": [_outcome(run, outcome) for outcome in run.outcomes],
        "Effect": _merged(run, partial(_effect_clauses, run)),
        "In practice": list(mishap_clauses(run.schedule)),
        "Analysis": [
            *_merged(run, partial(_analyses, run)),
            *family_clauses(run),
            *([*tests, covariates] if tests[1:] else [f"{tests[0]}; {covariates}"]),
        ],
        "Replicates": [f"{run.replicates:,}, seed {study.seed} (run {run.run_id})"],
        "Label": [run.label] if run.label else [],
    }
    if study.precision:
        sections["Replicates"].append(f"aiming at half-widths of at most {study.precision:g}")
    if study.outer_bootstraps:
        sections["Replicates"].append(
            f"and {inner_replicates(study):,} on each of {study.outer_bootstraps:,} resamples of "
            "the extract"
        )
    if run.solution:
        sections["Solving"] = [f"for {run.solution['quantity']}; above is the last point tried"]
    return [
        ("" if number else heading, line)
        for heading, lines in sections.items()
        for number, line in enumerate(lines)
    ]


def _times(run: StoredRun) -> list[str]:
    study = run.study
    if not any(family_of(own).is_timed for own in run.outcomes):
        return []
    lines = [f"in days from {study.admission_date}; a stay ends at {study.discharge_date}"]
    lag = [] if study.lag is None else [f"less a lag of {study.lag:g}"]
    return (lines if study.admission_date else []) + lag


def _outcome(run: StoredRun, outcome: Outcome) -> str:
    own = run.profile_of(outcome.name)
    if not family_of(outcome).has_events:
        found = "mean {:.4g}, SD {:.4g}".format(*pooled_moments(own))
    else:
        found = counted(int(own["events"].sum()), "event")
    columns = [
        f"{key}: {text}"
        for key in ("time", "event", "event_date", "competing_event", "column", "exposure")
        if (text := getattr(outcome, key)) and (key, text) != ("column", outcome.name)
    ]
    kind = [] if outcome.type == DEFAULT_TYPE else [str(outcome.type)]
    return f"{outcome.name}: {found} ({'; '.join(kind + columns)})"


def _effect_clauses(run: StoredRun, own: Outcome, discharge: str | None = None) -> list[str]:
    """`discharge` is what to call the end of a stay, in place of its column."""
    study = run.study
    rule = family_of(own).effect_words or effect_type_of(own).words
    rule = REDRAWN if own.injection == "redraw" else rule
    lines = [rule.replace("each cluster's", design_words(run).owner)]
    if family_of(own).is_timed:
        column = own.risk_end or study.discharge_time or study.discharge_date
        called = discharge and own.risk_end and "the end of follow-up"
        end = (
            (called or discharge or column)
            if column and study.censor_at != "event"
            else "its own time"
        )
        censored = f"a prevented event is censored at {end}"
        if own.competing_event:
            censored = (
                f"a prevented event takes its stay's own ending, competing or censored, at {end}"
            )
        lines = [censored] if effect_type_of(own).size == "removed" else [*lines, censored]
    extras = {
        "scale": "every row also stretches values about their mean by {:g}",
        "shift": "every row also adds {:g}",
        "effect_strength": "its strength in each record is {}",
        "effect_from": "it acts only after time {:g}",
        "effect_until": "it acts only up to time {:g}",
        "share_of_records": "it reaches a share of {:g} of the treated records",
        "share_of_clusters": "it reaches a share of {:g} of the treated clusters",
    }
    given = {key: value for key in extras if (value := getattr(own, key)) is not None}
    lines += [extras[key].format(value) for key, value in given.items()]
    return lines + [
        f"{name} always has {size_words(own, size)}" for name, size in effect_of(own).fixed.items()
    ]


def _analyses(run: StoredRun, own: Outcome) -> list[str]:
    return [
        f"{name}: {'a custom analysis' if is_custom(name) else _model_words(run, own, name)}"
        for name in analyses_of(own)
    ]


def _model_words(run: StoredRun, outcome: Outcome, analysis: str) -> str:
    fitting = fitting_of(run.study, analysis)
    return ANALYSES[analysis].describe(fitting, family_of(outcome), run.schedule)


def _merged(
    run: StoredRun, describe: Callable[[Outcome], list[str]], naming: str = "[{}]"
) -> list[str]:
    """Each line once, naming its outcomes unless it is true of them all."""
    owners: dict[str, list[str]] = {}
    for outcome in run.outcomes:
        for line in describe(outcome):
            owners.setdefault(line, []).append(outcome.name)
    return [
        line if len(names) == len(run.outcomes) else f"{line} {naming.format(', '.join(names))}"
        for line, names in owners.items()
    ]


def methods(report: Shared) -> str:
    run = report.run
    sentences = [
        "Power was estimated by resampling existing records, by the method of Kleinman and Huang "
        f"[1], with ehrpower {run.ehrpower_version}.",
        *_extract_sentences(report),
        *design_words(run).methods(),
        *_effect_sentences(run),
        *_analysis_sentences(run),
        f"Power is the share of simulated trials that reject, with a {CONFIDENCE:.0%} "
        "Clopper-Pearson interval; a fit that fails counts as no rejection.",
        *_uncertainty(run),
        _repeats_sentence(run),
    ]
    return " ".join(sentences)


def _repeats_sentence(run: StoredRun) -> str:
    if run.study.stays:
        return f"No patient has two records in one {'cluster' if run.trial_clusters else 'group'}."
    if not run.study.patient:
        return "Repeat records of one patient are treated as independent."
    if not run.trial_clusters:
        return "Patients are drawn whole, with all of their records, so sizes are expected ones."
    return (
        "Patients are drawn whole, with all of their records in a cluster, and each draw is a new "
        "patient; in a period longer than the extract, real patients would return more often."
    )


def _extract_sentences(report: Shared) -> Iterable[str]:
    run, study, totals = report.run, report.run.study, report.totals
    span = f", covering {months(study.extract_months)}" if study.extract_months else ""
    is_lagged = study.lag is not None and any(family_of(own).is_timed for own in run.outcomes)
    kept = [
        *[f"where {study.where}"] * bool(study.where),
        *["in the chosen groups"] * bool(study.group),
        *["still at risk after the lag"] * is_lagged,
        *["with no missing value"] * bool(totals.dropped),
        *["that are a patient's first"] * bool(study.stays),
    ]
    extract = f"Limited to records {listed(kept)}, the extract" if kept else "The extract"
    yield f"{extract} held {totals.records} records{design_words(run).source()}{span}."
    if study.weight or study.trials:
        yield "They were given as counts, which are drawn just as the records themselves would be."
    by_type: dict[str, list[str]] = {}
    for own in run.outcomes:
        by_type.setdefault(family_of(own).description, []).append(own.name)
    kinds = (
        f"{listed(names)} ({'each ' * (len(names) > 1)}{kind})" for kind, names in by_type.items()
    )
    yield f"The outcome{'s are' if len(run.outcomes) > 1 else ' is'} {listed(kinds)}."
    yield from (sentence for own in run.outcomes for sentence in _competing_sentences(own))
    if is_lagged:
        plural = "s" * (study.lag != 1)
        unit = f"day{plural}" if study.admission_date else f"unit{plural} of time"
        yield f"Time at risk starts after a lag of {study.lag:g} {unit}."


def _competing_sentences(own: Outcome) -> list[str]:
    if not own.competing_event:
        return []
    hazards = {
        name: "subdistribution" if name == COMPETING_ANALYSIS else "cause-specific"
        for name in analyses_of(own)
        if not is_custom(name) and ANALYSES[name].scale(family_of(own)) == RATIO
    }
    estimated = listed(f"{name} estimates a {kind} hazard ratio" for name, kind in hazards.items())
    start = f"A stay can end in an event that competes with {own.name} ({own.competing_event})"
    return [f"{start}; {estimated}." if estimated else f"{start}."]


def _effect_sentences(run: StoredRun) -> Iterable[str]:
    def sizes(own: Outcome) -> list[str]:
        kind = effect_type_of(own)
        tried = listed(map(kind.label, effect_of(own).sizes), "or")
        if run.solved_for == "effect":
            tried = " to ".join(map(kind.label, run.range_tried))
        if kind.size == "removed":
            return [f"to prevent each event with a probability of {tried}"]
        return [f"to bring {with_article(kind.heading.lower())} of {tried}"]

    def details(own: Outcome) -> list[str]:
        said = None if effect_type_of(own).size == "ratio" else effect_type_of(own).words
        clauses = _effect_clauses(run, own, discharge="discharge")
        return [clause for clause in clauses if clause != said]

    subject = "Each condition" if run.schedule.conditions[1:] else "Treatment"
    subject += " with no fixed size" * any(own.effect_of for own in run.outcomes)
    yield f"{subject} is taken {'; and '.join(_merged(run, sizes, _FOR))}."
    if ((run.schedule.acting > 0).sum(axis=2) > 1).any():
        yield "Where conditions act together, their ratios multiply and their shifts add."
    if how := "; ".join(_merged(run, details, _FOR)).replace("every row also", "treatment also"):
        is_name = how.split()[0] in run.schedule.conditions
        yield f"{how[0] if is_name else how[0].upper()}{how[1:]}."
    if mishaps := "; ".join(mishap_clauses(run.schedule)):
        yield f"Unknown to the analysis, {mishaps}."


def _analysis_sentences(run: StoredRun) -> Iterable[str]:
    study, schedule = run.study, run.schedule
    names = dict.fromkeys(name for own in run.outcomes for name in analyses_of(own))

    def model(name: str, outcome: Outcome) -> str:
        if is_custom(name):
            return f"the investigators' own function {name}"
        # With one period, a model for drift is the plain one.
        fitted = name.removesuffix("-period") if len(schedule.observed_periods) == 1 else name
        words = _model_words(run, outcome, fitted)
        words = with_article(re.sub(r", (?=(\w+ ){1,2}test)", " and a ", words))
        return f"{words} ({name})" if len(names) > 1 else words

    models = _merged(run, lambda own: [model(name, own) for name in analyses_of(own)], _FOR)
    yield f"Each trial is analysed by {'; and by '.join(models)}."
    adjusted = [
        own for own in names if not is_custom(own) and "covariates" in ANALYSES[own].settings
    ]
    terms = [
        *["arm"] * schedule.arm_terms,
        *["period"] * bool(schedule.observed_periods[1:]),
        *study.covariates,
    ]
    if adjusted and terms:
        subject = "The models" if len(adjusted) == len(names) else f"Of these, {listed(adjusted)}"
        subject = "The model" if len(names) == 1 else subject
        yield f"{subject} adjust{'s' * (len(adjusted) == 1)} for {listed(terms)}."
    tests = _merged(run, lambda own: [f"{sidedness_words(run, own)} at {share(study.alpha)}"], _FOR)
    yield f"Tests are {'; and '.join(tests)}."
    yield from (f"{own[0].upper()}{own[1:]}." for own in family_clauses(run))


def _uncertainty(run: StoredRun) -> Iterable[str]:
    study = run.study
    if run.solution and run.solution["value"] is None:
        target = share(run.solution["target"])
        yield f"A search over {len(run.points)} values did not reach {target} power."
    elif run.solution:
        yield (
            f"The value that gives {share(run.solution['target'])} power was read from a curve "
            f"fitted to the power at {counted(len(run.points), 'value')}."
        )
    if run.power["outer_low"].count():
        yield (
            f"A wider interval adds the extract's own sampling error, from "
            f"{study.outer_bootstraps} resamples of it with {inner_replicates(study):,} trials "
            "each."
        )
    else:
        yield "The intervals hold simulation error alone, and not the extract's sampling error."
