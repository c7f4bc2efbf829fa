"""Says in words what a run assumed."""

from collections.abc import Callable
from itertools import zip_longest

from ehrpower.analyses.catalogue import ANALYSES, analyses_of, is_users
from ehrpower.catalogue import DEFAULT_TYPE
from ehrpower.design.schedules import DESIGNS
from ehrpower.errors import counted
from ehrpower.outcomes.effects import REDRAWN, effect_type_of
from ehrpower.outcomes.family import family_of
from ehrpower.report.phrases import drift_interval
from ehrpower.results.records import StoredRun, pooled_moments
from ehrpower.study.lengths import PHASES, multiplier
from ehrpower.study.model import Outcome, Study, has_clusters, inner_replicates
from ehrpower.study.outcomes import outcomes_of


def assumptions(run: StoredRun) -> list[tuple[str, str]]:
    """Headings and their text. An empty heading carries on the one before."""
    study = run.study
    extract = [f"{counted(run.records, 'record')} from {study.table}"]
    conditions = [
        *["in the chosen groups"] * bool(study.group and (study.where or run.excluded_records)),
        *[f"where {study.where}"] * bool(study.where),
        *([] if study.lag is None else [f"still at risk after time {study.lag:g}"]),
    ]
    if conditions:
        extract.append(f"{' and '.join(conditions)}, which left out {run.excluded_records:,}")
    if run.dropped_records:
        extract.append(f"after dropping {run.dropped_records:,} with missing values")
    kinds = [
        f"{name} ({'factor' if name in run.factors else 'linear'})" for name in study.covariates
    ]
    sections = {
        "Extract": extract,
        **(_trial(run) if has_clusters(study) else _experiment(run)),
        "Times": _times(study),
        "Outcomes": [_outcome(run, outcome) for outcome in run.outcomes],
        "Effect": merged(run, effect_clauses),
        "Analysis": [
            *merged(run, _analyses),
            f"two-sided at alpha = {study.alpha:g}; covariates: {', '.join(kinds) or 'none'}",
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


def _trial(run: StoredRun) -> dict[str, list[str]]:
    study = run.study
    within = " x ".join([str(study.cluster), *(study.strata or ())])
    own = [f"each stratum's multiplier is also times {study.stratum_multiplier}"]
    resampling = [f"within {within} ({run.strata:,} strata)", *own * bool(study.stratum_multiplier)]
    if DESIGNS[study.design](study).draws_posterior:
        resampling.append("each cluster's true rate is drawn from its posterior, given the extract")
    return {
        "Clusters": _clusters(run),
        "Resampling": resampling,
        "Design": [f"{study.design}; {_periods(study)}"],
        "Drift": _drift(run),
    }


def _clusters(run: StoredRun) -> list[str]:
    study, count = run.study, run.study.clusters or run.clusters
    lines = [f"{count:,} by {study.cluster}, {study.randomization} randomization"]
    if count != run.clusters:
        way = "as a subset of" if count < run.clusters else "with replacement from"
        lines.append(f"drawn in each replicate {way} the extract's {run.clusters:,}")
    if study.allocation not in (None, "1:1"):
        order = "by step" if study.steps else "treated to control"
        order = "treated first to treated second" if study.design == "crossover" else order
        lines.append(f"allocated {study.allocation}, {order}")
    if study.balance_on:
        weights = [f" (weight {own:g})" for own in study.balance_weights or ()]
        terms = zip_longest(study.balance_on, weights, fillvalue="")
        lines.append(f"balanced on {', '.join(map(''.join, terms))}")
    return lines


def _periods(study: Study) -> str:
    baseline, intervention = (_period(study, phase) for phase in PHASES)
    if study.steps:
        return f"{baseline}, then {study.steps} steps, each with {intervention}"
    design = DESIGNS[study.design](study)
    if design.randomized_on is not None:
        return f"{baseline}, {intervention}"
    count = "two" if design.periods == 2 else design.periods
    return intervention if count == 1 else f"{count} periods, each with {intervention}"


def _drift(run: StoredRun) -> list[str]:
    study, sizes = run.study, ", ".join(f"{own:g}" for own in run.study.period_sd)
    if any(study.period_sd):
        lines = [f"each cluster's true rate moves between periods, with a period SD of {sizes}"]
    elif study.date:
        lines = ["none was simulated"]
    else:
        return ["no drift was assumed; --date measures it, and --period-sd simulates it"]
    for row in run.drift.iter_rows(named=True):
        lines.append(
            f"the halves of {study.date} show an SD of {drift_interval(row)} [{row['outcome']}]"
        )
    return lines


def _period(study: Study, phase: str) -> str:
    times = float(multiplier(study, phase))
    length = f" ({times * study.extract_months:g} months)" if study.extract_months else ""
    return f"{phase} {times:g} x the extract{length}"


def _experiment(run: StoredRun) -> dict[str, list[str]]:
    study, lines = run.study, ["two-sample; records are independent, with no clusters"]
    for side, size in zip(("control", "treated"), study.sizes or (), strict=True):
        records = run.profile.filter(cluster=side)["records"][0]
        source = f"with {study.group} = {getattr(study, side)}" if study.group else "of the extract"
        lines.append(f"{side}: {size:,} drawn from the {counted(records, 'record')} {source}")
    if study.control != study.treated:
        lines.append("the effect adds to whatever difference the groups already have")
    return {"Design": lines}


def _times(study: Study) -> list[str]:
    if not any(family_of(own).is_timed for own in outcomes_of(study)):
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
        for key in ("time", "event", "event_date", "column", "exposure")
        if (text := getattr(outcome, key)) and (key, text) != ("column", outcome.name)
    ]
    kind = [] if outcome.type == DEFAULT_TYPE else [str(outcome.type)]
    return f"{outcome.name}: {found} ({'; '.join(kind + columns)})"


def effect_clauses(study: Study, own: Outcome) -> list[str]:
    rule = REDRAWN if own.injection == "redraw" else effect_type_of(own).words
    lines = [rule if has_clusters(study) else rule.replace("each cluster's", "the group's")]
    if family_of(own).is_timed:
        discharge = study.censor_at != "event" and (study.discharge_time or study.discharge_date)
        censored = f"a prevented event is censored at {discharge or 'its own time'}"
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
    return lines + [extras[key].format(value) for key, value in given.items()]


def _analyses(study: Study, own: Outcome) -> list[str]:
    return [
        f"{name}: "
        + (
            "your own function"
            if is_users(name)
            else ANALYSES[name].describe(study, family_of(own))
        )
        for name in analyses_of(own)
    ]


def merged(
    run: StoredRun, describe: Callable[[Study, Outcome], list[str]], naming: str = "[{}]"
) -> list[str]:
    """Each line once, naming its outcomes unless it is true of them all."""
    owners: dict[str, list[str]] = {}
    for outcome in run.outcomes:
        for line in describe(run.study, outcome):
            owners.setdefault(line, []).append(outcome.name)
    return [
        line if len(names) == len(run.outcomes) else f"{line} {naming.format(', '.join(names))}"
        for line, names in owners.items()
    ]
