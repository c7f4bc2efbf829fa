"""Warns, before the first replicate, of what may make a trial's result mislead."""

from ehrpower.analyses.analysis import drift_proof, is_hurt_by_drift
from ehrpower.catalogue import ANALYSES
from ehrpower.outcomes.effects import ratio_hint
from ehrpower.outcomes.family import family_of
from ehrpower.plan import Plan
from ehrpower.simulation.trial import Trial
from ehrpower.study.lengths import multiplier
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of
from ehrpower.study.refusals import flag

# A size this far off moves power by up to two points.
ROUNDING_LIMIT = 0.05
UNHEEDED_PRECISION = "--precision changes nothing here. It is for run."


def plan_warnings(plan: Plan) -> list[str]:
    """Those of its records, and then those of its trial."""
    study, trial = plan.study, plan.trial
    warnings = _rounding_warnings(trial) + _unused_baseline(study, trial) + _unheeded(plan)
    for number, outcome in enumerate(outcomes_of(study)):
        if 1 in (outcome.effects or ()) and (hint := ratio_hint(outcome)):
            warnings.append(f"An effect of 1 prevents every event.{hint}")
        for own in (each for each in plan.analyses if each.outcome == number):
            if own.built_in:
                warnings += own.built_in.warnings(plan.task(own), outcome.name)
            if any(trial.period_sds) and is_hurt_by_drift(own.name, trial.schedule):
                warnings.append(
                    f"{own.name} takes each cluster's true rate to be the same in every period. At "
                    "a --period-sd above 0 its type I error may be inflated, which would overstate "
                    f"power. Use --analysis {drift_proof(family_of(outcome))}."
                )
    types = {own.family.link.is_additive for own in trial.outcomes}
    if any(study.period_sd) and len(types) > 1:
        warnings.append(
            "--period-sd is on the log scale for events, but in a continuous outcome's own units. "
            "To give each its own, run them apart with --outcome."
        )
    if study.posterior is False:
        warnings.append(
            "Without posterior draws, the extract's sampling noise passes for real differences "
            "between clusters, which understates power."
        )
    return [*plan.extract.warnings, *dict.fromkeys(warnings)]


def _rounding_warnings(trial: Trial) -> list[str]:
    """Each stratum's share is rounded, which in small strata can add up."""
    sizes, warnings = list(enumerate(trial.cells.stratum_sizes)), []
    for period, value in enumerate(trial.schedule.multipliers):
        drawn = sum(trial.quotas[period])
        meant = sum(float(trial.multipliers[period, stratum]) * size for stratum, size in sizes)
        if abs(drawn / meant - 1) > ROUNDING_LIMIT:
            warnings.append(
                f"Period {period} draws {drawn:,} records and not {round(meant):,}, because "
                f"{float(value):g} times each small stratum is rounded. Use coarser --strata."
            )
    return warnings


def _unused_baseline(study: Study, trial: Trial) -> list[str]:
    """It is no error, as one study file can serve for several designs."""
    if trial.schedule.has_baseline or multiplier(study, "baseline") == 1:
        return []
    key = "baseline_months" if study.baseline_months else "baseline_multiplier"
    return [f"{flag(key)} changes nothing here, as --design {study.design} has no baseline period."]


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
        warnings += [f"{flag(key)} changes nothing here. It is for survival." for key in unused]
    for key, users in ANALYSES.heeding().items():
        is_set = key != "covariates" and getattr(study, key) != Study.model_fields[key].default
        if is_set and not ours.keys() & users:
            warnings.append(f"{flag(key)} changes nothing here. It is for {', '.join(users)}.")
    return warnings
