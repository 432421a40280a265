"""Nuisance learners for the competitors. Each module's `learners` gives a regressor and a classifier."""

import numpy as np
from sklearn.base import BaseEstimator

from drcate.core.arrays import Array


def refit(learner: BaseEstimator, x: Array, y: Array, rows: Array, together: bool) -> BaseEstimator:
    """Returns the learner fitted to the bootstrap resample `rows`, in which only 63% of the rows are distinct.

    A learner that has a `refit` method is given each distinct row once, and `rows` as indices of those. With
    `together`, a learner with folds of its own keeps a row's copies in one.
    """
    if not hasattr(learner, "refit"):
        return learner.fit(x[rows], y[rows])
    distinct, drawn = np.unique(rows, return_inverse=True)
    return learner.refit(x[distinct], y[distinct], drawn, together)
