"""The mean outcome at given modifiers under several treatments, which is more than their contrasts."""

import functools
from collections.abc import Iterator

import numpy as np

from drcate.core.arrays import Array, Matrix
from drcate.estimator.fitting.flexible_basis import level_of, row_shares, second_stage
from drcate.inference.contrasts import contrast_of
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection
from drcate.inference.stages.sums import FunctionSums
from drcate.inference.treatments.contrast import ManyColumns

ROWS_AT_ONCE = 256


class Levels:
    """Each row of a method's `weights` is a treatment, as weights of the fit's columns."""

    def __init__(self, fit: DoublyRobustFit) -> None:
        self._fit = fit

    def moments(self, weights: Matrix, v: Matrix) -> tuple[Matrix, Matrix]:
        """The means and their SEs, as (rows, treatments)."""
        fit = self._fit
        if fit.flexible is None:
            moments = (fit.cate.moments(np.kron(own, fit.basis(v[rows]))) for own in weights for rows in _batches(v))
            means, stderrs = np.hstack([np.empty((2, 0)), *moments]).reshape(2, len(weights), len(v))
            return means.T, stderrs.T
        draws = (self._deviations(weights, v[rows]) for rows in _batches(v))
        means, spreads = np.concatenate([[own.mean(axis=1), own.std(axis=1, ddof=1)] for own in draws], axis=2)
        averages, stderrs = fit.ate.moments(weights)
        return means.T + averages, np.hypot(spreads.T, stderrs)

    def band_multiplier(self, weights: Matrix, v: Matrix, allowance: Array, alpha: float) -> float:
        """For all these treatments at one row. `allowance` is a further covariance among them."""
        fit = self._fit
        if fit.flexible is None:
            regressors = np.kron(weights, fit.basis(v))
            covariance = regressors @ fit.cate.covariance @ regressors.T
        else:
            covariance = np.cov(self._deviations(weights, v)[:, :, 0]) + weights @ fit.ate.covariance @ weights.T
        joint = Projection(np.zeros(len(weights)), covariance + allowance, 0 * allowance, df=fit.ate.df)
        return joint.band_multiplier(np.eye(len(weights)), alpha)

    def _deviations(self, weights: Matrix, v: Matrix) -> Array:
        """From the treatments' averages, as (treatments, draws, rows)."""
        flexible, coding = self._fit.flexible, self._fit.sample.coding
        assert flexible and coding and isinstance(flexible.function, FunctionSums)
        of_contrasts, (of_level,) = flexible.function.of(weights).each(v[:, flexible.order]), self._level.each(v)
        count = min(of_contrasts.shape[1], len(of_level))
        return of_contrasts[:, :count] + (weights @ coding.constant)[:, None, None] * of_level[:count]

    @functools.cached_property
    def _level(self) -> FunctionSums:
        """What all treatments share. No contrast needs it, so it is fitted when it is first asked for."""
        fit, level = self._fit, level_of(self._fit)
        assert isinstance(fit.treatment, ManyColumns)
        function = second_stage(contrast_of(fit, fit.treatment.between(np.array([0 * level, level]))), False)
        return FunctionSums([function], np.ones((1, 1))).centred(fit.sample.v, row_shares(fit))


def _batches(v: Matrix) -> Iterator[slice]:
    return (slice(start, start + ROWS_AT_ONCE) for start in range(0, max(1, len(v)), ROWS_AT_ONCE))
