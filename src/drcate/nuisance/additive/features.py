"""The lines and curves of each covariate. They are bounded, so that one wild value has little leverage."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array, Matrix, PerRow

REACH = 0.75  # beyond the middle 90% of the rows, as a share of their range: to 4.1 sds of a normal column
KNOTS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
QUANTILES = (np.arange(50) + 0.5) / 50
LIKE_ITS_RANKS = 0.95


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
