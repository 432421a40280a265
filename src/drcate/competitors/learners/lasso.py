"""The linear and the logistic lasso with a cross-validated penalty, as scikit-learn estimators.

Their paths are found by coordinate descent (Friedman, Hastie and Tibshirani 2010), each fit warm-started from the last.
"""

import math
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

from drcate.competitors.learners.probability import Probability
from drcate.compiled.jit import entry_point, inlined, kernel
from drcate.compiled.sketch import Sketch, largest_product, make_sketch, set_direction
from drcate.compiled.vectors import WORD, add_multiple, aligned_zeros, broadcast, dot, load, padded, store, weighted_dot
from drcate.core.arrays import Array

if TYPE_CHECKING:
    from drcate.competitors.settings import Lasso

TOLERANCE = 1e-7  # of the objective, for a standardised response
MOST_APPROXIMATIONS = 50
MOST_SWEEPS = 1000
NEAR = 0.9  # a column whose score is this share of the penalty may enter at the next one


def learners(options: "Lasso", seed: int) -> tuple[BaseEstimator, BaseEstimator]:
    if options.library == "drcate":
        return CrossValidatedLasso(options, False, seed), Probability(CrossValidatedLasso(options, True, seed))
    from sklearn.linear_model import LassoCV, LogisticRegressionCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    logistic = LogisticRegressionCV(
        cv=options.folds,
        l1_ratios=[1.0],
        solver="liblinear",
        scoring="neg_log_loss",
        random_state=seed % 2**32,
        use_legacy_attributes=False,
    )
    linear = LassoCV(cv=options.folds, alphas=options.penalties)
    return make_pipeline(StandardScaler(), linear), make_pipeline(StandardScaler(), logistic)


class CrossValidatedLasso(RegressorMixin, BaseEstimator):
    """This predicts the mean of the response. `penalty_` is per row, for standardised columns and response."""

    def __init__(self, options: "Lasso", binary: bool, seed: int) -> None:
        self.options = options
        self.binary = binary
        self.seed = seed

    def fit(self, x: Array, y: Array) -> Self:
        rows = np.arange(len(y))
        return self._fit(x, y, rows, self._folds_of(rows), stride=1)

    def refit(self, x: Array, y: Array, drawn: Array, together: bool) -> Self:
        """Fits the lasso of `x[drawn]` and `y[drawn]`. With `together`, the copies of a row share a fold."""
        folds = self._folds_of(drawn if together else np.arange(len(drawn)))
        return self._fit(x, y, drawn, folds, self.options.refit_stride)

    def _folds_of(self, groups: Array) -> Array:
        return np.random.default_rng(self.seed).permutation(groups.max() + 1)[groups] % self.options.folds

    def _fit(self, x: Array, y: Array, drawn: Array, folds: Array, stride: int) -> Self:
        rows, copies = len(drawn), np.bincount(drawn)
        columns, means, spread = _standardised(x, copies / rows)
        center, scale = (0.0, 1.0) if self.binary else (y[drawn].mean(), y[drawn].std() or 1.0)
        response = (y - center) / scale
        problem = make_problem(columns, response, self.binary)

        largest = float(np.abs(columns[1:] @ padded(copies * (response - response[drawn].mean()))).max()) / rows
        grid = largest * np.geomspace(1, 0.01 if rows < x.shape[1] else 1e-4, self.options.penalties)
        included = np.array([np.bincount(drawn[folds != fold], minlength=len(y)) for fold in range(folds.max() + 1)])
        best = follow_path(problem, start_descents(problem, included, copies), grid, self.options.patience, stride)
        final = start_descents(problem, copies[None], copies)
        follow_path(problem, final, grid[best % stride : best + 1 : stride], len(grid))
        self.penalty_ = grid[best]
        self.coef_ = scale * final.coefficients[0, 1:] / spread
        self.intercept_ = center + scale * final.coefficients[0, 0] - means @ self.coef_
        return self

    def predict(self, x: Array) -> Array:
        predictor = self.intercept_ + x @ self.coef_
        return expit(predictor) if self.binary else predictor


def _standardised(x: Array, shares: Array) -> tuple[Array, Array, Array]:
    """Returns an intercept and the columns as padded rows; their means; and their spreads, infinite if constant."""
    means = shares @ x
    centred = x - means
    varies = (x != x[0]).any(axis=0)
    spread = np.where(varies, np.sqrt(np.einsum("i,ij,ij->j", shares, centred, centred)), np.inf)
    centred /= spread
    columns = aligned_zeros((1 + x.shape[1], len(padded(shares))))
    columns[0, : len(x)], columns[1:, : len(x)] = 1, centred.T
    return columns, means, spread


class Problem(NamedTuple):
    columns: Array  # (columns, padded rows); the first is the intercept, which has no penalty
    sketch: Sketch
    response: Array
    binary: bool
    curvatures: Array  # scratch, by column


class Descent(NamedTuple):
    """This is the state of one fit, or with a leading axis of several."""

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
    """Returns a fit for each row of `included`, which says to how many of each row's `copies` it is fitted."""
    share = padded(included / included.sum(axis=1, keepdims=True))
    coefficients = np.zeros((len(share), len(problem.columns)))
    is_candidate = np.zeros_like(coefficients, bool)
    is_candidate[:, 0] = True
    held_out = np.array(copies - included, np.float64, order="C")
    return Descent(share, held_out, coefficients, is_candidate, *aligned_zeros((3, *share.shape)))


def follow_path(problem: Problem, fits: Descent, penalties: Array, patience: int, stride: int = 1) -> int:
    """Walks all the fits down the penalties together, and returns the place of the least held-out loss.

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
            error = np.logaddexp(0, (1 - 2 * response) * predictor) if problem.binary else (response - predictor) ** 2
            loss += fit.held_out[row] * error
    return loss


@kernel
def _approximate(problem: Problem, fit: Descent) -> None:
    """Replaces the loss by weighted least squares around the present fit."""
    for row in range(len(problem.response)):
        mean, variance = fit.predictor[row] * 1.0, 1.0
        if problem.binary:
            mean = 1 / (1 + math.exp(-mean))
            variance = max(mean * (1 - mean), 1e-5)
        fit.weights[row] = fit.share[row] * variance
        fit.gradient[row] = fit.share[row] * (problem.response[row] - mean)


@kernel
def _sweep(problem: Problem, fit: Descent, penalty: float, visited: Array, curvatures: Array) -> float:
    """Updates these columns, and returns the largest gain. A curvature of 0 is yet to be computed."""
    largest = 0.0
    for j in visited:
        column, old, threshold = problem.columns[j], fit.coefficients[j], penalty if j else 0.0
        score = dot(column, fit.gradient)
        if old == 0 and abs(score) <= threshold:
            continue
        if curvatures[j] == 0:
            curvatures[j] = weighted_dot(column, fit.weights, column)  # in this order the column is squared first
        score += curvatures[j] * old
        new = math.copysign(max(abs(score) - threshold, 0.0), score) / curvatures[j]
        _add_weighted(fit.gradient, old - new, column, fit.weights)
        fit.coefficients[j] = new
        largest = max(largest, curvatures[j] * (new - old) ** 2)
    return largest


@kernel
def _review_candidates(problem: Problem, fit: Descent, penalty: float) -> bool:
    """Chooses the candidates afresh, and returns whether the sweeps may have missed a column."""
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
def _add_weighted(values: Array, factor: float, column: Array, weights: Array) -> None:
    factors = broadcast(factor)
    for word in range(len(column) // WORD):
        store(values, word, load(values, word) + factors * (load(column, word) * load(weights, word)))
