"""A classifier made from a regressor whose predictions of a 0/1 response are probabilities."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone

from drcate.competitors.learners import refit
from drcate.core.arrays import Array


class Probability(ClassifierMixin, BaseEstimator):
    def __init__(self, regressor: BaseEstimator) -> None:
        self.regressor = regressor

    def fit(self, x: Array, y: Array) -> Self:
        self.classes_ = np.array([0, 1])
        self.regressor_ = clone(self.regressor).fit(x, y)
        return self

    def refit(self, x: Array, y: Array, drawn: Array, together: bool) -> Self:
        self.classes_ = np.array([0, 1])
        self.regressor_ = refit(clone(self.regressor), x, y, drawn, together)
        return self

    def predict_proba(self, x: Array) -> Array:
        chance = self.regressor_.predict(x)
        return np.column_stack([1 - chance, chance])

    def predict(self, x: Array) -> Array:
        return self.predict_proba(x).argmax(axis=1)
