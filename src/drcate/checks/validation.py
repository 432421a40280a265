"""Do predicted effects, made without the rows that they are for, say anything about those rows?"""

from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.core.sampling import SamplingDesign, numbered

HALF_SAMPLES = 200
SHARES = np.arange(1, 21) / 20  # of the rows, at which the curve is given


class Estimates(NamedTuple):
    values: Array
    stderrs: Array


def calibration(
    y_residual: PerRow, t_residual: PerRow, average: PerRow, deviation: PerRow, design: SamplingDesign
) -> Estimates:
    """The slopes of the outcome's residual on the treatment's, times the average prediction and times the rest.

    The SEs are HC3's, by cluster if there are any. A slope is NaN if its predictions are all 0.
    """
    root = np.sqrt(design.row_weights(len(y_residual)))
    columns = (root * t_residual)[:, None] * np.column_stack([average, deviation])
    solver = np.linalg.pinv(columns)
    slopes = solver @ (root * y_residual)
    leverage = design.cluster_sums(np.sum(columns * solver.T, axis=1))
    misfit = (root * y_residual - columns @ slopes) / (1 - leverage).clip(min=0.05)
    stderrs = np.sqrt(np.diag(design.covariance_of_totals(solver.T * misfit[:, None])))
    return Estimates(*np.where(columns.any(axis=0), [slopes, stderrs], np.nan))


def ranking(scores: PerRow, priorities: PerRow, design: SamplingDesign, rng: np.random.Generator) -> Estimates:
    """AUTOC, Qini, and then the curve at SHARES. The SEs are from half samples of the clusters."""
    order = np.argsort(-priorities, kind="stable")
    scores, ties, weights = scores[order], numbered(-priorities[order]), design.row_weights(len(scores))[order]
    halves = design.half_samples(len(scores), HALF_SAMPLES, rng)
    of_halves = [_rank_weighted(scores, ties, half[order]) for half in halves if half.any()]
    return Estimates(_rank_weighted(scores, ties, weights), np.std(of_halves, axis=0, ddof=1))


def _rank_weighted(scores: PerRow, ties: Array, weights: PerRow) -> Array:
    """Of rows in falling order of priority. The curve is the mean score of the first rows, less that of all."""
    scores, ties, weights = scores[weights > 0], ties[weights > 0], weights[weights > 0] / weights.sum()
    pooled = np.bincount(ties, weights * (scores - weights @ scores))[ties] / np.bincount(ties, weights)[ties]
    share = weights.cumsum()
    curve = (weights * pooled).cumsum() / share * (ties[0] != ties[-1])
    return np.array([weights @ curve, weights @ (share * curve), *np.interp(SHARES, share, curve)])
