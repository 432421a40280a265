"""Is a covariate the outcome again: in other units, logged, rounded or cut into classes?"""

import numpy as np

from drcate.core.arrays import PerRow
from drcate.core.ranks import uniform_scores

SAME_RANKS = 0.999
SAME_RANKS_AFTER_ROUNDING = 0.98
SAME_RANKS_AFTER_CUTTING = 0.3
SCREENED_ROWS = 5000


def copies_outcome(covariate: PerRow, y: PerRow) -> bool:
    if not (np.ptp(covariate) and np.ptp(y)):  # as trimming may leave one
        return False
    some = slice(None, None, len(y) // SCREENED_ROWS + 1)
    if len(y) > SCREENED_ROWS and _are_unrelated(covariate[some], y[some]):
        return False
    correlation = np.corrcoef(uniform_scores(covariate), uniform_scores(y))[0, 1]
    if not SAME_RANKS_AFTER_CUTTING < abs(correlation) <= SAME_RANKS:
        return bool(abs(correlation) > SAME_RANKS)
    rising = covariate * np.sign(correlation)
    order = np.lexsort((rising, y))
    steps_x, steps_y = np.diff(rising[order]), np.diff(y[order])
    if (steps_x < 0).any():  # some pair of rows is in opposite orders
        return False
    one_decides_the_other = not steps_x[steps_y == 0].any() or not steps_y[steps_x == 0].any()
    return one_decides_the_other or bool(abs(correlation) > SAME_RANKS_AFTER_ROUNDING)


def _are_unrelated(covariate: PerRow, y: PerRow) -> bool:
    """A copy keeps or reverses the order of every pair of rows, so a few rows can rule it out."""
    if not (np.ptp(covariate) and np.ptp(y)):
        return False
    steps = np.diff(covariate[np.argsort(y)])[np.diff(np.sort(y)) > 0]
    correlation = np.corrcoef(uniform_scores(covariate), uniform_scores(y))[0, 1]
    return bool((steps < 0).any() and (steps > 0).any() and abs(correlation) < SAME_RANKS_AFTER_ROUNDING / 2)
