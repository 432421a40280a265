"""Fitting a learner to a bootstrap resample, in which only 63% of the rows are distinct."""

import numpy as np
from sklearn.base import BaseEstimator

from drcate.core.arrays import Array


def refit(learner: BaseEstimator, x: Array, y: Array, rows: Array, together: bool) -> BaseEstimator:
    """Fit to `x[rows]` and `y[rows]`. With `together`, a learner with folds of its own keeps a row's copies in one.

    A learner that has a `refit` method is given each distinct row once, and `rows` as indices of those.
    """
    if not hasattr(learner, "refit"):
        return learner.fit(x[rows], y[rows])
    distinct, drawn = np.unique(rows, return_inverse=True)
    return learner.refit(x[distinct], y[distinct], drawn, together)
