"""The compliers' effect, which is the instrument's effect on the outcome over its effect on the treatment.

B and A are the scores of those two effects. If the compliers' effect is r, then B - r A has the mean 0, however few
they are. So every estimate and interval here comes from the ordinary second stage of such a difference.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import ALPHA
from drcate.core.orthogonal import orthonormal_and_triangle
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes
from drcate.inference.projection import Projection, multiplier
from drcate.inference.stages.basis import Basis
from drcate.inference.tally import RowScores

UNDETECTED_SD = 5.0  # the largest SE, in sds of the outcome, that is given where the instrument shows no compliers


class RatioMoments(NamedTuple):
    """These are the means of B and of A in some groups, with their variances and their covariance."""

    offer: Array
    uptake: Array
    offer_variance: Array
    covariance: Array
    uptake_variance: Array

    def stderr_net_of(self, effect: Array | float) -> Array:
        """Returns the SE of the mean of B - effect A."""
        variance = self.offer_variance - 2 * effect * self.covariance + effect**2 * self.uptake_variance
        return np.sqrt(variance.clip(min=0))

    def shows_compliers(self, critical: Array | float) -> Array:
        return self.uptake**2 > critical**2 * self.uptake_variance.clip(min=0)

    def confidence_sets(self, critical: Array | float) -> Iterator[list[tuple[float, float]]]:
        """Yields the pieces of each group's Anderson-Rubin set: the r at which B - r A is not significant."""
        squares = self.uptake**2 - critical**2 * self.uptake_variance
        halves = self.offer * self.uptake - critical**2 * self.covariance
        constants = self.offer**2 - critical**2 * self.offer_variance
        for square, half, constant in zip(squares.tolist(), halves.tolist(), constants.tolist(), strict=True):
            root = math.sqrt(max(half**2 - square * constant, 0))
            if square > 0:
                yield [((half - root) / square, (half + root) / square)]
            elif square < 0 < root:
                yield [(-math.inf, (half + root) / square), ((half - root) / square, math.inf)]
            else:
                yield [(-math.inf, math.inf)]


@dataclass(frozen=True, kw_only=True)
class ComplierFit(DoublyRobustFit):
    """Its scores are r + (B - r A) / mean(A) at the average r, so they vary as the compliers' effect does."""

    offer: DoublyRobustFit  # of the instrument on the outcome
    both: RowScores  # its columns are B and A
    overall: RatioMoments

    def net_of(self, effect: PerRow | float) -> DoublyRobustFit:
        """Returns the offer's fit with B - effect A as its scores. Only its projections are to be used."""
        return replace(self.offer, scores=combined(self.both, 1.0, -effect))

    def linearised(self, effect: PerRow | float, share: float) -> RowScores:
        net = combined(self.both, 1 / share, -effect / share)
        return replace(net, mean=net.mean.less(-np.asarray(effect)), kept=net.kept.less(-np.asarray(effect)))

    def project_each(self, modifiers: Sequence[tuple[Basis, Matrix]]) -> list[Projection]:
        return [self._among_compliers(basis, v) for basis, v in modifiers]

    def _among_compliers(self, basis: Basis, v: Matrix) -> Projection:
        """Solves for the coefficients that leave B - effect A uncorrelated with the basis.

        In any direction of the basis that shows no compliers the effect is left at the average, with a very large SE.
        """
        (offer, uptake), design, regressors = self.both.mean.weighted, self.sample.design, basis(v)
        weights = np.ones(len(offer)) if self.both.mean.weights is None else self.both.mean.weights
        triangle = orthonormal_and_triangle(regressors * np.sqrt(weights)[:, None])[1]
        to_orthonormal, critical = np.linalg.inv(triangle), multiplier(ALPHA, design.df)
        shares, turn = np.linalg.eigh(to_orthonormal.T @ (regressors.T * uptake @ regressors) @ to_orthonormal)
        to_directions, back = to_orthonormal @ turn, turn.T @ triangle
        directions = regressors @ to_directions
        influence = directions**2 * (uptake[:, None] - shares * weights[:, None])
        stderrs = np.sqrt(np.diag(design.covariance_of_totals(influence)))
        margins, average = shares**2 - (critical * stderrs) ** 2, self.steady_average
        steps = (offer - average * uptake) @ directions / np.where(margins > 0, shares, np.inf)
        coefficients = to_directions @ steps + average * (np.arange(len(steps)) == 0)

        net = self.net_of(regressors @ coefficients).project(basis, v)
        # As in Fieller's interval, a share that is itself in doubt counts as smaller.
        largest_stderr = UNDETECTED_SD * self.sample.outcome_sd * np.sqrt(weights.sum())
        least = np.where(margins > 0, 0, net.stderr(back) / largest_stderr)
        divisors = np.max([np.sqrt(margins.clip(min=0)), stderrs, least, np.full(len(least), 1e-50)], axis=0)
        return _changed(net, coefficients, to_directions / np.copysign(divisors, shares) @ back)

    @property
    def share(self) -> float:
        return self.overall.uptake.item() or 1e-12  # it can be exactly 0 in a small trial

    @property
    def shows_compliers(self) -> bool:
        return bool(self.overall.shows_compliers(multiplier(ALPHA, self.ate.df)).item())

    @property
    def steady_average(self) -> float:
        """This is the average, or 0 where that would be a ratio of two errors."""
        return self.average[0] if self.shows_compliers else 0.0


def of_compliers(offer: DoublyRobustFit) -> DoublyRobustFit:
    """Returns the compliers' fit if this one's treatment is an instrument, and else the fit itself."""
    if offer.sample.uptake is None:
        return offer
    both = _scores_of_both(offer, offer.sample.uptake)
    overall = ratio_moments(offer, both, Basis.intercept(), offer.sample.v, offer.sample.v[:1])
    fit = ComplierFit(**vars(offer), offer=offer, both=both, overall=overall)
    average = overall.offer / (share := fit.share)
    net = fit.net_of(average.item()).project(Basis.intercept(), offer.sample.v)
    ate = _changed(net, average, np.array([[1 / share]]))
    fit = replace(fit, ate=ate, scores=fit.linearised(average.item(), share))
    return replace(fit, cate=fit.project(fit.basis, fit.sample.v))


def as_assembled(fit: DoublyRobustFit) -> DoublyRobustFit:
    """Undoes `of_compliers`, but keeps any flexible effect. All the rest follows from what this returns."""
    return replace(fit.offer, flexible=fit.flexible) if isinstance(fit, ComplierFit) else fit


def combined(both: RowScores, of_offer: PerRow | float, of_uptake: PerRow | float) -> RowScores:
    def combine(scores: PseudoOutcomes) -> PseudoOutcomes:
        offer, uptake = scores.weighted
        return replace(scores, weighted=(of_offer * offer + of_uptake * uptake)[None])

    return replace(both, mean=combine(both.mean), kept=combine(both.kept))


def ratio_moments(offer: DoublyRobustFit, both: RowScores, basis: Basis, v: Matrix, at: Matrix) -> RatioMoments:
    """Returns those of groups that the basis tells apart, each of which is a row of `at`."""
    step = offer.sample.outcome_sd or 1.0
    # The mean of B - r A is a line in r, and its variance is a parabola, so three points give both.
    nets = (replace(offer, scores=combined(both, 1.0, -effect)) for effect in (-step, 0.0, step))
    means, stderrs = np.swapaxes([net.project(basis, v).moments(basis(at)) for net in nets], 0, 1)
    (low, mean, high), (of_low, variance, of_high) = means, stderrs**2
    covariance, of_uptake = (of_low - of_high) / (4 * step), (of_low + of_high - 2 * variance) / (2 * step**2)
    return RatioMoments(mean, (low - high) / (2 * step), variance, covariance, of_uptake.clip(min=0))


def _scores_of_both(offer: DoublyRobustFit, uptake: PerRow) -> RowScores:
    """Returns B and A under the kept draws. The mean of B is that of all the draws."""
    sample, score, kept = offer.sample, offer.score, []
    for draws in offer.kept_draws():
        of_outcome = score(sample, draws, sample.y)
        of_uptake = score(sample, NuisanceDraws(draws | {"outcome": draws["uptake"]}), uptake)
        kept.append(replace(of_outcome, weighted=np.concatenate([of_outcome.weighted, of_uptake.weighted])))
    weighted = np.concatenate([one.weighted for one in kept], axis=1)
    weights = None if kept[0].weights is None else np.concatenate([one.weights for one in kept])
    mean = replace(offer.scores.mean, weighted=np.array([offer.scores.mean.weighted[0], weighted[1].mean(axis=0)]))
    return replace(offer.scores, mean=mean, kept=PseudoOutcomes(weighted, weights), kept_level=None)


def _changed(net: Projection, coefficients: Array, change: Matrix) -> Projection:
    """Returns these coefficients, with the covariance of a linear function of those of `net`."""
    parts = ("bootstrap_covariance", "posterior_covariance", "unidentified_covariance")
    moved = {name: change @ np.broadcast_to(getattr(net, name), change.shape) @ change.T for name in parts}
    return replace(net, coefficients=coefficients, **moved)
