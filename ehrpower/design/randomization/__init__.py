"""Ways to give clusters their arms. Each is a file here, and a line in this table."""

from ehrpower.design.allocation import Randomization
from ehrpower.design.randomization.constrained import CONSTRAINED
from ehrpower.design.randomization.in_order import IN_ORDER
from ehrpower.design.randomization.mahalanobis import MAHALANOBIS
from ehrpower.design.randomization.matched_pairs import MATCHED_PAIRS
from ehrpower.design.randomization.simple import SIMPLE
from ehrpower.design.randomization.stratified import STRATIFIED

__all__ = ["IN_ORDER", "RANDOMIZATIONS"]

RANDOMIZATIONS: dict[str, Randomization] = {
    "matched-pairs": MATCHED_PAIRS,
    "simple": SIMPLE,
    "stratified": STRATIFIED,
    "mahalanobis": MAHALANOBIS,
    "constrained": CONSTRAINED,
}
