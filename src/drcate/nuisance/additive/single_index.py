"""A curve in one weighted sum of the covariates, as when effects multiply. Trees and additive terms fit it poorly."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e

from drcate.core.arrays import Array, Matrix, PerRow

DEGREE = 4
_NORMS = np.sqrt(np.cumprod([1, *range(1, DEGREE + 1)]))  # of the Hermite polynomials
STEPS = 12
MOST_OUTSIDE = 0.02  # of the rows, beyond the range of the index that the curve is fitted on
ROWS_PER_COLUMN = 8
PROMISING = 20.0  # twice the log likelihood that the curve must gain at the first step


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
