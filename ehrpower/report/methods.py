"""Writes a protocol's paragraph on the power calculation, from the study that was run."""

import re
from collections.abc import Iterable

from ehrpower.analyses.catalogue import ANALYSES, analyses_of, is_users
from ehrpower.design.randomization.constrained import BEST_SHARE, CANDIDATES
from ehrpower.design.schedules import DESIGNS
from ehrpower.errors import counted, listed
from ehrpower.outcomes.effects import effect_type_of
from ehrpower.outcomes.family import family_of
from ehrpower.report.assumptions import effect_clauses, merged
from ehrpower.report.disclosure import Shared
from ehrpower.report.phrases import share, with_article
from ehrpower.results.records import StoredRun
from ehrpower.results.tallies import CONFIDENCE
from ehrpower.study.lengths import multiplier
from ehrpower.study.model import Outcome, Study, has_clusters, inner_replicates

CITATION = (
    "Kleinman K, Huang SS. Calculating power by bootstrap, with an application to "
    "cluster-randomized trials. eGEMs. 2016;4(1):1202. doi:10.13063/2327-9214.1202"
)
# Design -> its periods, and its model's terms beside the treatment.
PERIODS = {
    "baseline": (
        "a baseline period of {baseline}, and then a period of {intervention} in which one arm is "
        "treated",
        "arm, period",
    ),
    "parallel": ("one period of {intervention}, in which one arm is treated", ""),
    "crossover": (
        "two periods, each of {intervention}, with each arm treated in one and no carry-over",
        "period",
    ),
    "stepped-wedge": (
        "a stepped wedge: a baseline period of {baseline}, and then {steps} periods, each of "
        "{intervention}, with one more group of clusters treated in each",
        "period",
    ),
}
SCHEMES = {
    "matched-pairs": "in {sets} matched on size and on the {rate} in {source}",
    "simple": "without matching",
    "stratified": "within levels of {balance}",
    "mahalanobis": "in {sets} matched by Mahalanobis distance on {balance} in {source}",
    "constrained": (
        "by a random pick among the {best} of up to {candidates:,} candidate allocations that best "
        "balance "
        "{balance} in {source}"
    ),
}
_FOR = "(for {})"


def methods(report: Shared) -> str:
    run, study = report.run, report.run.study
    sentences = [
        "Power was estimated by resampling existing records, by the method of Kleinman and Huang "
        f"[1], with ehrpower {run.ehrpower_version}.",
        *_extract(report),
        *(_trial(run) if has_clusters(study) else _experiment(run)),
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
    source = f" from {run.clusters:,} clusters (by {study.cluster})" * has_clusters(study)
    span = f", covering {_months(study.extract_months)}" if study.extract_months else ""
    is_lagged = study.lag is not None and any(family_of(own).is_timed for own in run.outcomes)
    kept = [
        *[f"where {study.where}"] * bool(study.where),
        *["in the chosen groups"] * bool(study.group),
        *["still at risk after the lag"] * is_lagged,
        *["with no missing value"] * bool(totals.dropped),
    ]
    extract = f"Limited to records {listed(kept)}, the extract" if kept else "The extract"
    yield f"{extract} held {totals.records} records{source}{span}."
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


def _trial(run: StoredRun) -> Iterable[str]:
    study, design = run.study, DESIGNS[run.study.design](run.study)
    count = study.clusters or run.clusters
    lengths = {phase: _length(run, phase) for phase in ("baseline", "intervention")}
    periods = PERIODS[study.design][0].format(steps=study.steps, **lengths)
    within = listed(["cluster", *(study.strata or ())])
    yield f"{_each(run)} draws records with replacement, within {within}, for {periods}."
    if study.stratum_multiplier:
        yield f"Each stratum's draws are also multiplied by {study.stratum_multiplier}."
    if _is_solved_for(run, "clusters"):
        yield "Its clusters are drawn from the extract's, with replacement if there are more."
    elif count != run.clusters:
        way = "without" if count < run.clusters else "with"
        yield f"Its {count:,} clusters are drawn from the extract's, {way} replacement."
    levels = dict.fromkeys(family_of(own).link.level for own in run.outcomes)
    level = " or ".join(levels)
    if design.draws_posterior:
        yield f"Each cluster's true {level} is first drawn from its empirical Bayes posterior."
    first, sets = run.outcomes[0], sum(design.shares)
    is_one_set = "{sets}" in SCHEMES[str(study.randomization)] and count <= sets
    rate = f"{family_of(first).link.level} of {first.name}"
    scheme = SCHEMES["simple" if is_one_set else str(study.randomization)].format(
        sets="pairs" if sets == 2 else f"sets of {sets}",
        rate=rate,
        source="the extract" if design.randomized_on is None else "the baseline period",
        balance=listed(f"the {rate}" if own == "rate" else own for own in study.balance_on or ()),
        best=share(study.best_share or BEST_SHARE),
        candidates=study.candidates or CANDIDATES,
    )
    ratio = "equally" if set(design.shares) == {1} else study.allocation
    order = "to the steps" if study.steps else "to treatment and control"
    order = "to treatment first and second" if study.design == "crossover" else order
    yield f"Clusters are randomized {ratio} {order}, {scheme}."
    if any(study.period_sd):
        sizes = listed((f"{own:g}" for own in study.period_sd), "or")
        yield (
            f"In each period, each cluster's true {level} drifts at random, with an SD of {sizes} "
            "on the scale of the log rate, log odds or mean."
        )
    else:
        yield f"No cluster's true {level} is taken to drift over time."


def _experiment(run: StoredRun) -> Iterable[str]:
    study = run.study
    sizes = "two arms, each as large as its source"
    if _is_solved_for(run, "duration"):
        sizes = "control and treated records"
    elif study.sizes:
        sizes = "{:,} control and {:,} treated records".format(*study.sizes)
    source = f"one group by {study.group}" if study.group else "the whole extract"
    if study.control != study.treated:
        source = f"two groups by {study.group}, whose own difference is kept"
    yield f"{_each(run)} draws {sizes}, with replacement, from {source}."


def _effects(run: StoredRun) -> Iterable[str]:
    def sizes(_: Study, own: Outcome) -> list[str]:
        kind = effect_type_of(own)
        tried = listed(map(kind.label, own.effects or ()), "or")
        if _is_solved_for(run, "effect"):
            tried = " to ".join(map(kind.label, _range_tried(run)))
        if kind.size == "removed":
            return [f"to prevent each event with a probability of {tried}"]
        return [f"to bring {with_article(kind.heading.lower())} of {tried}"]

    def details(study: Study, own: Outcome) -> list[str]:
        said = None if effect_type_of(own).size == "ratio" else effect_type_of(own).words
        plain = study.model_copy(update={"discharge_time": "discharge", "discharge_date": None})
        has_discharge = study.discharge_time or study.discharge_date
        clauses = effect_clauses(plain if has_discharge else study, own)
        return [clause for clause in clauses if clause != said]

    yield f"Treatment is taken {'; and '.join(merged(run, sizes, _FOR))}."
    if how := "; ".join(merged(run, details, _FOR)).replace("every row also", "treatment also"):
        yield f"{how[0].upper()}{how[1:]}."


def _analyses(run: StoredRun) -> Iterable[str]:
    study = run.study
    names = dict.fromkeys(name for own in run.outcomes for name in analyses_of(own))

    def model(name: str, outcome: Outcome) -> str:
        if is_users(name):
            return f"the investigators' own function {name}"
        # With one period, a model for drift is the plain one.
        fitted = name.removesuffix("-period") if study.design == "parallel" else name
        words = ANALYSES[fitted].describe(study, family_of(outcome))
        words = with_article(re.sub(r", (?=(\w+ ){1,2}test)", " and a ", words))
        return f"{words} ({name})" if len(names) > 1 else words

    models = merged(run, lambda _, own: [model(name, own) for name in analyses_of(own)], _FOR)
    yield f"Each trial is analysed by {'; and by '.join(models)}."
    adjusted = [own for own in names if not is_users(own) and "covariates" in ANALYSES[own].options]
    own_terms = PERIODS[study.design][1].split(", ") if has_clusters(study) else []
    terms = [*own_terms, *study.covariates]
    if adjusted and any(terms):
        subject = "The models" if len(adjusted) == len(names) else f"Of these, {listed(adjusted)}"
        subject = "The model" if len(names) == 1 else subject
        yield f"{subject} adjust{'s' * (len(adjusted) == 1)} for {listed(filter(None, terms))}."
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


def _each(run: StoredRun) -> str:
    if run.solution or run.replicates == 1:
        return "Each simulated trial"
    return f"Each of {run.replicates:,} simulated trials"


def _length(run: StoredRun, phase: str) -> str:
    if phase == "intervention" and _is_solved_for(run, "duration"):
        return "{:g} to {:g} times the extract's size".format(*_range_tried(run))
    times, months = float(multiplier(run.study, phase)), run.study.extract_months
    size = "the extract's size" if times == 1 else f"{times:.4g} times the extract's size"
    return f"{_months(times * months)} ({size})" if months else size


def _range_tried(run: StoredRun) -> tuple[float, float]:
    values = run.points["value"].to_list()
    return min(values), max(values)


def _months(count: float) -> str:
    return f"{count:.4g} month{'s' * (count != 1)}"


def _is_solved_for(run: StoredRun, quantity: str) -> bool:
    return bool(run.solution and run.solution["quantity"] == quantity)
