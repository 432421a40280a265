"""The arms as they were seen, with no model. The gap between this and the estimate is what the adjustment did."""

from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import PerRow
from drcate.core.sampling import SamplingDesign


@dataclass(frozen=True)
class Unadjusted:
    """Each pair is of the controls and the treated. The means count any sampling weights, and the counts do not."""

    difference: float
    stderr: float
    means: tuple[float, float]
    rows: tuple[int, int]
    events: tuple[int, int] | None  # of a binary outcome


def compare_arms(y: PerRow, t: PerRow, is_binary: bool, design: SamplingDesign) -> Unadjusted:
    control, treated = (design.shares(t == side) for side in (0, 1))
    means = float(control @ y), float(treated @ y)
    influence = treated * (y - means[1]) - control * (y - means[0])
    return Unadjusted(
        difference=means[1] - means[0],
        stderr=float(np.sqrt(design.covariance_of_totals(influence[:, None]).item())),
        means=means,
        rows=(design.count(t == 0), design.count(t == 1)),
        events=(design.count(y * (t == 0)), design.count(y * (t == 1))) if is_binary else None,
    )
