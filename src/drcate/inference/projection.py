"""Coefficients with their two-term covariance, and the normal inference that follows from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri, stdtrit

from drcate.core.arrays import Array, Covariance, Matrix, PerColumn, PerDrawAndRow, PerRow, batches
from drcate.core.errors import DrcateError

BAND_SIMULATIONS = 5000
NORMAL_DRAWS = 400


class WaldTest(NamedTuple):
    statistic: float
    df: int
    p_value: float


def wald_test(statistic: float, tested: int, df: float) -> WaldTest:
    """With clusters, `df` is finite and the statistic is Hotelling's. Too few of them give no p-value."""
    if not tested:
        return WaldTest(0.0, 0, 1.0)
    left = df - tested + 1
    p_value = chdtrc(tested, statistic) if math.isinf(df) else fdtrc(tested, left, statistic * left / (df * tested))
    return WaldTest(statistic, tested, float(p_value) if left > 0 else math.nan)


def wald_test_of_zero(estimates: PerColumn, covariance: Covariance, df: float) -> WaldTest:
    return wald_test(float(estimates @ np.linalg.pinv(covariance, hermitian=True) @ estimates), len(estimates), df)


def multiplier(alpha: float, df: float) -> float:
    """Returns the critical value of an interval, in SEs."""
    normal = normal_multiplier(alpha)
    return normal if math.isinf(df) else float(stdtrit(df, 1 - alpha / 2))


def normal_multiplier(alpha: float) -> float:
    if not isinstance(alpha, float | int | np.number):
        raise DrcateError(f"alpha is a number such as 0.05, and not {alpha!r}. Name any other option, as in target=...")
    if not 0 < alpha < 1:
        raise DrcateError(f"alpha must lie between 0 and 1, not {alpha}. Use 0.05 for a 95% interval.")
    return float(ndtri(1 - alpha / 2))


def weighted_fit(regressors: Matrix, values: Array, weights: PerRow | None) -> Array:
    if weights is None:
        return np.linalg.lstsq(regressors, values)[0]
    return np.linalg.lstsq(regressors * np.sqrt(weights)[:, None], (values.T * np.sqrt(weights)).T)[0]


@dataclass(frozen=True)
class Projection:
    """This is the regression of the scores on a basis whose first term is the intercept.

    With several columns of scores it holds the coefficients of each in turn, and their joint covariance. The methods
    that take `regressors`, the basis at some points, are for one column.
    """

    coefficients: PerColumn
    bootstrap_covariance: Covariance
    posterior_covariance: Covariance
    redrawn_resamples: int = 0
    unidentified_covariance: Covariance | float = 0.0
    df: float = math.inf  # of the t limits

    @classmethod
    def average(cls, folds: Sequence["Projection"]) -> "Projection":
        """Returns the mean of estimates from disjoint rows, which are taken as independent."""
        count = len(folds)
        return cls(
            np.mean([fold.coefficients for fold in folds], axis=0),
            np.sum([fold.bootstrap_covariance for fold in folds], axis=0) / count**2,
            np.sum([fold.posterior_covariance for fold in folds], axis=0) / count**2,
            sum(fold.redrawn_resamples for fold in folds),
            df=sum(fold.df for fold in folds),
        )

    @property
    def covariance(self) -> Covariance:
        return self.bootstrap_covariance + self.posterior_covariance + self.unidentified_covariance

    def combined(self, weights: Array) -> "Projection":
        """Returns the regression of a weighted sum of the columns, without any allowance for bias."""
        change = np.kron(weights, np.eye(len(self.coefficients) // len(weights)))
        bootstrap, posterior = change @ np.array([self.bootstrap_covariance, self.posterior_covariance]) @ change.T
        return Projection(change @ self.coefficients, bootstrap, posterior, self.redrawn_resamples, df=self.df)

    def allowing_for(self, biases: Array, noise: Matrix, regressors: Matrix, weights: PerRow | None) -> "Projection":
        """Widens the covariance for a standard normal multiple of each of `biases`, as (columns, rows, sources).

        It does so too for each row's `noise`, which is an sd of its weighted scores, as (columns, rows).
        """
        moves = np.vstack([weighted_fit(regressors, of_column, weights) for of_column in biases])
        weights = np.ones(len(regressors)) if weights is None else weights
        loadings, covariance = regressors @ np.linalg.pinv(regressors.T * weights @ regressors), moves @ moves.T
        for rows in batches(len(regressors), len(moves)):
            of_rows = (noise[:, None, rows] * loadings[rows].T).reshape(len(moves), -1)
            covariance += of_rows @ of_rows.T
        return replace(self, unidentified_covariance=covariance)

    def effect(self, regressors: Matrix) -> PerRow:
        return regressors @ self.coefficients

    def stderr(self, regressors: Matrix) -> PerRow:
        return np.linalg.norm(regressors @ self._covariance_root(), axis=1)

    def moments(self, regressors: Matrix) -> tuple[PerRow, PerRow]:
        return self.effect(regressors), self.stderr(regressors)

    def draws(self, regressors: Matrix) -> PerDrawAndRow:
        """Returns effects under normal draws of the coefficients, which are the same at every call."""
        normals = np.random.default_rng(0).standard_normal((NORMAL_DRAWS, len(self.coefficients)))
        return (self.coefficients + normals @ self._covariance_root()) @ regressors.T

    def band_multiplier(self, regressors: Matrix, alpha: float) -> float:
        """Returns how many SEs make intervals that hold at all these points at once (the sup-t band)."""
        return self.band_multipliers(regressors, np.array([alpha])).item()

    def band_multipliers(self, regressors: Matrix, alphas: Array) -> Array:
        pointwise = [multiplier(alpha, self.df) for alpha in alphas]
        loadings = regressors @ self._covariance_root()
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
        # A fixed stream makes the band a function of the fit alone.
        normals = np.random.default_rng(0).standard_normal((loadings.shape[1], BAND_SIMULATIONS))
        largest = np.zeros(BAND_SIMULATIONS)
        for points in batches(len(regressors), BAND_SIMULATIONS):
            largest = np.maximum(largest, np.abs(loadings[points] @ normals).max(axis=0))
        if math.isfinite(self.df):
            largest /= np.sqrt(np.random.default_rng(1).chisquare(self.df, BAND_SIMULATIONS) / self.df)
        return np.maximum(pointwise, np.quantile(largest, 1 - alphas))

    def heterogeneity_test(self) -> WaldTest:
        """Tests that every coefficient but the intercept is zero."""
        return self.test_of_zero(list(range(1, len(self.coefficients))))

    def test_of_zero(self, columns: list[int]) -> WaldTest:
        return wald_test_of_zero(self.coefficients[columns], self.covariance[np.ix_(columns, columns)], self.df)

    def _covariance_root(self) -> Array:
        # The symmetric root exists for a singular matrix too, and moves smoothly with it.
        values, vectors = np.linalg.eigh(self.covariance)
        return vectors * np.sqrt(values.clip(min=0)) @ vectors.T
