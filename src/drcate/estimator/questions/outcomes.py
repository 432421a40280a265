"""The mean outcome at given modifiers under several treatments, which is more than their contrasts."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.estimator.fitting.flexible_basis import level_of, row_shares, second_stage
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import PseudoOutcomes
from drcate.inference.projection import Projection
from drcate.inference.stages.flexible import FunctionSums
from drcate.inference.treatments.treatment import Terms

ROWS_AT_ONCE = 256


class ConditionalMeans:
    """These are the means in a fit of all the arms. Each row of `weights` is a treatment, as weights of the arms."""

    def __init__(self, fit: DoublyRobustFit) -> None:
        self._fit = fit

    def __call__(self, v: Matrix) -> Matrix:
        return self.moments(self._fit.treatment.means, v)[0]

    def moments(self, weights: Matrix, v: Matrix) -> tuple[Matrix, Matrix]:
        """Returns the means and their SEs, as (rows, treatments)."""
        fit = self._fit
        if fit.flexible is None:
            moments = (fit.cate.moments(np.kron(arms, fit.basis(v[rows]))) for arms in weights for rows in _batches(v))
            means, stderrs = np.hstack([np.empty((2, 0)), *moments]).reshape(2, len(weights), len(v))
            return means.T, stderrs.T
        draws = (self._deviations(weights, v[rows]) for rows in _batches(v))
        means, spreads = np.concatenate([[some.mean(axis=1), some.std(axis=1, ddof=1)] for some in draws], axis=2)
        averages, stderrs = fit.ate.moments(weights)
        return means.T + averages, np.hypot(spreads.T, stderrs)

    def band_multiplier(self, weights: Matrix, v: Matrix, allowance: Array, alpha: float) -> float:
        """Returns that of all these treatments at one row. `allowance` is a further covariance among them."""
        fit = self._fit
        if fit.flexible is None:
            regressors = np.kron(weights, fit.basis(v))
            covariance = regressors @ fit.cate.covariance @ regressors.T
        else:
            covariance = np.cov(self._deviations(weights, v)[:, :, 0]) + weights @ fit.ate.covariance @ weights.T
        joint = Projection(np.zeros(len(weights)), covariance + allowance, 0 * allowance, df=fit.ate.df)
        return joint.band_multiplier(np.eye(len(weights)), alpha)

    def _deviations(self, weights: Matrix, v: Matrix) -> Array:
        """Returns draws of the means less their averages, as (treatments, draws, rows)."""
        flexible, coding = self._fit.flexible, self._fit.sample.coding
        assert flexible
        of_contrasts, (of_level,) = flexible.function.of(weights).each(v[:, flexible.order]), self._level.each(v)
        count = min(of_contrasts.shape[1], len(of_level))
        return of_contrasts[:, :count] + (weights @ coding.constant)[:, None, None] * of_level[:count]

    @functools.cached_property
    def _level(self) -> FunctionSums:
        """This is what all treatments share. No contrast needs it, so it is fitted when it is first asked for."""
        fit, level = self._fit, level_of(self._fit)
        function = second_stage(fit.between(np.array([0 * level, level])), False)
        return FunctionSums.single(function).centred(fit.sample.v, row_shares(fit))


def means_of_pair(fit: DoublyRobustFit, basis: EffectBasis) -> Callable[[Matrix], Matrix]:
    """Returns the function from modifiers to a contrast's two means, which differ by its conditional effect.

    The level between them is regressed on the modifiers, from the terms of the score that the fit kept. It gives each
    mean the share that its arm has of the rows, which makes the level's scores the least noisy.
    """
    sample, target = fit.sample, fit.weighting.target
    counts = np.array([sample.design.mean(fit.assignment == arm) for arm in (0, 1)])
    shares = counts / counts.sum()

    def level_scores(terms: Terms) -> tuple[PerRow, PerRow]:
        ((top, bottom),) = fit.treatment.ratios(sample.t, terms, target)
        return sample.design.weighted(shares @ top), sample.design.weighted(bottom[0])

    (top, bottom), kept = level_scores(fit.terms), np.array(list(map(level_scores, fit.kept_terms())))
    mean = PseudoOutcomes(top[None], bottom)
    scores = replace(fit.scores, mean=mean, kept=PseudoOutcomes(kept[None, :, 0], kept[:, 1]))
    level = basis.regression(fit, scores, slice(None))
    shift = (top.sum() - bottom @ level(sample.v)) / bottom.sum()
    return functools.partial(_about_level, fit, level, shift, np.array([-shares[1], shares[0]]))


def _about_level(
    fit: DoublyRobustFit, level: Callable[[Matrix], PerRow], shift: float, parts: Array, v: Matrix
) -> Matrix:
    return (level(v) + shift)[:, None] + np.outer(fit.conditional.effect(v), parts)


def _batches(v: Matrix) -> Iterator[slice]:
    return (slice(start, start + ROWS_AT_ONCE) for start in range(0, max(1, len(v)), ROWS_AT_ONCE))
