"""Says in words what a run assumed."""

from collections.abc import Callable
from functools import partial

from ehrpower.analyses.analysis import is_custom
from ehrpower.catalogue import ANALYSES, DEFAULT_TYPE
from ehrpower.errors import counted
from ehrpower.outcomes.effects import REDRAWN, effect_type_of
from ehrpower.outcomes.family import family_of
from ehrpower.plan import fitting_of
from ehrpower.report.designs import design_words
from ehrpower.results.records import StoredRun, pooled_moments
from ehrpower.study.model import Outcome, Study, inner_replicates
from ehrpower.study.outcomes import analyses_of, outcomes_of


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
        **design_words(run).assumptions(),
        "Times": _times(study),
        "Outcomes": [_outcome(run, outcome) for outcome in run.outcomes],
        "Effect": merged(run, partial(effect_clauses, run)),
        "Analysis": [
            *merged(run, partial(_analyses, run)),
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


def effect_clauses(run: StoredRun, own: Outcome, discharge: str | None = None) -> list[str]:
    """`discharge` is what to call the end of a stay, in place of its column."""
    study = run.study
    rule = REDRAWN if own.injection == "redraw" else effect_type_of(own).words
    lines = [rule.replace("each cluster's", design_words(run).owner)]
    if family_of(own).is_timed:
        column = study.censor_at != "event" and (study.discharge_time or study.discharge_date)
        end = (discharge or column) if column else "its own time"
        censored = f"a prevented event is censored at {end}"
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


def _analyses(run: StoredRun, own: Outcome) -> list[str]:
    return [
        f"{name}: {'a custom analysis' if is_custom(name) else model_words(run, own, name)}"
        for name in analyses_of(own)
    ]


def model_words(run: StoredRun, outcome: Outcome, analysis: str) -> str:
    fitting = fitting_of(run.study, analysis)
    return ANALYSES[analysis].describe(fitting, family_of(outcome), run.schedule)


def merged(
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
