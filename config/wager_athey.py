"""The rival of the causal forest in wager_athey.yaml."""

import numpy as np
from scipy.spatial import KDTree


def nearest_neighbours(sample, at, rng, k):
    """It takes the mean outcome of a point's k nearest treated rows, less that of its k nearest controls."""
    control, treated = (
        sample.y[sample.t == arm][KDTree(sample.x[sample.t == arm]).query(at.x, k)[1]] for arm in (0, 1)
    )
    variance = (treated.var(axis=1, ddof=1) + control.var(axis=1, ddof=1)) / k
    return treated.mean(axis=1) - control.mean(axis=1), np.sqrt(variance)
