"""Is the outcome far noisier in some rows than in others, as amounts of money are?"""

import numpy as np

from drcate.core.arrays import Matrix, PerRow
from drcate.core.ranks import normal_scores

UNEVEN = 10.0  # the variance at its ninth decile over that at its first
ROWS_PER_COLUMN = 10


def uneven_variance(residual: PerRow, x: Matrix) -> PerRow | None:
    """Each row's variance, up to a factor, as a function of x. None if it is about even."""
    rows, columns = len(x), 1 + 2 * x.shape[1]
    if rows < ROWS_PER_COLUMN * columns or not residual.any():
        return None
    scores = np.column_stack([normal_scores(column) for column in x.T])
    design = np.column_stack([np.ones(rows), scores, scores**2])
    logs = np.log(residual**2 + 0.1 * np.median(residual[residual != 0] ** 2))
    fitted = design @ np.linalg.lstsq(design, logs)[0] - logs.mean()
    by_chance = np.var(logs - fitted) * columns / (rows - columns)
    fitted *= max(0, 1 - by_chance / (fitted.var() or 1))
    return np.exp(fitted) if np.ptp(np.quantile(fitted, [0.1, 0.9])) > np.log(UNEVEN) else None
