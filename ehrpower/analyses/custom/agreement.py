"""Whether a user's function gave the same answer on two machines, or at two times."""

from math import isclose, isnan

import polars as pl

from ehrpower.analyses.protocol import Fit

# Wide enough for sums in another order and an optimizer's last step on another CPU.
RELATIVE, ABSOLUTE = 1e-4, 1e-12


def agree(one: Fit, other: Fit) -> bool:
    return one.status == other.status and all(
        isclose(a, b, rel_tol=RELATIVE, abs_tol=ABSOLUTE) or (isnan(a) and isnan(b))
        for a, b in zip(one[:4], other[:4], strict=True)
    )


def all_agree(joined: pl.DataFrame) -> bool:
    """Of two frames of fits, joined so that the second's columns end in `_right`."""
    checks = [pl.col("status") == pl.col("status_right")]
    for column in ("estimate", "std_error", "p_value"):
        left, right = pl.col(column), pl.col(f"{column}_right")
        is_close = (left - right).abs() <= RELATIVE * left.abs() + ABSOLUTE
        checks.append(is_close.fill_null(False) | left.eq_missing(right))
    return bool(joined.select(pl.all_horizontal(checks).all()).item())
