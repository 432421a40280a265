"""Ranks, which no increasing transform of a column changes, and rough regressions on them."""

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Matrix, PerRow

ROWS_PER_COLUMN = 10


def uniform_scores(column: PerRow) -> PerRow:
    """Returns each value's rank as a share in (0, 1). Ties have their mean rank."""
    _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
    return ((counts.cumsum() - counts / 2) / len(column))[which]


def normal_scores(column: PerRow) -> PerRow:
    return ndtri(uniform_scores(column))


def relative_variance(residual: PerRow, x: Matrix) -> PerRow:
    """Returns each row's variance, up to a factor, as a function of x."""
    if not residual.any():
        return np.ones(len(x))
    return np.exp(pattern_in(np.log(residual**2 + 0.1 * np.median(residual[residual != 0] ** 2)), x))


def pattern_in(values: PerRow, x: Matrix) -> PerRow:
    """Returns a centred fit by a parabola in each column's normal scores, shrunk by what chance alone would give."""
    rows, columns = len(x), 1 + 2 * x.shape[1]
    if rows < ROWS_PER_COLUMN * columns or columns == 1:
        return np.zeros(rows)
    scores = np.column_stack([normal_scores(column) for column in x.T])
    regressors = np.column_stack([np.ones(rows), scores, scores**2])
    fitted = regressors @ np.linalg.lstsq(regressors, values)[0] - values.mean()
    by_chance = np.var(values - fitted) * columns / (rows - columns)
    return fitted * max(0, 1 - by_chance / (fitted.var() or 1))
