"""The treatments of drift that a study runs side by side."""

from typing import NamedTuple

from ehrpower.study.fields import FIXED, MEASURED, NO_DRIFT, REPLAY
from ehrpower.study.model import Study


class Assumed(NamedTuple):
    """One treatment, by the columns that name it in the results."""

    drift: str
    period_sd: float = 0.0

    @property
    def label(self) -> str:
        return f"SD {self.period_sd:g}" if self.drift == FIXED else self.drift


def stated(period_sd: float) -> Assumed:
    return Assumed(FIXED if period_sd else NO_DRIFT, period_sd)


def drifts_of(study: Study) -> list[Assumed]:
    """Listing `none` asks for no drift but that of the period SDs, which are always run."""
    names = study.drift or (NO_DRIFT,)
    sds = study.period_sd if NO_DRIFT in names or any(study.period_sd) else ()
    return [*map(stated, sds), *(Assumed(name) for name in names if name != NO_DRIFT)]


def leading_drift(study: Study) -> Assumed:
    """The one that an answer is given under: what the records show, before what is assumed."""
    every = drifts_of(study)
    return next((own for own in every if own.drift in (MEASURED, REPLAY)), every[0])
