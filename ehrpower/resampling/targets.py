"""The true rate that each cluster-period is moved to, by posterior draws and drift."""

import numpy as np
import polars as pl

from ehrpower.arrays import Floats
from ehrpower.resampling.batch import Draws
from ehrpower.resampling.spread import Spread

# Uniforms include 0, whose normal quantile is infinite.
LEAST_UNIFORM = 2.0**-54


def targets_frame(
    spread: Spread, draws: Draws, uniforms: Floats, posterior: bool, period_sd: float
) -> pl.DataFrame:
    """One outcome's `given_targets`. `uniforms` is (replicates, members, 1 + periods)."""
    from scipy.special import ndtri

    uniforms, clusters = np.maximum(uniforms, LEAST_UNIFORM), draws.sources[..., np.newaxis]
    true = rate = spread.planned_rates[clusters]
    if posterior:
        drawn = spread.posterior(clusters, uniforms[..., :1])
        true = _carried(rate, spread.rates[clusters], drawn, spread.type)
    drift = period_sd * ndtri(uniforms[..., 1:])
    if spread.type == "continuous":
        target = true + drift
    else:
        target = true * np.exp(drift - period_sd**2 / 2)
        target = target / (1 - true + target) if spread.type == "binary" else target

    replicate, member, period = np.indices(target.shape, np.int32).reshape(3, -1)
    columns = {"replicate": replicate + draws.replicates.start, "member": member, "period": period}
    rates = {"rate": np.broadcast_to(rate, target.shape).ravel(), "target": target.ravel()}
    return pl.DataFrame(columns | rates).with_columns(**_moves(spread.type))


def _carried(planned: Floats, seen: Floats, drawn: Floats, outcome_type: str) -> Floats:
    """The planned mix's rate, when the extract's mix moves from the one `seen` to that `drawn`."""
    if outcome_type == "continuous":
        return planned + drawn - seen
    top, bottom = planned * drawn, seen
    if outcome_type == "binary":
        top = top * (1 - seen)
        bottom = top + (1 - planned) * (1 - drawn) * seen
    return np.asarray(np.divide(top, bottom, out=np.array(drawn), where=bottom > 0))


def _moves(outcome_type: str) -> dict[str, pl.Expr]:
    rate, target = pl.col("rate"), pl.col("target")
    if outcome_type == "continuous":
        same, rise = pl.lit(1.0), target - rate
        return {"ratio": same, "shift": rise, "kept": same, "added": rise}
    ratio = pl.when(target == rate).then(1.0).otherwise(target / rate)
    is_binary = outcome_type == "binary"
    added = pl.when(target > rate).then((target - rate) / (1 - rate * is_binary)).otherwise(0.0)
    kept = pl.when(target > rate).then(1 - added * is_binary).otherwise(ratio)
    return {"ratio": ratio, "shift": pl.lit(0.0), "kept": kept, "added": added}
