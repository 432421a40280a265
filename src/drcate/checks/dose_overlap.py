"""Where along a dose its curve can be trusted, judged by the rows' posterior mean weights."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from drcate.checks.overlap import FALSE_ALARMS
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.ranks import uniform_scores
from drcate.core.sampling import SamplingDesign

RANGES = 10
LARGE_CORRELATION = 0.12  # like a difference of 0.25 sds between two equal arms
NEIGHBOURS, NEIGHBOURHOOD = 3, 0.25  # rows, within so many sds of a dose


def overlap_along(t: PerRow, weights: PerRow, capped: PerRow, design: SamplingDesign) -> pd.DataFrame:
    """In ranges that hold about a tenth of the rows each.

    The weights of a range should average 1. Less means that some kinds of row never get such a dose.
    """
    tops = np.unique(design.quantiles(t, np.arange(1, RANGES + 1) / RANGES))
    rows = [
        {
            "from": t[own].min(),
            "to": t[own].max(),
            "rows": design.count(own),
            "effective_rows": design.effective_rows(weights * own),
            "mean_weight": float(design.mean(weights, own)),
            "largest_weight": weights[own].max(),
            "capped_rows": design.count(capped[own]),
        }
        for own in np.searchsorted(tops, t) == np.arange(len(tops))[:, None]
    ]
    return pd.DataFrame(rows).set_index(["from", "to"])


def correlations(x: Matrix, names: list[str], t: PerRow, weights: PerRow, design: SamplingDesign) -> pd.DataFrame:
    """Of each covariate with the dose's rank, the worst after weighting first."""
    ranks = uniform_scores(t)

    def under(tilt: PerRow) -> Array:
        shares = design.shares(tilt)
        of_t, of_x = ranks - shares @ ranks, x - shares @ x
        return (shares * of_t) @ of_x / np.sqrt((shares @ of_t**2) * (shares @ of_x**2)).clip(min=1e-300)

    columns = {"unweighted": under(np.ones(len(t))), "weighted": under(weights)}
    return pd.DataFrame(columns, pd.Index(names, name="covariate")).sort_values("weighted", key=abs, ascending=False)


def still_correlated(balance: pd.DataFrame, effective_rows: float) -> pd.Series:
    """The weighted correlations that are both large, and larger than chance would leave."""
    by_chance = -ndtri(FALSE_ALARMS / (2 * max(1, len(balance)))) / np.sqrt(effective_rows)
    return balance["weighted"][balance["weighted"].abs() > max(LARGE_CORRELATION, by_chance)]


def lack_data(doses: Array, t: PerRow) -> Array:
    """Which of the doses lie beyond those of the rows, or in a gap among them."""
    seen, reach = np.sort(t), NEIGHBOURHOOD * t.std()
    near = np.searchsorted(seen, doses + reach, "right") - np.searchsorted(seen, doses - reach)
    return (doses < seen[0]) | (doses > seen[-1]) | (near < NEIGHBOURS)
