"""Draws of each row's weight: the density of its dose, over that density given its covariates.

The dose is replaced by its normal score, so its skew, its bounds and its unit play no part. That score is modelled as
normal, with a mean and a spread that depend on the covariates. A dose that many rows share is an interval of scores.
A mass at the lowest dose has a model of its own.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from drcate.checks.uneven_noise import relative_variance
from drcate.core.arrays import Array, PerRow
from drcate.core.doses import DoseBasis
from drcate.core.moments import mean_of
from drcate.core.sample import Sample
from drcate.nuisance.composed import with_response, worst_of
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.posterior import Posterior

FIRST_DRAWS = 40  # from which the spread is learnt, before those that are used
MIXED_ROWS = 1000  # that stand for all in the doses' own density
GRID = np.linspace(-6, 6, 241)
TINY = 1e-300

ModelOfMean = Callable[
    [Sample, str, int], Posterior
]  # from rows with their response, a name for a seed, and more draws


class DoseWeights:
    """`model_of_mean` gives posteriors at the rows of `at`. Once capped, the weights average 1."""

    def __init__(self, model_of_mean: ModelOfMean, train: Sample, at: Sample, cap: float) -> None:
        basis = train.coding
        assert isinstance(basis, DoseBasis)
        self._cap, self._shares = cap, at.design.shares(np.ones(len(at)))
        lowest = basis.values[0] if basis.has_jump else -np.inf
        self._mass, self._is_above = basis.shares[0] * basis.has_jump, at.t > lowest
        self._of_any = model_of_mean(with_response(train, train.t > lowest), "any", 0) if basis.has_jump else None
        above = train[train.t > lowest] if basis.has_jump else train
        self._of_scores = model_of_mean(
            with_response(above, _mean_within(*self._limits(basis, above.t))), "", FIRST_DRAWS
        )

        self._lower, self._upper = self._limits(basis, at.t[self._is_above])
        self._scores, self._own_shares = _mean_within(self._lower, self._upper), self._shares[self._is_above]
        means = self._next_means(FIRST_DRAWS)
        residual, x = self._scores - means.mean(axis=0), at.x[self._is_above]
        variance = relative_variance(residual, means.mean(axis=0)[:, None])
        self._spread = np.sqrt(variance * relative_variance(residual / np.sqrt(variance), x))
        self._marginal = self._mixture(means)

    def take(self, count: int) -> Array:
        means = self._next_means(count)
        sds = self._sds(means)
        weights = np.ones((count, len(self._is_above)))
        weights[:, self._is_above] = self._marginal / _between((self._lower - means) / sds, (self._upper - means) / sds)
        if self._of_any:
            (chance,) = self._of_any.take(count)
            weights *= np.where(self._is_above, 1 - self._mass, self._mass)
            weights /= np.where(self._is_above, chance, 1 - chance).clip(min=1e-12)
        weights = weights.clip(max=1e12)
        return (weights / (weights.clip(max=self._cap) @ self._shares)[:, None])[None]

    def diagnostics(self) -> Diagnostics:
        return worst_of([part for part in (self._of_scores, self._of_any) if part])

    def _limits(self, basis: DoseBasis, t: PerRow) -> tuple[PerRow, PerRow]:
        lower, upper = (ndtri(((share - self._mass) / (1 - self._mass)).clip(0, 1)) for share in basis.interval(t))
        return lower, upper

    def _next_means(self, count: int) -> Array:
        return self._of_scores.take(count)[0][:, self._is_above]

    def _sds(self, means: Array) -> Array:
        """(draws, rows). A draw's own residuals have the right spread, where those of their mean are too small."""
        variances = mean_of(((self._scores - means) / self._spread).T ** 2, self._own_shares)
        return np.sqrt(variances.clip(min=1e-6))[:, None] * self._spread

    def _mixture(self, means: Array) -> PerRow:
        """The chance of each row's interval under the model, when the covariates are those of a random row."""
        rows = np.linspace(0, means.shape[1] - 1, MIXED_ROWS).astype(int)
        draws, shares = np.arange(MIXED_ROWS) % len(means), self._own_shares[rows] / self._own_shares[rows].sum()
        below = ndtr((GRID[:, None] - means[draws, rows]) / self._sds(means)[draws, rows]) @ shares
        return (np.interp(self._upper, GRID, below, 0, 1) - np.interp(self._lower, GRID, below, 0, 1)).clip(min=TINY)


def _between(lower: Array, upper: Array) -> Array:
    """A standard normal's chance, found on the side where it loses no digits."""
    side = np.where(lower > 0, -1.0, 1.0)
    return np.abs(ndtr(side * upper) - ndtr(side * lower)).clip(min=TINY)


def _mean_within(lower: PerRow, upper: PerRow) -> PerRow:
    """Of a standard normal."""
    return (np.exp(-(lower**2) / 2) - np.exp(-(upper**2) / 2)) / np.sqrt(2 * np.pi) / _between(lower, upper)
