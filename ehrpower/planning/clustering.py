"""How each outcome varies between the extract's clusters: its ICC, CV and autocorrelation."""

from math import isinf
from typing import Any

import numpy as np

from ehrpower.drift.measurement import Interval
from ehrpower.plan import Plan
from ehrpower.planning.variation import Variation, variation_of
from ehrpower.results.records import AUTOCORRELATION, CV, ICC


def clustering_rows(plan: Plan) -> list[dict[str, Any]]:
    """Those of the table `clustering`. Two samples have none."""
    if not plan.study.cluster:
        return []
    return [
        {"outcome": name, "measure": measure, **numbers}
        for number, name in enumerate(plan.outcome_names)
        for measure, numbers in (
            (ICC, _icc(plan, number)),
            (CV, _cv(plan, number)),
            (AUTOCORRELATION, _autocorrelation(plan, number)),
        )
    ]


def variation(plan: Plan, outcome: int, is_of_rates: bool = False) -> Variation | None:
    """Of the clusters' means for each record, or else of their rates for each unit of exposure."""
    cells = plan.trial.cells
    values = cells.outcomes.filter(outcome=outcome)
    return variation_of(
        cells.table["cluster"].to_numpy(),
        cells.table["records"].to_numpy().astype(float),
        values["y"].to_numpy(),
        values["exposure"].to_numpy() if is_of_rates else np.ones(len(values)),
        plan.trial.outcomes[outcome].family.link,
        cells.repeat_effect(outcome),
    )


def _icc(plan: Plan, outcome: int) -> dict[str, float | None]:
    found = variation(plan, outcome)
    return _numbers(found.icc_interval() if found else None)


def _cv(plan: Plan, outcome: int) -> dict[str, float | None]:
    """A scale that runs below 0 has none, as its mean can be anything."""
    is_negative = (plan.trial.cells.outcomes.filter(outcome=outcome)["y"] < 0).any()
    found = None if is_negative else variation(plan, outcome, is_of_rates=True)
    return _numbers(found.cv_interval() if found else None)


def _autocorrelation(plan: Plan, outcome: int) -> dict[str, float | None]:
    """Between adjacent periods of the trial's mean length."""
    if not (measured := plan.history.measured):
        return _numbers(None)
    own, lengths = measured.outcomes[outcome], measured.lengths(plan.trial.schedule)
    numbers = _numbers(own.autocorrelation(sum(lengths) / len(lengths)))
    return numbers if own.is_informative else numbers | {"estimate": None}


def _numbers(interval: Interval | None) -> dict[str, float | None]:
    if interval is None:
        return dict.fromkeys(Interval._fields)
    return {key: None if isinf(own) else float(own) for key, own in interval._asdict().items()}
