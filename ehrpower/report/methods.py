"""Writes a protocol's paragraph on the power calculation, from the study that was run."""

import re
from collections.abc import Iterable

from ehrpower.analyses.analysis import is_custom
from ehrpower.catalogue import ANALYSES
from ehrpower.errors import counted, listed
from ehrpower.outcomes.effects import effect_type_of
from ehrpower.outcomes.family import family_of
from ehrpower.report.assumptions import effect_clauses, merged, model_words
from ehrpower.report.designs import design_words
from ehrpower.report.disclosure import Shared
from ehrpower.report.phrases import months, share, with_article
from ehrpower.results.records import StoredRun
from ehrpower.results.tallies import CONFIDENCE
from ehrpower.study.model import Outcome, inner_replicates
from ehrpower.study.outcomes import analyses_of

CITATION = (
    "Kleinman K, Huang SS. Calculating power by bootstrap, with an application to "
    "cluster-randomized trials. eGEMs. 2016;4(1):1202. doi:10.13063/2327-9214.1202"
)
_FOR = "(for {})"


def methods(report: Shared) -> str:
    run = report.run
    sentences = [
        "Power was estimated by resampling existing records, by the method of Kleinman and Huang "
        f"[1], with ehrpower {run.ehrpower_version}.",
        *_extract(report),
        *design_words(run).methods(),
        *_effects(run),
        *_analyses(run),
        f"Power is the share of simulated trials that reject, with a {CONFIDENCE:.0%} "
        "Clopper-Pearson interval; a fit that fails counts as no rejection.",
        *_uncertainty(run),
        "Repeat records of one patient are treated as independent.",
    ]
    return " ".join(sentences)


def _extract(report: Shared) -> Iterable[str]:
    run, study, totals = report.run, report.run.study, report.totals
    span = f", covering {months(study.extract_months)}" if study.extract_months else ""
    is_lagged = study.lag is not None and any(family_of(own).is_timed for own in run.outcomes)
    kept = [
        *[f"where {study.where}"] * bool(study.where),
        *["in the chosen groups"] * bool(study.group),
        *["still at risk after the lag"] * is_lagged,
        *["with no missing value"] * bool(totals.dropped),
    ]
    extract = f"Limited to records {listed(kept)}, the extract" if kept else "The extract"
    yield f"{extract} held {totals.records} records{design_words(run).source()}{span}."
    by_type: dict[str, list[str]] = {}
    for own in run.outcomes:
        by_type.setdefault(family_of(own).description, []).append(own.name)
    kinds = (
        f"{listed(names)} ({'each ' * (len(names) > 1)}{kind})" for kind, names in by_type.items()
    )
    yield f"The outcome{'s are' if len(run.outcomes) > 1 else ' is'} {listed(kinds)}."
    if is_lagged:
        unit = ("day{}" if study.admission_date else "unit{} of time").format(
            "s" * (study.lag != 1)
        )
        yield f"Time at risk starts after a lag of {study.lag:g} {unit}."


def _effects(run: StoredRun) -> Iterable[str]:
    def sizes(own: Outcome) -> list[str]:
        kind = effect_type_of(own)
        tried = listed(map(kind.label, own.effects or ()), "or")
        if run.solved_for == "effect":
            tried = " to ".join(map(kind.label, run.range_tried))
        if kind.size == "removed":
            return [f"to prevent each event with a probability of {tried}"]
        return [f"to bring {with_article(kind.heading.lower())} of {tried}"]

    def details(own: Outcome) -> list[str]:
        said = None if effect_type_of(own).size == "ratio" else effect_type_of(own).words
        clauses = effect_clauses(run, own, discharge="discharge")
        return [clause for clause in clauses if clause != said]

    yield f"Treatment is taken {'; and '.join(merged(run, sizes, _FOR))}."
    if how := "; ".join(merged(run, details, _FOR)).replace("every row also", "treatment also"):
        yield f"{how[0].upper()}{how[1:]}."


def _analyses(run: StoredRun) -> Iterable[str]:
    study, schedule = run.study, run.schedule
    names = dict.fromkeys(name for own in run.outcomes for name in analyses_of(own))

    def model(name: str, outcome: Outcome) -> str:
        if is_custom(name):
            return f"the investigators' own function {name}"
        # With one period, a model for drift is the plain one.
        fitted = name.removesuffix("-period") if schedule.periods == 1 else name
        words = model_words(run, outcome, fitted)
        words = with_article(re.sub(r", (?=(\w+ ){1,2}test)", " and a ", words))
        return f"{words} ({name})" if len(names) > 1 else words

    models = merged(run, lambda own: [model(name, own) for name in analyses_of(own)], _FOR)
    yield f"Each trial is analysed by {'; and by '.join(models)}."
    adjusted = [
        own for own in names if not is_custom(own) and "covariates" in ANALYSES[own].settings
    ]
    terms = [*["arm"] * schedule.arm_terms, *["period"] * (schedule.periods > 1), *study.covariates]
    if adjusted and terms:
        subject = "The models" if len(adjusted) == len(names) else f"Of these, {listed(adjusted)}"
        subject = "The model" if len(names) == 1 else subject
        yield f"{subject} adjust{'s' * (len(adjusted) == 1)} for {listed(terms)}."
    yield f"Tests are two-sided at {share(study.alpha)}."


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
    if not run.power["outer_low"].has_nulls():
        yield (
            f"A wider interval adds the extract's own sampling error, from "
            f"{study.outer_bootstraps} resamples of it with {inner_replicates(study):,} trials "
            "each."
        )
    else:
        yield "The intervals hold simulation error alone, and not the extract's sampling error."
