"""Unpenalised least squares and logistic regression."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression


def learners(options: None, seed: int) -> tuple[BaseEstimator, BaseEstimator]:
    return LinearRegression(), LogisticRegression(C=np.inf, solver="newton-cholesky")
