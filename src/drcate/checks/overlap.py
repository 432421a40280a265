"""Overlap and covariate balance, judged by the posterior mean propensities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.inference.treatments.binary import Weighting

EXTREME = 0.05
NO_CHANCE, UNIDENTIFIED_SHARE = 0.01, 0.05
LARGE_IMBALANCE = 0.25  # in sds
FALSE_ALARMS = 0.002  # the share of data sets in which chance alone may pass for imbalance
POOR_SHARE = {"none": 0.1, "overlap": 0.75}  # overlap weights need only some rows in the middle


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

    def in_words(self) -> dict[str, str]:
        clipped = f"{self.clipped_share:.2%} of the draws, in {self.clipped_rows} rows"
        spans = *self.control_range, *self.treated_range
        return {
            "Propensities": "control {:.3f} to {:.3f}; treated {:.3f} to {:.3f}".format(*spans),
            "Extreme": f"{self.extreme_share:.1%} of the rows are outside [{EXTREME}, {1 - EXTREME}]",
            "Clipped": f"{clipped}, to [{self.clip:g}, {1 - self.clip:g}]" if self.clip else "none",
            "Effective rows": f"control {self.effective_control:.0f}; treated {self.effective_treated:.0f}",
        }

    def problems(self, weighting: Weighting) -> list[str]:
        if self.extreme_share <= POOR_SHARE[weighting]:
            return []
        remedy = {
            "none": "A few rows may decide the result. Try weighting='overlap' (--weighting overlap), which "
            "targets the rows that could have had either treatment.",
            "overlap": "The result speaks for the few other rows. Check for covariates that nearly determine "
            "the treatment.",
        }
        fact = f"{self.extreme_share:.0%} of the rows have a propensity outside [{EXTREME}, {1 - EXTREME}]"
        return [f"Poor overlap: {fact}. {remedy[weighting]}"]


def without_overlap(propensity: PerRow) -> Matrix | None:
    """Which rows had practically no chance of treatment, and which none of control. None if they are few."""
    tails = np.column_stack([propensity < NO_CHANCE, propensity > 1 - NO_CHANCE])
    return tails if tails.sum() >= UNIDENTIFIED_SHARE * len(tails) else None


def row_weights(t: PerRow, propensity: PerRow, weighting: Weighting, clip: float) -> PerRow:
    own_arm = np.where(t == 1, propensity, 1 - propensity)
    return 1 - own_arm if weighting == "overlap" else 1 / np.clip(own_arm, clip, 1 - clip)


def measure_overlap(t: PerRow, propensity: PerRow, weights: PerRow, clipped: PerRow, clip: float) -> Overlap:
    def span(arm: int) -> tuple[float, float]:
        return float(propensity[t == arm].min()), float(propensity[t == arm].max())

    def effective(arm: int) -> float:
        return float(weights[t == arm].sum() ** 2 / np.sum(weights[t == arm] ** 2))

    extreme = float(np.mean(np.minimum(propensity, 1 - propensity) < EXTREME))
    rows = int(np.count_nonzero(clipped))
    return Overlap(span(0), span(1), extreme, clip, float(clipped.mean()), rows, effective(0), effective(1))


def balance_table(
    x: Matrix, names: list[str], t: PerRow, weights: PerRow, before: PerRow | None = None
) -> pd.DataFrame:
    """Differences between the arms' means over the pooled sd, the worst after weighting first.

    `before` has any weights of the sample itself, which count in both columns.
    """
    treated, control = x[t == 1], x[t == 0]
    spread = np.sqrt((treated.var(axis=0, ddof=1) + control.var(axis=0, ddof=1)) / 2)

    def difference(w: Array) -> Array:
        return (w[t == 1] @ treated / w[t == 1].sum() - w[t == 0] @ control / w[t == 0].sum()) / spread

    columns = {"unweighted": difference(np.ones(len(t)) if before is None else before), "weighted": difference(weights)}
    return pd.DataFrame(columns, pd.Index(names, name="covariate")).sort_values("weighted", key=abs, ascending=False)


def imbalanced(balance: pd.DataFrame, overlap: Overlap, rows_per_unit: float = 1) -> pd.Series:
    """The weighted differences that are both large, and larger than chance would leave."""
    stderr = np.sqrt(rows_per_unit * (1 / overlap.effective_control + 1 / overlap.effective_treated))
    by_chance = -ndtri(FALSE_ALARMS / (2 * max(1, len(balance)))) * stderr
    return balance["weighted"][balance["weighted"].abs() > max(LARGE_IMBALANCE, by_chance)]
