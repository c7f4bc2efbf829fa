"""Warns, before the first replicate, of what may make a trial's result mislead."""

import numpy as np

from ehrpower.analyses.analysis import drift_proof, is_hurt_by_drift
from ehrpower.arrays import Floats
from ehrpower.catalogue import ANALYSES
from ehrpower.errors import counted
from ehrpower.extract.cells import Cells
from ehrpower.finding import messages
from ehrpower.plan import Plan, PlannedAnalysis
from ehrpower.simulation.trial import Trial
from ehrpower.study.fields import FIXED
from ehrpower.study.lengths import PERIOD_KEYS, PHASES, multiplier
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of
from ehrpower.study.refusals import flag

# A size this far off moves power by up to two points.
ROUNDING_LIMIT = 0.05
# A design effect this large takes a 5% test that ignores it above 6%.
NOTABLE_REPEATS = 1.1
UNHEEDED_PRECISION = "--precision changes nothing here. It is for run."


def plan_warnings(plan: Plan) -> list[str]:
    """Its findings, then the warnings of its records, and then those of its trial."""
    study, trial = plan.study, plan.trial
    warnings = _rounding_warnings(trial) + _unused_lengths(study, trial) + _unheeded(plan)
    warnings += _unheeded_by_schedule(plan) + _mixed_multipliers(trial.cells)
    for number, outcome in enumerate(outcomes_of(study)):
        if outcome.injection == "redraw" and trial.cells.repeat_effect(number) >= NOTABLE_REPEATS:
            warnings.append(
                f"--injection redraw makes a treated patient's records of {outcome.name} "
                "independent, which overstates power. Use --injection flip."
            )
        for own in (each for each in plan.analyses if each.outcome == number):
            if own.built_in:
                warnings += own.built_in.warnings(plan.task(own), outcome.name)
            warnings += _ignoring_repeats(trial, own, outcome.name)
            warnings += _ignoring_drift(trial, own)
    types = {own.family.link.is_additive for own in trial.outcomes}
    if any(study.period_sd) and len(types) > 1:
        warnings.append(
            "--period-sd is on the log scale for events, but in a continuous outcome's own units. "
            "To give each its own, run them apart with --outcome."
        )
    if study.posterior is False and trial.schedule.between_clusters:
        warnings.append(
            "Without posterior draws, the extract's sampling noise passes for real differences "
            "between clusters, which understates power."
        )
    return [*messages(plan.findings), *plan.extract.warnings, *dict.fromkeys(warnings)]


def _ignoring_drift(trial: Trial, analysis: PlannedAnalysis) -> list[str]:
    schedule, name = trial.schedule, analysis.name
    paths = [(own.name, own.paths[analysis.outcome]) for own in trial.drifts if own.paths]
    seen = np.ix_(schedule.observed_periods, schedule.observed_periods)
    if is_hurt_by_drift(name, schedule):
        takes = "each cluster's true rate to be the same in every period"
        hurting = [drift for drift, path in paths if path.covariance.any()]
        stated = "At a --period-sd above 0"
    else:
        is_open = analysis.built_in and analysis.built_in.needs_fresh_drift
        takes = "drift to be new in each period"
        hurting = [drift for drift, path in paths if is_open and _lasts(path.covariance[seen])]
        stated = "With a --period-correlation"
    if not (hurting and schedule.compares_within_clusters):
        return []
    when = stated if FIXED in hurting else "With the drift measured"
    cure = drift_proof(trial.outcomes[analysis.outcome].family, schedule)
    return [
        f"{name} takes {takes}. {when} its type I error may be inflated, which would overstate "
        f"power. Use --analysis {cure}."
    ]


def _lasts(covariance: Floats) -> bool:
    """Whether the first period is notably more like the second than like the last."""
    return len(covariance) > 2 and covariance[0, 1] - covariance[0, -1] > 0.1 * covariance[0, 0]


def _ignoring_repeats(trial: Trial, analysis: PlannedAnalysis, outcome: str) -> list[str]:
    """A variance that rests on whole clusters allows for their patients too."""
    has_clusters = not trial.schedule.sizes
    is_hurt = is_hurt_by_drift(analysis.name, trial.schedule) if has_clusters else analysis.built_in
    if not is_hurt or (effect := trial.cells.repeat_effect(analysis.outcome)) < NOTABLE_REPEATS:
        return []
    cure = f"--analysis {drift_proof(trial.outcomes[analysis.outcome].family, trial.schedule)}"
    return [
        f"{analysis.name} takes a patient's records to be independent. With a design effect of "
        f"{effect:.2f} on {outcome}, its type I error may be inflated, which would overstate "
        f"power. Use {cure if has_clusters else '--stays first'}."
    ]


def _mixed_multipliers(cells: Cells) -> list[str]:
    if not cells.patients or cells.multipliers is None:
        return []
    stratum, records = (cells.table[key].to_numpy() for key in ("stratum", "records"))
    drawn = np.bincount(stratum, cells.planned_records)
    meant = np.bincount(stratum, records * cells.multipliers[stratum])
    if np.allclose(drawn, meant):
        return []
    return [
        "Patients are drawn whole, so all of their records take the --stratum-multiplier of the "
        "first. The trial's mix of strata is therefore not the one that the multipliers say: it "
        f"differs by {np.abs(drawn - meant).sum() / meant.sum():.0%} of its size. Base the "
        "multiplier and --strata on what a patient keeps, such as the hospital or their first ward."
    ]


def _rounding_warnings(trial: Trial) -> list[str]:
    """Each stratum's share is rounded, which in small strata can add up."""
    sizes, warnings = list(enumerate(trial.cells.stratum_sizes)), []
    for period in trial.schedule.observed_periods:
        value, drawn = trial.schedule.multipliers[period], sum(trial.quotas[period])
        meant = sum(float(trial.multipliers[period, stratum]) * size for stratum, size in sizes)
        if abs(drawn / meant - 1) > ROUNDING_LIMIT:
            warnings.append(
                f"Period {period} draws {drawn:,} {trial.cells.unit}s and not {round(meant):,}, "
                f"because {float(value):g} times each small stratum is rounded. Use coarser "
                "--strata."
            )
    return warnings


def _unused_lengths(study: Study, trial: Trial) -> list[str]:
    """It is no error, as one study file can serve for several designs."""
    by_period = [flag(key) for key in PERIOD_KEYS if getattr(study, key)]
    design, warnings = "--schedule" if study.schedule else f"--design {study.design}", []
    for phase in (own for own in PHASES if multiplier(study, own) != 1):
        key = f"{phase}_months" if getattr(study, f"{phase}_months") else f"{phase}_multiplier"
        if by_period:
            warnings.append(
                f"{flag(key)} changes nothing here, as {by_period[0]} gives every length."
            )
        elif phase == "baseline" and not trial.schedule.has_baseline:
            warnings.append(
                f"{flag(key)} changes nothing here, as {design} has no baseline period."
            )
    return warnings


def _unheeded_by_schedule(plan: Plan) -> list[str]:
    study, schedule = plan.study, plan.trial.schedule
    longest, is_custom = int(schedule.exposures.max()), len(plan.custom_analyses) > 0
    stops = schedule.observed[..., np.newaxis] & (schedule.intensities == 0) & (schedule.acting > 0)
    reasons = {
        "carryover": "no observed period comes right after a condition stops" * (not stops.any()),
        "estimand": "no condition lasts for two observed periods" * (longest == 1),
        "period_correlation": "there is only one period" * (schedule.periods == 1),
        "adjust": "there is only one test" * (plan.hypotheses[0].family_size == 1),
        "posterior": "every contrast is within clusters" * (not schedule.between_clusters),
    }
    warnings = [
        f"{flag(key)} changes nothing here, as {reason}."
        for key, reason in reasons.items()
        if reason and getattr(study, key)
    ]
    if longest < len(schedule.uptake):
        warnings.append(
            f"--uptake lists {len(schedule.uptake)} shares, but no arm has a condition for more "
            f"than {counted(longest, 'period')}, so the later ones are never reached. To model "
            "uptake within a period, split it into shorter ones with --schedule."
        )
    if is_custom and schedule.is_time_averaged:
        warnings.append("--estimand does not reach a custom analysis, which fits its own model.")
    if study.margin_scale and all(own.margin is None for own in outcomes_of(study)):
        warnings.append("--margin-scale changes nothing here. It is for --margin.")
    return warnings


def _unheeded(plan: Plan) -> list[str]:
    """Options that were set, and covariates, which an analysis makes no use of."""
    study, trial = plan.study, plan.trial
    ours = {own.name: own.built_in.settings for own in plan.analyses if own.built_in}
    warnings = [
        f"{name} does not adjust for the covariates."
        for name, options in ours.items()
        if study.covariates and "covariates" not in options
    ]
    if not any(own.family.is_timed for own in trial.outcomes):
        keys = "discharge_time", "censor_at", "admission_date", "discharge_date", "lag"
        unused = [key for key in keys if getattr(study, key) is not None]
        unused = [key for key in unused if not (key == "admission_date" and study.patient)]
        warnings += [f"{flag(key)} changes nothing here. It is for survival." for key in unused]
    for key, users in ANALYSES.heeding().items():
        is_set = key != "covariates" and getattr(study, key) != Study.model_fields[key].default
        is_set &= not (key == "matched_sets" and plan.custom_analyses)  # Their rows name the sets.
        if is_set and not ours.keys() & users:
            warnings.append(f"{flag(key)} changes nothing here. It is for {', '.join(users)}.")
    return warnings
