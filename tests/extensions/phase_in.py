from ehrpower.catalogue import DESIGNS
from ehrpower.design.designs import Design

PHASE_IN = Design([[0, 0, 0], [0, 0.5, 1]])
DESIGNS.register("phase-in", PHASE_IN)
