"""A continuous treatment. Each arm is a coefficient of the dose-response curve, in an orthonormal spline."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.doses import DoseBasis
from drcate.core.errors import DrcateError
from drcate.core.moments import mean_of
from drcate.core.ranks import relative_variance
from drcate.core.sample import Sample
from drcate.inference.draws import TakeDraws
from drcate.inference.treatments.treatment import FitMean, Ratio, ScoreWeights, Target, Terms, Treatment

NO_OVERLAP_WEIGHTS = "A dose has no overlap weights, and no treated rows or controls. Its target is everyone."
FIRST_DRAWS = 40  # from which the spread is learnt, before those that are used
MIXED_ROWS = 1000  # that stand for all in the doses' own density
GRID = np.linspace(-6, 6, 241)
TINY = 1e-300
UNSEEN_EVENTS = 8  # Agresti and Coull's two, for each quarter of the doses


def largest_weight(rows: int, clip: float) -> float:
    """Returns 1 / clip, or less in a small sample, so that no one row can decide the curve."""
    return min(1 / clip, max(5, math.sqrt(rows) * math.log(rows) / 10)) if clip else math.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Dose(Treatment):
    """The propensity is a row's weight: the density of its dose, over that density given its covariates."""

    least_mean_square = 0.0  # since the representer has a unit

    coding: DoseBasis
    cap: float

    def weights(self, t: PerRow, propensity: Array, target: Target = "all") -> ScoreWeights:
        _check_target(target)
        return ScoreWeights(None, self.bounded(propensity[0]))

    def ratios(self, t: PerRow, terms: Terms, target: Target) -> list[Ratio]:
        _check_target(target)
        return super().ratios(t, terms, target)

    def fit_propensity(self, fit_mean: FitMean, train: Sample, at: Sample) -> TakeDraws:
        return DoseWeights(self, fit_mean, train, at).take

    def two_arm_samples(self, train: Sample, model: str) -> list[Sample]:
        raise DrcateError(f"The outcome model {model} takes no dose. Use 'auto' or 'glm'.")

    def can_be_fitted_to(self, t: PerRow) -> bool:
        return bool(np.ptp(t))

    def bounded(self, propensity: Array) -> Array:
        return propensity.clip(max=self.cap)

    def times_clipped(self, propensity: Array) -> PerRow:
        return np.sum(propensity[0] > self.cap, axis=0)

    def chances(self, propensity: Matrix) -> Matrix:
        raise DrcateError(
            "A dose has no propensity to show or to trim by. Its largest weights are capped instead, and the summary "
            "of its fit has the overlap along the dose."
        )

    def unseen_variances(self, sample: Sample, terms: Terms) -> PerRow:
        """Some doses may by chance have had no event, or no large amount. A few more are spread over all the rows."""
        squares = self.residual(terms["response"], sample.t, terms["outcome"]) ** 2
        of_one = sample.design.mean(squares**2) / max(sample.design.mean(squares), TINY)
        return np.full(len(sample), UNSEEN_EVENTS * of_one / len(sample))

    def assignment(self, t: PerRow) -> PerRow:
        """Returns 1 where a row's outcome counts for the effect, and 0 where it counts against it."""
        return 1 * (self.coding(t) @ self.contrasts[0] > 0)

    def precision(self, propensity: Matrix) -> PerRow:
        return np.ones(propensity.shape[-1])

    def representer_square(self, t: PerRow, propensity: Matrix) -> Matrix:
        return self.representer(t, propensity) ** 2

    def treatment_residual(self, t: PerRow, propensity: Matrix) -> Matrix:
        representer = self.representer(t, propensity)
        return representer / np.mean(representer**2)

    def directions(self, level: Array) -> tuple[Matrix, Matrix]:
        smoothest = self.contrasts[1 : self.coding.unsmoothed + 2]
        return smoothest, smoothest.T


def _check_target(target: Target) -> None:
    if target != "all":
        raise DrcateError(NO_OVERLAP_WEIGHTS)


class Heap(NamedTuple):
    chances: TakeDraws
    share: float
    is_in: Array
    is_left: Array  # by the earlier heaps. The chances and the share are among these rows


class DoseWeights:
    """This draws the weights of the rows of `at`. Once capped, they average 1.

    The dose is replaced by its normal score, so its skew, its bounds and its unit play no part. That score is modelled
    as normal, with a mean and a spread that depend on the covariates. A dose that many rows share is an interval of
    scores. Each heap has a model of its own, among the rows that are in no earlier one.
    """

    def __init__(self, dose: Dose, fit_mean: FitMean, train: Sample, at: Sample) -> None:
        basis, self._cap, self._shares = dose.coding, dose.cap, at.design.shares(np.ones(len(at)))
        self._heaps, self._is_spread, left = [], np.ones(len(at), bool), 1.0
        for k, heap in enumerate(basis.heaps):
            share, take = (
                basis.shares @ (basis.values == heap),
                fit_mean(train.with_treatment(train.t == heap), f"heap {k}", 0),
            )
            self._heaps.append(Heap(take, share / left, at.t == heap, self._is_spread))
            train, self._is_spread, left = train[train.t != heap], self._is_spread & (at.t != heap), left - share
        self._of_scores = fit_mean(train.with_treatment(_mean_within(*_limits(basis, train.t))), "", FIRST_DRAWS)

        self._lower, self._upper = _limits(basis, at.t[self._is_spread])
        self._scores, self._own_shares = _mean_within(self._lower, self._upper), self._shares[self._is_spread]
        means = self._next_means(FIRST_DRAWS)
        residual, x = self._scores - means.mean(axis=0), at.x[self._is_spread]
        variance = relative_variance(residual, means.mean(axis=0)[:, None])
        self._spread = np.sqrt(variance * relative_variance(residual / np.sqrt(variance), x))
        self._marginal = self._mixture(means)

    def take(self, count: int) -> Array:
        means = self._next_means(count)
        sds = self._sds(means)
        weights = np.ones((count, len(self._is_spread)))
        weights[:, self._is_spread] = self._marginal / _between(
            (self._lower - means) / sds, (self._upper - means) / sds
        )
        for take, share, is_in, is_left in self._heaps:
            (chance,) = take(count)
            ratio = np.where(is_in, share, 1 - share) / np.where(is_in, chance, 1 - chance).clip(min=1e-12)
            weights[:, is_left] *= ratio[:, is_left]
        weights = weights.clip(max=1e12)
        return (weights / (weights.clip(max=self._cap) @ self._shares)[:, None])[None]

    def _next_means(self, count: int) -> Array:
        return self._of_scores(count)[0][:, self._is_spread]

    def _sds(self, means: Array) -> Array:
        """Returns (draws, rows). A draw's residuals have the right spread, and those of their mean are too small."""
        variances = mean_of(((self._scores - means) / self._spread).T ** 2, self._own_shares)
        return np.sqrt(variances.clip(min=1e-6))[:, None] * self._spread

    def _mixture(self, means: Array) -> PerRow:
        """Returns the chance of each row's interval, when the covariates are those of a random row."""
        rows = np.linspace(0, means.shape[1] - 1, MIXED_ROWS).astype(int)
        draws, shares = np.arange(MIXED_ROWS) % len(means), self._own_shares[rows] / self._own_shares[rows].sum()
        below = ndtr((GRID[:, None] - means[draws, rows]) / self._sds(means)[draws, rows]) @ shares
        return (np.interp(self._upper, GRID, below, 0, 1) - np.interp(self._lower, GRID, below, 0, 1)).clip(min=TINY)


def _limits(basis: DoseBasis, t: PerRow) -> tuple[PerRow, PerRow]:
    lower, upper = map(ndtri, basis.interval(t, without_heaps=True))
    return lower, upper


def _between(lower: Array, upper: Array) -> Array:
    """Returns a standard normal's chance of an interval, found on the side where it loses no digits."""
    side = np.where(lower > 0, -1.0, 1.0)
    return np.abs(ndtr(side * upper) - ndtr(side * lower)).clip(min=TINY)


def _mean_within(lower: PerRow, upper: PerRow) -> PerRow:
    """Returns the mean of a standard normal within an interval."""
    return (np.exp(-(lower**2) / 2) - np.exp(-(upper**2) / 2)) / np.sqrt(2 * np.pi) / _between(lower, upper)
