"""A classifier made from a regressor whose predictions of a 0/1 response are probabilities."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.validation import has_fit_parameter

from drcate.core.arrays import Array


def fit_in_groups(learner: BaseEstimator, x: Array, y: Array, groups: Array | None) -> BaseEstimator:
    """A learner that has folds of its own keeps each group within one of them."""
    if groups is not None and has_fit_parameter(learner, "groups"):
        return learner.fit(x, y, groups=groups)
    return learner.fit(x, y)


class Probability(ClassifierMixin, BaseEstimator):
    def __init__(self, regressor: BaseEstimator) -> None:
        self.regressor = regressor

    def fit(self, x: Array, y: Array, groups: Array | None = None) -> Self:
        self.classes_ = np.array([0, 1])
        self.regressor_ = fit_in_groups(clone(self.regressor), x, y, groups)
        return self

    def predict_proba(self, x: Array) -> Array:
        chance = self.regressor_.predict(x)
        return np.column_stack([1 - chance, chance])

    def predict(self, x: Array) -> Array:
        return self.predict_proba(x).argmax(axis=1)
