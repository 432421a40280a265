"""Overlap and covariate balance of one column of scores, judged by the posterior mean propensities.

`t` is the column's two sides, as `Treatment.sides` gives them, and `weights` is the size of its representer.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import WeightingName
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.inference.weighting import WEIGHTINGS

EXTREME = 0.05
LARGE_IMBALANCE = 0.25  # in sds
FALSE_ALARMS = 0.002  # the share of data sets in which chance alone may pass for imbalance


@dataclass(frozen=True)
class Overlap:
    control_range: tuple[float, float]
    treated_range: tuple[float, float]
    extreme_share: float
    clip: float
    clipped_share: float  # of all draws of all rows
    clipped_rows: int  # in at least one draw
    effective_control: float
    effective_treated: float

    @property
    def is_of_a_dose(self) -> bool:
        """Its sides are then the doses that count against the effect and for it, and it has no propensities."""
        return bool(np.isnan(self.control_range[0]))

    def in_words(self) -> dict[str, str]:
        clipped = f"{self.clipped_share:.2%} of the draws, in {self.clipped_rows} rows"
        if self.is_of_a_dose:
            rows = f"{self.effective_treated:.0f} that count for the effect; {self.effective_control:.0f} against it"
            return {"Capped weights": clipped, "Effective rows": rows}
        spans = *self.control_range, *self.treated_range
        return {
            "Propensities": "control {:.3f} to {:.3f}; treated {:.3f} to {:.3f}".format(*spans),
            "Extreme": f"{self.extreme_share:.1%} of the rows are outside [{EXTREME}, {1 - EXTREME}]",
            "Clipped": f"{clipped}, to [{self.clip:g}, {1 - self.clip:g}]" if self.clip else "none",
            "Effective rows": f"control {self.effective_control:.0f}; treated {self.effective_treated:.0f}",
        }

    def problems(self, weighting: WeightingName) -> list[str]:
        if self.extreme_share <= WEIGHTINGS[weighting].poor_share:
            return []
        fact = f"{self.extreme_share:.0%} of the rows have a propensity outside [{EXTREME}, {1 - EXTREME}]"
        return [f"Poor overlap: {fact}. {WEIGHTINGS[weighting].poor_overlap_remedy}"]


def measure_overlap(
    t: PerRow, propensity: PerRow, weights: PerRow, clipped: PerRow, clip: float, design: SamplingDesign = INDEPENDENT
) -> Overlap:
    def span(side: int) -> tuple[float, float]:
        return float(propensity[t == side].min()), float(propensity[t == side].max())

    return Overlap(
        control_range=span(0),
        treated_range=span(1),
        extreme_share=float(design.mean(np.minimum(propensity, 1 - propensity) < EXTREME)),
        clip=clip,
        clipped_share=float(design.mean(clipped)),
        clipped_rows=design.count(clipped),
        effective_control=design.effective_rows(weights * (t == 0)),
        effective_treated=design.effective_rows(weights * (t == 1)),
    )


def balance_table(
    x: Matrix, names: list[str], t: PerRow, weights: PerRow, design: SamplingDesign = INDEPENDENT
) -> pd.DataFrame:
    """Differences between the sides' means over the pooled sd, the worst after weighting first.

    Any sampling weights count in both columns.
    """
    spread = np.sqrt(sum(design[t == side].variance(x[t == side].T, unbiased=True) for side in (0, 1)) / 2)

    spread = np.where(np.ptp(x, axis=0) > 0, spread, np.inf)  # trimming may leave a covariate constant

    def difference(tilt: Array | float) -> Array:
        return (design.mean(x.T, tilt * (t == 1)) - design.mean(x.T, tilt * (t == 0))) / spread

    columns = {"unweighted": difference(1.0), "weighted": difference(weights)}
    return pd.DataFrame(columns, pd.Index(names, name="covariate")).sort_values("weighted", key=abs, ascending=False)


def imbalanced(balance: pd.DataFrame, overlap: Overlap, rows_per_unit: float = 1) -> pd.Series:
    """The weighted differences that are both large, and larger than chance would leave."""
    stderr = np.sqrt(rows_per_unit * (1 / overlap.effective_control + 1 / overlap.effective_treated))
    by_chance = -ndtri(FALSE_ALARMS / (2 * max(1, len(balance)))) * stderr
    return balance["weighted"][balance["weighted"].abs() > max(LARGE_IMBALANCE, by_chance)]
