"""Every analysis by name."""

from collections.abc import Callable
from typing import Any

from ehrpower.analyses.cluster_t import CLUSTER_T
from ehrpower.analyses.cox import COX_FRAILTY, COX_FRAILTY_PERIOD, COX_ROBUST, COX_STRATIFIED
from ehrpower.analyses.gee import GEE
from ehrpower.analyses.glmm import GLMM, GLMM_NB, GLMM_PERIOD
from ehrpower.analyses.jackknife import JACKKNIFE
from ehrpower.analyses.lmm import LMM, LMM_PERIOD
from ehrpower.analyses.permutation import PERMUTATION
from ehrpower.analyses.protocol import Analysis
from ehrpower.analyses.two_sample import CHI_SQUARE, LOG_RANK, T_TEST, WILCOXON
from ehrpower.outcomes.family import family_of
from ehrpower.study.fields import analysis_name
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import outcomes_of

ANALYSES: dict[str, Analysis] = {
    "cox-frailty": COX_FRAILTY,
    "cox-robust": COX_ROBUST,
    "cox-stratified": COX_STRATIFIED,
    "glmm": GLMM,
    "glmm-nb": GLMM_NB,
    "lmm": LMM,
    "cox-frailty-period": COX_FRAILTY_PERIOD,
    "glmm-period": GLMM_PERIOD,
    "lmm-period": LMM_PERIOD,
    "gee": GEE,
    "cluster-t": CLUSTER_T,
    "jackknife": JACKKNIFE,
    "permutation": PERMUTATION,
    "t-test": T_TEST,
    "wilcoxon": WILCOXON,
    "chi-square": CHI_SQUARE,
    "log-rank": LOG_RANK,
}


# It suits every outcome and design, and holds its level under drift.
ROBUST = "jackknife"


def analyses_of(outcome: Outcome) -> list[str]:
    return [analysis_name(analysis) for analysis in outcome.analysis or ()]


def is_users(name: str) -> bool:
    """Whether the name is that of a function of the user's own, as in FILE.py:NAME."""
    return ":" in name


def users_analyses(study: Study) -> dict[str, str | Callable[..., Any]]:
    """By name, each as it was given."""
    given = (own for outcome in outcomes_of(study) for own in outcome.analysis or ())
    return {name: own for own in given if is_users(name := analysis_name(own))}


def is_hurt_by_drift(study: Study, name: str) -> bool:
    """With one period, drift is just more variation between clusters."""
    return study.design != "parallel" and not is_users(name) and not ANALYSES[name].survives_drift


def drift_proof(outcome: Outcome) -> str:
    """The analyses to advise where there is drift."""
    mixed = [
        name
        for name, own in ANALYSES.items()
        if name.endswith("-period") and family_of(outcome).regression in own.regressions
    ]
    return " or ".join([*mixed, ROBUST])
