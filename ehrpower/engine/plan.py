"""Turns a study's names and defaults into the things that they stand for."""

from math import sqrt

import polars as pl

from ehrpower.analyses.catalogue import ANALYSES
from ehrpower.design.randomization import RANDOMIZATIONS
from ehrpower.design.schedules import DESIGNS
from ehrpower.errors import EhrpowerError, choose, refuse
from ehrpower.extract.cells import Cells
from ehrpower.extract.reading import OUTCOME_TYPES
from ehrpower.resampling.effects import EFFECT_TYPES, Injection
from ehrpower.resampling.sampler import Trial
from ehrpower.study.model import PHASES, Study, multiplier

# Weights are 32-bit integers.
MAX_SAMPLED_RECORDS = 10**9
# A size this far off moves power by up to two points.
ROUNDING_LIMIT = 0.05


def with_defaults(study: Study) -> Study:
    """Check every choice that needs no records, and spell out those left open."""
    outcome_type = choose(OUTCOME_TYPES, study.type, "--type")
    effect_name = study.effect_type or outcome_type.effect_type
    effect_type = choose(EFFECT_TYPES, effect_name, "--effect-type")
    effects = study.effects or effect_type.usual
    refuse(
        [
            f"The effect {effect:g} is out of range. It must be {effect_type.range}."
            for effect in effects
            if not effect_type.allows(effect)
        ]
    )
    analyses = study.analysis or (outcome_type.analysis,)
    for name in analyses:
        choose(ANALYSES, name, "--analysis")
    choose(DESIGNS, study.design, "--design")
    choose(RANDOMIZATIONS, study.randomization, "--randomization")
    spelled = {"effect_type": effect_name, "effects": effects, "analysis": analyses}
    multipliers = {f"{phase}_multiplier": float(multiplier(study, phase)) for phase in PHASES}
    return study.model_copy(update=spelled | multipliers)


def make_trial(study: Study, cells: Cells) -> Trial:
    """`study` has its defaults and its columns spelled out."""
    assert study.effect_type and study.effects
    design = DESIGNS[study.design](study)
    sizes = _stratum_sizes(cells)
    for period, value in enumerate(design.multipliers):
        if value * sum(sizes) > MAX_SAMPLED_RECORDS:
            raise EhrpowerError(
                f"A multiplier of {float(value):g} draws {round(value * sum(sizes)):,} records in "
                f"period {period}, and the limit is {MAX_SAMPLED_RECORDS:,}. Lower it."
            )
        if 2 * value * max(sizes) < 1:
            raise EhrpowerError(
                f"A multiplier of {float(value):g} draws no records in period {period}, since the "
                f"largest stratum has only {max(sizes):,}. Raise it."
            )
    injections = [Injection(study.effect_type, study.effects)] * len(study.outcomes)
    return Trial(cells, design, RANDOMIZATIONS[study.randomization], injections, study.seed)


def rounding_warnings(trial: Trial) -> list[str]:
    """Each stratum's share is rounded, which in small strata can add up."""
    sizes, warnings = _stratum_sizes(trial.cells), []
    for period, value in enumerate(trial.design.multipliers):
        drawn, meant = sum((2 * value * size + 1) // 2 for size in sizes), value * sum(sizes)
        if abs(drawn / meant - 1) > ROUNDING_LIMIT:
            warnings.append(
                f"Period {period} draws {drawn:,} records and not {round(meant):,}, because "
                f"{float(value):g} times each small stratum is rounded. Use coarser --strata."
            )
    return warnings


def rows_per_replicate(trial: Trial) -> float:
    """Roughly how many rows the SQL handles for one replicate."""
    sizes, multipliers = _stratum_sizes(trial.cells), trial.design.multipliers
    top_ups = sum(sqrt(value * size) for value in multipliers for size in sizes)
    event_cells = int((trial.cells.outcomes["y"] > 0).sum())
    variants = max(len(injection.effects) for injection in trial.injections)
    return len(trial.cells.table) * len(multipliers) + top_ups / 4 + event_cells * variants


def _stratum_sizes(cells: Cells) -> list[int]:
    return cells.table.group_by("stratum").agg(pl.sum("records"))["records"].to_list()
