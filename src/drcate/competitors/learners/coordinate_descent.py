"""One lasso fit by coordinate descent (Friedman, Hastie and Tibshirani 2010), warm-started from the last."""

import math
from typing import NamedTuple

import numpy as np

from drcate.arrays import Array
from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.lanes import WORD, add, aligned_zeros, broadcast, load, multiply, padded, store, total
from drcate.compiled.sketch import Sketch, aim, largest_product, make_sketch
from drcate.compiled.vectors import add_multiple, dot

TOLERANCE = 1e-7  # of the objective, for a standardised response
MOST_APPROXIMATIONS = 50
MOST_SWEEPS = 1000
NEAR = 0.9  # a column whose score is this share of the penalty may enter at the next one


class Descent(NamedTuple):
    columns: Array  # (columns, padded rows); the first is the intercept, which has no penalty
    sketch: Sketch
    response: Array
    share: Array  # each row's part in the mean loss; 0 if it is held out
    binary: bool
    coefficients: Array
    is_candidate: Array  # sweeps visit no other columns
    predictor: Array
    weights: Array
    gradient: Array  # the weighted residual


def start_descent(
    columns: Array, response: Array, included: Array, binary: bool, sketch: Sketch | None = None
) -> Descent:
    share, count = padded(included / included.sum()), len(columns)
    sketch, scratch = sketch or make_sketch(columns), aligned_zeros((3, len(share)))
    return Descent(columns, sketch, padded(response), share, binary, np.zeros(count), np.arange(count) == 0, *scratch)


@entry_point
def descend(fit: Descent, penalty: float) -> None:
    curvatures = np.empty(len(fit.columns))
    for _ in range(MOST_APPROXIMATIONS):
        _approximate(fit)
        curvatures[:] = 0
        candidates = np.flatnonzero(fit.is_candidate)
        settled = _sweep(fit, penalty, candidates, curvatures) < TOLERANCE
        active = candidates[fit.coefficients[candidates] != 0]
        for _ in range(0 if settled else MOST_SWEEPS):
            if _sweep(fit, penalty, active, curvatures) < TOLERANCE:
                break
        _predict(fit, candidates)
        if settled and not _review_candidates(fit, penalty):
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
def _sweep(fit: Descent, penalty: float, visited: Array, curvatures: Array) -> float:
    """Update these columns, and give the largest gain. A curvature of 0 is yet to be computed."""
    largest = 0.0
    for j in visited:
        column, old, threshold = fit.columns[j], fit.coefficients[j], penalty if j else 0.0
        score = dot(column, fit.gradient)
        if old == 0 and abs(score) <= threshold:
            continue
        if curvatures[j] == 0:
            curvatures[j] = _weighted_squares(column, fit.weights)
        score += curvatures[j] * old
        new = math.copysign(max(abs(score) - threshold, 0.0), score) / curvatures[j]
        _add_weighted(fit.gradient, old - new, column, fit.weights)
        fit.coefficients[j] = new
        largest = max(largest, curvatures[j] * (new - old) ** 2)
    return largest


@kernel
def _review_candidates(fit: Descent, penalty: float) -> bool:
    """Choose the candidates afresh, and say whether the sweeps may have missed a column."""
    length, missed = aim(fit.sketch, fit.gradient), False
    for j in range(1, len(fit.columns)):
        score = length * largest_product(fit.sketch, j)
        if score > penalty and not fit.is_candidate[j]:
            missed |= abs(dot(fit.columns[j], fit.gradient)) > penalty
        fit.is_candidate[j] = (score > NEAR * penalty) | (fit.coefficients[j] != 0)
    return missed


@kernel
def _predict(fit: Descent, candidates: Array) -> None:
    fit.predictor[:] = 0
    for j in candidates:
        if fit.coefficients[j] != 0:
            add_multiple(fit.predictor, fit.coefficients[j], fit.columns[j])


@kernel
def _weighted_squares(column: Array, weights: Array) -> float:
    sums = broadcast(0.0)
    for word in range(len(column) // WORD):
        sums = add(sums, multiply(multiply(load(column, word), load(column, word)), load(weights, word)))
    return total(sums)


@kernel
def _add_weighted(values: Array, factor: float, column: Array, weights: Array) -> None:
    factors = broadcast(factor)
    for word in range(len(column) // WORD):
        change = multiply(factors, multiply(load(column, word), load(weights, word)))
        store(values, word, add(load(values, word), change))
