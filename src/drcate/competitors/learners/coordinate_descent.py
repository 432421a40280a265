"""Lasso paths by coordinate descent (Friedman, Hastie and Tibshirani 2010), each fit warm-started from the last."""

import math
from typing import NamedTuple

import numpy as np

from drcate.compiled.jit import entry_point, inlined, kernel
from drcate.compiled.lanes import WORD, add, aligned_zeros, broadcast, load, multiply, padded, store, total
from drcate.compiled.sketch import Sketch, largest_product, make_sketch, set_direction
from drcate.compiled.vectors import add_multiple, dot
from drcate.core.arrays import Array

TOLERANCE = 1e-7  # of the objective, for a standardised response
MOST_APPROXIMATIONS = 50
MOST_SWEEPS = 1000
NEAR = 0.9  # a column whose score is this share of the penalty may enter at the next one


class Problem(NamedTuple):
    columns: Array  # (columns, padded rows); the first is the intercept, which has no penalty
    sketch: Sketch
    response: Array
    binary: bool
    curvatures: Array  # scratch, by column


class Descent(NamedTuple):
    """The state of one fit, or with a leading axis of several."""

    share: Array  # each row's part in the mean loss
    held_out: Array  # how many copies of each row are held out
    coefficients: Array
    is_candidate: Array  # sweeps visit no other columns
    predictor: Array
    weights: Array
    gradient: Array  # the weighted residual


def make_problem(columns: Array, response: Array, binary: bool) -> Problem:
    return Problem(columns, make_sketch(columns), np.array(response, np.float32), binary, np.zeros(len(columns)))


def start_descents(problem: Problem, included: Array, copies: Array | int = 1) -> Descent:
    """One for each row of `included`, which says to how many of each row's `copies` it is fitted."""
    share = padded(included / included.sum(axis=1, keepdims=True))
    coefficients = np.zeros((len(share), len(problem.columns)))
    is_candidate = np.zeros_like(coefficients, bool)
    is_candidate[:, 0] = True
    held_out = np.array(copies - included, np.float64, order="C")
    return Descent(share, held_out, coefficients, is_candidate, *aligned_zeros((3, *share.shape)))


def follow_path(problem: Problem, fits: Descent, penalties: Array, patience: int, stride: int = 1) -> int:
    """Walk all the fits down the penalties together, and give the place of the least held-out loss.

    The walk ends `patience` places past it, so the slow, overfitted end of the path need not be reached. With a
    `stride`, only those penalties are fitted, and a parabola through the best three finds the least between them.
    """
    visited = np.array(penalties[::stride])
    losses = np.full(len(visited), np.inf)
    best = _walk(problem, fits, visited, math.ceil(patience / stride), losses)
    if stride == 1 or not 0 < best < len(visited) - 1:
        return stride * best
    fall, rise = losses[best - 1] - losses[best], losses[best + 1] - losses[best]
    return round(stride * (best + (fall - rise) / (2 * (fall + rise))))


@entry_point
def _walk(problem: Problem, fits: Descent, penalties: Array, patience: int, losses: Array) -> int:
    best = 0
    for step, penalty in enumerate(penalties):
        losses[step] = 0.0
        for k in range(len(fits.share)):
            fit = Descent(fits[0][k], fits[1][k], fits[2][k], fits[3][k], fits[4][k], fits[5][k], fits[6][k])
            _descend(problem, fit, penalty)
            losses[step] += _held_out_loss(problem, fit)
        if losses[step] < losses[best]:
            best = step
        if step - best >= patience:
            break
    return best


@inlined
def _descend(problem: Problem, fit: Descent, penalty: float) -> None:
    curvatures, candidates = problem.curvatures, np.flatnonzero(fit.is_candidate)
    curvatures[:] = 0
    for _ in range(MOST_APPROXIMATIONS):
        _approximate(problem, fit)
        if problem.binary:  # otherwise the weights never change
            curvatures[:] = 0
        settled = _sweep(problem, fit, penalty, candidates, curvatures) < TOLERANCE
        active = candidates[fit.coefficients[candidates] != 0]
        for _ in range(0 if settled else MOST_SWEEPS):
            if _sweep(problem, fit, penalty, active, curvatures) < TOLERANCE:
                break
        _predict(problem, fit, active)
        if settled:
            if not _review_candidates(problem, fit, penalty):
                break
            candidates = np.flatnonzero(fit.is_candidate)


@kernel
def _held_out_loss(problem: Problem, fit: Descent) -> float:
    loss = 0.0
    for row, response in enumerate(problem.response):
        if fit.held_out[row]:
            predictor = np.float64(fit.predictor[row])
            own = np.logaddexp(0, (1 - 2 * response) * predictor) if problem.binary else (response - predictor) ** 2
            loss += fit.held_out[row] * own
    return loss


@kernel
def _approximate(problem: Problem, fit: Descent) -> None:
    """Replace the loss by weighted least squares around the present fit."""
    for row in range(len(problem.response)):
        mean, variance = fit.predictor[row] * 1.0, 1.0
        if problem.binary:
            mean = 1 / (1 + math.exp(-mean))
            variance = max(mean * (1 - mean), 1e-5)
        fit.weights[row] = fit.share[row] * variance
        fit.gradient[row] = fit.share[row] * (problem.response[row] - mean)


@kernel
def _sweep(problem: Problem, fit: Descent, penalty: float, visited: Array, curvatures: Array) -> float:
    """Update these columns, and give the largest gain. A curvature of 0 is yet to be computed."""
    largest = 0.0
    for j in visited:
        column, old, threshold = problem.columns[j], fit.coefficients[j], penalty if j else 0.0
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
def _review_candidates(problem: Problem, fit: Descent, penalty: float) -> bool:
    """Choose the candidates afresh, and say whether the sweeps may have missed a column."""
    length, missed = set_direction(problem.sketch, fit.gradient), False
    for j in range(1, len(problem.columns)):
        score = length * largest_product(problem.sketch, j)
        if score > penalty and not fit.is_candidate[j]:
            missed |= abs(dot(problem.columns[j], fit.gradient)) > penalty
        fit.is_candidate[j] = (score > NEAR * penalty) | (fit.coefficients[j] != 0)
    return missed


@kernel
def _predict(problem: Problem, fit: Descent, active: Array) -> None:
    fit.predictor[:] = 0
    for j in active:
        if fit.coefficients[j] != 0:
            add_multiple(fit.predictor, fit.coefficients[j], problem.columns[j])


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
