"""The features that the additive model's terms are made of: lines, curves and single indexes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import ndtri

from drcate.core.arrays import Array, Matrix, PerRow

REACH = 0.75  # beyond the middle 90% of the rows, as a share of their range: to 4.1 sds of a normal column
KNOTS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
QUANTILES = (np.arange(50) + 0.5) / 50
LIKE_ITS_RANKS = 0.95
DEGREE = 4
_NORMS = np.sqrt(np.cumprod([1, *range(1, DEGREE + 1)]))  # of the Hermite polynomials
STEPS = 12
MOST_OUTSIDE = 0.02  # of the rows, beyond the range of the index that the curve is fitted on
ROWS_PER_COLUMN = 8
PROMISING = 20.0  # twice the log likelihood that the curve must gain at the first step
CLEAR = 2.5  # SEs
BEYOND = 0.002  # the share of the rows at each end over which a fixed index's curve is flat


@dataclass(frozen=True)
class Lines:
    low: Array
    high: Array
    center: Array
    scale: Array

    @classmethod
    def of(cls, x: Matrix) -> "Lines":
        low, high = np.array([_fences(column) for column in x.T]).reshape(-1, 2).T
        inside = x.clip(low, high)
        # An indicator is scaled as if it split the rows evenly, so that a rare one is not blown up.
        binary = ((inside == low) | (inside == high)).all(axis=0)
        scale = np.where(binary, (high - low) / 2, inside.std(axis=0))
        return cls(low, high, inside.mean(axis=0), np.where(scale > 0, scale, np.inf))

    def __call__(self, x: Matrix) -> Matrix:
        return (x.clip(self.low, self.high) - self.center) / self.scale

    def one(self, x: Matrix, j: int | None) -> PerRow:
        """Returns the line of one column, or with None the constant 1."""
        if j is None:
            return np.ones(len(x))
        return (x[:, j].clip(self.low[j], self.high[j]) - self.center[j]) / self.scale[j]


@dataclass(frozen=True)
class Curve:
    """This is what a natural spline adds to a column's line: orthogonal columns, the rougher ones scaled down."""

    column: int
    values: Array  # with `scores`, a map that pulls in a long tail; empty if there is none
    scores: Array
    knots: Array
    weights: Matrix

    @classmethod
    def of(cls, column: int, line: PerRow) -> "Curve | None":
        values, scores = _pulled_in(line)
        smooth = np.interp(line, values, scores) if len(values) else line
        knots = np.unique(np.quantile(smooth, KNOTS, method="inverted_cdf"))
        if len(knots) < 3 and not len(values):
            return None
        raw = _spline_columns(line, smooth, knots)
        weights = np.eye(raw.shape[1])[:, 2:]
        weights[:2] = -np.linalg.lstsq(raw[:, :2], raw[:, 2:])[0]
        _, sizes, directions = np.linalg.svd(raw @ weights, full_matrices=False)
        kept = sizes > 1e-4 * np.sqrt(len(line))
        # The leading directions of a spline's truncated powers are its smoothest.
        weights = weights @ directions[kept].T * np.sqrt(len(line)) / sizes[kept] / np.arange(1, kept.sum() + 1)
        return cls(column, values, scores, knots, weights) if kept.any() else None

    def __call__(self, lines: Matrix) -> Matrix:
        line = lines[:, self.column]
        smooth = np.interp(line, self.values, self.scores) if len(self.values) else line
        return _spline_columns(line, smooth, self.knots) @ self.weights


def _fences(column: PerRow) -> tuple[float, float]:
    low, high = np.quantile(column, [0.05, 0.95])
    if low == high:  # nearly constant: judge by the other values
        others = column[column != low]
        low, high = np.quantile(np.append(others, np.full(len(others) + 1, low)), [0.2, 0.8], method="nearest")
    reach = REACH * (high - low)
    return max(column.min(), low - reach), min(column.max(), high + reach)


def _pulled_in(line: PerRow) -> tuple[Array, Array]:
    values, which = np.unique(np.quantile(line, QUANTILES, method="inverted_cdf"), return_inverse=True)
    scores = np.bincount(which, ndtri(QUANTILES)) / np.bincount(which)
    if len(values) < 10 or np.corrcoef(line, np.interp(line, values, scores))[0, 1] > LIKE_ITS_RANKS:
        return np.empty(0), np.empty(0)
    return values, scores


def _spline_columns(line: PerRow, smooth: PerRow, knots: Array) -> Matrix:
    beyond = np.maximum(smooth - knots[:, None], 0)
    cubes = beyond * beyond * beyond  # ten times quicker than a power
    ramps = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    return np.vstack([np.ones(len(line)), line, smooth, ramps[:-1] - ramps[-1]]).T


@dataclass(frozen=True)
class Index:
    """This gives the curve's polynomials, then its derivative with respect to each weight.

    With the latter as columns, the sampler can move the weights, and so carries their uncertainty.
    """

    weights: Array
    center: float
    low: float
    high: float
    slope: Array  # the curve's derivative, as a polynomial
    is_free: bool = True  # or else few of its weights are expected to move

    def __call__(self, lines: Matrix) -> Matrix:
        index = (lines @ self.weights - self.center).clip(self.low, self.high)
        slope = hermite_e.hermeval(index, self.slope)
        return np.column_stack([_polynomials(index), slope[:, None] * lines])


def fit_index(lines: Matrix, y: PerRow, rows: Array) -> Index | None:
    """Fits these rows by Gauss-Newton. Returns None if they show no bend, or if the other rows lie beyond them."""
    x, y = lines[rows], y[rows]
    if len(x) < ROWS_PER_COLUMN * (x.shape[1] + DEGREE) or x.shape[1] < 2:
        return None
    line, straight = regress(np.column_stack([np.ones(len(x)), x]), y)
    if not np.ptp(x @ line[1:]):
        return None
    weights, index, curve, squares = _curve_along(line[1:], x, y)
    if len(x) * np.log(straight / squares) < PROMISING:
        return None
    for _ in range(STEPS):
        slope = hermite_e.hermeval(index, _derivative(curve))
        step = regress(np.column_stack([_polynomials(index), slope[:, None] * x]), y)[0][DEGREE + 1 :]
        step -= weights * np.cov(x @ step, index)[0, 1]  # a step along the index would only rescale it
        best = min((_curve_along(weights + share * step, x, y) for share in (1, 0.3)), key=lambda found: found[3])
        if len(x) * np.log(squares / best[3]) < 0.1:
            break
        weights, index, curve, squares = best
    center, derivative = float(np.mean(x @ weights)), _derivative(curve)
    everyone = lines @ weights - center
    if np.mean((everyone < index.min()) | (everyone > index.max())) > MOST_OUTSIDE:
        return None
    size = np.sqrt(np.mean(hermite_e.hermeval(index, derivative) ** 2))
    return Index(weights, center, float(everyone.min()), float(everyone.max()), derivative / size)


def fixed_index(lines: Matrix, y: PerRow) -> Index | None:
    """Returns the sum of the lines that clearly go with y, if several do. Its curve is free, and its weights are not.

    Noisy scores cannot pay for a free index, yet an effect is often a bent sum, as one on a ratio's scale is.
    """
    if len(y) < ROWS_PER_COLUMN * lines.shape[1]:
        return None
    regressors = np.column_stack([np.ones(len(y)), lines])
    coefficients = regress(regressors, y)[0]
    solver = np.linalg.pinv(regressors.T @ regressors, hermitian=True) @ regressors.T
    stderrs = np.linalg.norm(solver * (y - regressors @ coefficients), axis=1)
    weights = (coefficients * (np.abs(coefficients) > CLEAR * stderrs))[1:]
    if np.count_nonzero(weights) < 2 or not np.ptp(index := lines @ weights):
        return None
    weights, index, curve, _ = _curve_along(weights, lines, y)
    curve[3:] = 0  # these are mostly noise
    derivative, (low, high) = _derivative(curve), np.quantile(index, [BEYOND, 1 - BEYOND])
    size = np.sqrt(np.mean(hermite_e.hermeval(index, derivative) ** 2))
    return Index(weights, float(np.mean(lines @ weights)), float(low), float(high), derivative / size, is_free=False)


def regress(regressors: Matrix, y: PerRow) -> tuple[Array, float]:
    """Returns the coefficients and the sum of squared residuals, with just enough ridge for collinear columns."""
    gram = regressors.T @ regressors
    coefficients = np.linalg.solve(gram + 1e-8 * len(y) * np.eye(len(gram)), regressors.T @ y)
    return coefficients, float(np.sum((y - regressors @ coefficients) ** 2)) + 1e-12


def _curve_along(weights: Array, x: Matrix, y: PerRow) -> tuple[Array, PerRow, Array, float]:
    weights = weights / np.std(x @ weights)
    index = x @ weights - np.mean(x @ weights)
    return weights, index, *regress(_polynomials(index), y)


def _polynomials(index: PerRow) -> Matrix:
    return hermite_e.hermevander(index, DEGREE) / _NORMS


def _derivative(curve: Array) -> Array:
    return hermite_e.hermeder(curve / _NORMS)


class Step(NamedTuple):
    """This is the indicator that a line is above a cut, centred and scaled like a line."""

    line: int
    cut: float
    share: float  # of the rows, that are above it

    def __call__(self, lines: Matrix) -> PerRow:
        return 2 * ((lines[:, self.line] > self.cut) - self.share)


class Interaction(NamedTuple):
    """This is a product of lines and steps, such as a slope that holds only in a subgroup."""

    lines: tuple[int, ...]
    steps: tuple[Step, ...]

    def __call__(self, lines: Matrix) -> PerRow:
        return np.prod([*lines[:, self.lines].T, *(step(lines) for step in self.steps)], axis=0)
