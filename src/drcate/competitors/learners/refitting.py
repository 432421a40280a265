"""Fitting a learner to a bootstrap resample, in which only 63% of the rows are distinct."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone

from drcate.core.arrays import Array


def refit(learner: BaseEstimator, x: Array, y: Array, rows: Array, together: bool) -> BaseEstimator:
    """Fit to `x[rows]` and `y[rows]`. With `together`, a learner with folds of its own keeps a row's copies in one.

    A learner that has a `refit` method is given each distinct row once, and `rows` as indices of those.
    """
    if not hasattr(learner, "refit"):
        return learner.fit(x[rows], y[rows])
    distinct, drawn = np.unique(rows, return_inverse=True)
    return learner.refit(x[distinct], y[distinct], drawn, together)


class CheaperInRefits(RegressorMixin, BaseEstimator):
    def __init__(self, usual: BaseEstimator, cheaper: BaseEstimator) -> None:
        self.usual = usual
        self.cheaper = cheaper

    def fit(self, x: Array, y: Array) -> Self:
        self.regressor_ = clone(self.usual).fit(x, y)
        return self

    def refit(self, x: Array, y: Array, drawn: Array, together: bool) -> Self:
        self.regressor_ = refit(clone(self.cheaper), x, y, drawn, together)
        return self

    def predict(self, x: Array) -> Array:
        return self.regressor_.predict(x)
