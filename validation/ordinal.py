"""Whether the analyses of an ordinal outcome keep their level, and find the injected effect."""

from collections.abc import Iterator

import numpy as np

import ehrpower
from validation.check import Check
from validation.levels import DESIGNS, OUTCOMES, in_each_design, records

CLUSTERS, REPLICATES, RATIOS = 60, 1000, (0.5, 1.5)
# On the ratio. In the parallel design, that is three Monte Carlo standard errors or more.
MARGIN = 0.02


def type_i_error() -> Iterator[Check]:
    return in_each_design("ordinal", ["clmm", "jackknife"])


def odds_ratios() -> Iterator[Check]:
    for design, settings in DESIGNS.items():
        study = ehrpower.Study(**OUTCOMES["ordinal"], **settings, effects=RATIOS)
        fits = ehrpower.run(records(CLUSTERS), study.replace(replicates=REPLICATES)).fits
        found = np.exp([fits.filter(effect=ratio)["estimate"].mean() for ratio in RATIOS])
        yield Check(
            f"Mean odds ratio of clmm, {design}",
            "; ".join(f"{own:.3f}" for own in found),
            f"{'; '.join(map(str, RATIOS))} ± {MARGIN:.0%}",
            np.allclose(found, RATIOS, rtol=MARGIN),
        )
