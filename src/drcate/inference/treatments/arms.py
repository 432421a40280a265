"""The mean outcome under each arm, in any target population. Every average effect is a contrast of the two."""

from typing import Literal

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.inference.treatments.binary import Draws, as_compiled

TargetPopulation = Literal["all", "treated", "control", "overlap"]
Parts = dict[str, Array]  # each has a number for every row: that of one draw, or the mean over the draws


# `odds` are those against the row's own arm, and a residual is that of its own arm's mean.
PARTS = (
    "m0",
    "m1",
    "odds",
    "overlap",
    "inverse residual",
    "odds residual",
    "overlap residual",
    "overlap m0",
    "overlap m1",
)


def no_parts(rows: int) -> Matrix:
    return np.zeros((len(PARTS), rows))


def add_parts(totals: Matrix, y: PerRow, t: PerRow, draws: Draws, clip: float) -> Matrix:
    """Adds all that the arms' means need of the draws to `totals`, in one pass, and returns it."""
    from drcate.inference.treatments.fused import add_arm_sums  # numba is slow to import

    y, t, e, m0, m1 = as_compiled(y, t, *draws)
    add_arm_sums(totals, y, t, e, m0, m1, max(float(clip), 1e-12))
    return totals


def named(totals: Matrix) -> Parts:
    return dict(zip(PARTS, totals, strict=True))


def arm_ratios(y: PerRow, t: PerRow, parts: Parts, target: TargetPopulation, arm: int) -> list[tuple[Array, Array]]:
    """The arm's mean is the sum of these ratios of totals. The first denominator is the target population."""
    model, is_in = parts[f"m{arm}"], 1.0 * (t == arm)
    if target == "all":
        return [(model + is_in * parts["inverse residual"], np.ones(len(t)))]
    if target == "overlap":
        return [(parts[f"overlap m{arm}"] + is_in * parts["overlap residual"], parts["overlap"])]
    if arm == (target == "treated"):
        return [(is_in * y, is_in)]
    return [((1 - is_in) * model, 1 - is_in), (is_in * parts["odds residual"], is_in * parts["odds"])]
