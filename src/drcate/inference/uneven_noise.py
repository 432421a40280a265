"""How the outcome's noise, or any other quantity, varies with the covariates."""

import numpy as np

from drcate.core.arrays import Matrix, PerRow
from drcate.core.ranks import normal_scores

ROWS_PER_COLUMN = 10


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
