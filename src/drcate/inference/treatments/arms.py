"""The mean outcome under each arm, in any target population. Every average effect is a contrast of the two."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.inference.treatments.binary import Draws

TargetPopulation = Literal["all", "treated", "control", "overlap"]
Parts = dict[str, Array]  # each is for every draw and row, or is its mean over the draws


def arm_parts(y: PerRow, t: PerRow, draws: Draws, clip: float) -> Iterator[tuple[str, Array]]:
    """All that the arms' means need of the draws. `odds` are those against the row's own arm."""
    e, m0, m1 = (np.asarray(array, dtype=np.float64) for array in draws)
    own, residual = np.where(t == 1, e, 1 - e), y - np.where(t == 1, m1, m0)
    # Only small chances are clipped here: raising the odds of many far-off rows would let them outweigh the near ones.
    odds, overlap = 1 / own.clip(min=max(clip, 1e-12)) - 1, e * (1 - e)
    yield from {"m0": m0, "m1": m1, "odds": odds, "overlap": overlap}.items()
    yield "inverse residual", residual / own.clip(max(clip, 1e-12), 1 - clip)
    yield "odds residual", odds * residual
    yield "overlap residual", (1 - own) * residual
    yield "overlap m0", overlap * m0
    yield "overlap m1", overlap * m1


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
