"""Scales that an increasing transform of a column cannot change."""

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import PerRow


def uniform_scores(column: PerRow) -> PerRow:
    """Returns each value's rank as a share in (0, 1). Ties have their mean rank."""
    _, which, counts = np.unique(column, return_inverse=True, return_counts=True)
    return ((counts.cumsum() - counts / 2) / len(column))[which]


def normal_scores(column: PerRow) -> PerRow:
    return ndtri(uniform_scores(column))
