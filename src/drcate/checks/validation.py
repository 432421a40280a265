"""Do predicted effects, made without the rows that they are for, say anything about those rows?"""

from collections.abc import Sequence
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


def pooled(splits: Sequence[Estimates]) -> Estimates:
    """Over several splits of the same rows. The ratio of an estimate to its SE is the mean of the splits' ratios.

    A mean varies no more than its terms do, however they are correlated, so the tests keep their level.
    """
    values, stderrs = np.swapaxes(splits, 0, 1)
    known = np.isfinite(values) & (stderrs > 0)
    weights = np.divide(1, stderrs, out=np.zeros(stderrs.shape), where=known)
    with np.errstate(invalid="ignore"):
        both = np.array([np.sum(weights * np.nan_to_num(values), axis=0), known.sum(axis=0)]) / weights.sum(axis=0)
    return Estimates(*np.where(known.any(axis=0), both, [values[0], stderrs[0]]))


def simes(p_values: Array) -> float:
    """The p-value of several positively correlated tests of one hypothesis."""
    return float(np.min(np.sort(p_values) * len(p_values) / np.arange(1, len(p_values) + 1)))


def ranking(
    scores: PerRow,
    priorities: PerRow,
    design: SamplingDesign,
    rng: np.random.Generator,
    half_samples: int = HALF_SAMPLES,
) -> Estimates:
    """AUTOC, Qini, and then the curve at SHARES. The SEs are from half samples of the clusters."""
    order = np.argsort(-priorities, kind="stable")
    scores, ties, weights = scores[order], numbered(-priorities[order]), design.row_weights(len(scores))[order]
    halves = design.half_samples(len(scores), half_samples, rng)
    of_halves = [_rank_weighted(scores, ties, half[order]) for half in halves if half.any()]
    return Estimates(_rank_weighted(scores, ties, weights), np.std(of_halves, axis=0, ddof=1))


def _rank_weighted(scores: PerRow, ties: Array, weights: PerRow) -> Array:
    """Of rows in falling order of priority. The curve is the mean score of the first rows, less that of all."""
    scores, ties, weights = scores[weights > 0], ties[weights > 0], weights[weights > 0] / weights.sum()
    pooled = np.bincount(ties, weights * (scores - weights @ scores))[ties] / np.bincount(ties, weights)[ties]
    share = weights.cumsum()
    curve = (weights * pooled).cumsum() / share * (ties[0] != ties[-1])
    return np.array([weights @ curve, weights @ (share * curve), *np.interp(SHARES, share, curve)])
