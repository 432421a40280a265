"""Unpenalised least squares and logistic regression."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LogisticRegression

from drcate.core.arrays import Array

SMALLEST_SINGULAR_VALUE = 1e-6  # as a share of the largest; scikit-learn's choice


def learners(options: None, seed: int) -> tuple[BaseEstimator, BaseEstimator]:
    return LeastSquares(), LogisticRegression(C=np.inf, solver="newton-cholesky")


class LeastSquares(RegressorMixin, BaseEstimator):
    """This is scikit-learn's `LinearRegression` without its checks, which take longer than a small fit itself."""

    def fit(self, x: Array, y: Array) -> Self:
        means = x.mean(axis=0)
        self.coef_ = np.linalg.lstsq(x - means, y - y.mean(), SMALLEST_SINGULAR_VALUE)[0]
        self.intercept_ = y.mean() - means @ self.coef_
        return self

    def predict(self, x: Array) -> Array:
        return self.intercept_ + x @ self.coef_
