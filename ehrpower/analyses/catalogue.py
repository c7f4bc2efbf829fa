"""Every analysis by name."""

from ehrpower.analyses.cox_frailty import COX_FRAILTY
from ehrpower.analyses.protocol import Analysis

ANALYSES: dict[str, Analysis] = {"cox-frailty": COX_FRAILTY}
