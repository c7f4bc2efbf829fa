"""How a fit ended. Compiled code returns the numbers; results store the names."""

OK, NO_EVENTS, INFINITE, NOT_CONVERGED, NO_VARIATION, ERROR = range(6)

STATUS_NAMES = (
    "ok",
    "no events",
    "infinite coefficient",
    "no convergence",
    "no variation",
    "error",
)
