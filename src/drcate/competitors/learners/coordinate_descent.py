"""One lasso fit by coordinate descent (Friedman, Hastie and Tibshirani 2010), warm-started from the last."""

import math
from typing import NamedTuple

import numpy as np

from drcate.arrays import Array
from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.lanes import padded
from drcate.compiled.vectors import add_multiple, dot

TOLERANCE = 1e-7  # of the objective, for a standardised response
MOST_APPROXIMATIONS = 50
MOST_SWEEPS = 1000


class Descent(NamedTuple):
    columns: Array  # (columns, padded rows); the first is the intercept, which has no penalty
    response: Array
    share: Array  # each row's part in the mean loss; 0 if it is held out
    binary: bool
    coefficients: Array
    predictor: Array
    weights: Array
    gradient: Array  # the weighted residual
    weighted_column: Array


def start_descent(columns: Array, response: Array, included: Array, binary: bool) -> Descent:
    share = padded(included / included.sum())
    scratch = np.zeros((4, len(share)), np.float32)
    return Descent(columns, padded(response), share, binary, np.zeros(len(columns)), *scratch)


@entry_point
def descend(fit: Descent, penalty: float) -> None:
    for _ in range(MOST_APPROXIMATIONS):
        _approximate(fit)
        settled = _sweep(fit, penalty, True) < TOLERANCE
        for _ in range(0 if settled else MOST_SWEEPS):
            if _sweep(fit, penalty, False) < TOLERANCE:
                break
        _predict(fit)
        if settled:
            return


@kernel
def _approximate(fit: Descent) -> None:
    """Replace the loss by weighted least squares around the present fit."""
    for row in range(len(fit.share)):
        mean, variance = fit.predictor[row] * 1.0, 1.0
        if fit.binary:
            mean = 1 / (1 + math.exp(-mean))
            variance = max(mean * (1 - mean), 1e-5)
        fit.weights[row] = fit.share[row] * variance
        fit.gradient[row] = fit.share[row] * (fit.response[row] - mean)


@kernel
def _sweep(fit: Descent, penalty: float, all_columns: bool) -> float:
    """Update every column, or only those in the model. Gives the largest gain."""
    largest = 0.0
    for j in range(len(fit.columns)):
        old, threshold = fit.coefficients[j], penalty if j else 0.0
        if old == 0 and not all_columns:
            continue
        column = fit.columns[j]
        score = dot(column, fit.gradient)
        if old == 0 and abs(score) <= threshold:
            continue
        for row in range(len(column)):
            fit.weighted_column[row] = fit.weights[row] * column[row]
        curvature = dot(column, fit.weighted_column)
        score += curvature * old
        new = math.copysign(max(abs(score) - threshold, 0.0), score) / curvature
        add_multiple(fit.gradient, old - new, fit.weighted_column)
        fit.coefficients[j] = new
        largest = max(largest, curvature * (new - old) ** 2)
    return largest


@kernel
def _predict(fit: Descent) -> None:
    fit.predictor[:] = 0
    for j in range(len(fit.columns)):
        if fit.coefficients[j] != 0:
            add_multiple(fit.predictor, fit.coefficients[j], fit.columns[j])
