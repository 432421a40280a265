"""Bayesian GLMs, by the programs in stan/ or, for a binary response, by independence Metropolis.

Both start from a normal approximation that is made here, and both leave the posterior exact. Stan samples in
coordinates whitened by it, so a short warm-up and short trajectories do. Metropolis proposes from it, since in large
samples it is nearly right.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, log_ndtr

from drcate.core.arrays import Array, Matrix, PerRow, batches
from drcate.core.moments import scaled_rows, size_of
from drcate.core.orthogonal import LONG, triangle_of
from drcate.core.sample import Points, Sample
from drcate.core.threads import stop_if_asked
from drcate.nuisance.posterior import Diagnostics, Role
from drcate.nuisance.regression import CoefficientDraws, LinearPosterior, Regression
from drcate.nuisance.stan import run_stan

if TYPE_CHECKING:
    from drcate.nuisance.models import Glm

APPROXIMATION_STEPS = 12
SETTLED = 1e-4  # a step of Newton's method, after which the error is about its square
LOGIT_PER_PROBIT = 1.7
METROPOLIS_ROWS = 2000  # with fewer, Stan takes about a second
LEAST_ACCEPTANCE = 0.6

PROPOSAL_DF = 100  # Student's t: its tails are heavier than the posterior's, so that the chain cannot stick out there
BURN_IN = 20
PROPOSALS_AT_ONCE = 100


def posterior(model: "Glm", role: Role, train: Sample, at: Points, draws: int, seed: int) -> LinearPosterior:
    """Returns the posterior. A continuous outcome always runs on Stan, whose cost then does not grow with the rows."""
    regression = Regression(role, train)
    is_large = len(train) >= METROPOLIS_ROWS
    if regression.binary and (model.sampler == "metropolis" or (model.sampler == "auto" and is_large)):
        chain = Metropolis(model, regression, draws, seed)
        if model.sampler == "metropolis" or chain.acceptance >= LEAST_ACCEPTANCE:
            return LinearPosterior(regression, chain, model.link, at, "Metropolis")
    return LinearPosterior(regression, draw_coefficients(model, regression, draws, seed), model.link, at, "Stan")


def draw_coefficients(model: "Glm", regression: Regression, draws: int, seed: int) -> CoefficientDraws:
    regressors, y, copies = regression.training_regressors(), regression.response, regression.copies
    prior_scale = _prior_scales(model, regressors)
    if regression.binary:
        program, data = "binary_glm", _binary_data(regressors, y, prior_scale, model.link == "probit", copies)
    else:
        program, data = "gaussian_glm", _gaussian_data(regressors, y, prior_scale, copies)
    data |= {"K": regressors.shape[1], "prior_scale": prior_scale}
    chains, divergences = run_stan(program, data, model, draws, seed)
    coefficients = chains.reshape(-1, regressors.shape[1])[:draws].astype(np.float32)
    return CoefficientDraws(coefficients, Diagnostics.of(chains, divergences))


def _prior_scales(model: "Glm", regressors: Array) -> Array:
    return np.append(model.intercept_prior_scale, np.full(regressors.shape[1] - 1, model.prior_scale))


def _binary_data(regressors: Array, y: Array, prior_scale: Array, probit: bool, copies: Array | None) -> dict[str, Any]:
    normal = _logit_approximation(regressors * LOGIT_PER_PROBIT if probit else regressors, y, prior_scale, copies)
    rows = {"N": len(y), "X": regressors, "y": y.astype(int), "copies": np.ones(len(y)) if copies is None else copies}
    return rows | {"probit": int(probit), "is_weighted": int(copies is not None)} | normal


def _gaussian_data(regressors: Array, response: Array, prior_scale: Array, copies: Array | None) -> dict[str, Any]:
    rows, columns = size_of(len(regressors), copies), regressors.shape[1]
    triangle = triangle_of(scaled_rows(np.column_stack([regressors, response]), copies))
    x, y = triangle[:, :-1], triangle[:, -1]
    center, variance = np.zeros(columns), 0.25
    for _ in range(APPROXIMATION_STEPS):
        covariance = np.linalg.inv(x.T @ x / variance + np.diag(_cauchy_precision(center, prior_scale)))
        center = covariance @ x.T @ y / variance
        variance = (np.sum((y - x @ center) ** 2) + np.sum(x @ covariance * x) + 2e-6) / rows
    return {
        "N": rows,
        "M": len(triangle),
        "R": x,
        "r": y,
        "log_variance_center": np.log(variance),
        "log_variance_scale": np.sqrt(2 / max(2, rows - columns)),
    } | _whitening(center, np.linalg.inv(covariance))


def _logit_approximation(regressors: Array, y: Array, prior_scale: Array, copies: Array | None) -> dict[str, Array]:
    center, counts = np.zeros(regressors.shape[1]), np.ones(len(y)) if copies is None else copies
    for _ in range(APPROXIMATION_STEPS):
        fitted = expit(regressors @ center)
        prior = _cauchy_precision(center, prior_scale)
        precision = (regressors.T * (counts * fitted * (1 - fitted))) @ regressors + np.diag(prior)
        center += (step := np.linalg.solve(precision, regressors.T @ (counts * (y - fitted)) - prior * center))
        if len(y) >= LONG and np.abs(step).max() < SETTLED:
            break
    return _whitening(center, precision)


def _probit_approximation(regressors: Array, y: Array, prior_scale: Array, copies: Array | None) -> dict[str, Array]:
    """Returns the normal at the mode. A stretched logit is near enough for Stan, but not for proposals."""
    signs, center, counts = 2 * y - 1, np.zeros(regressors.shape[1]), 1 if copies is None else copies
    for _ in range(APPROXIMATION_STEPS):
        margins = signs * (regressors @ center)
        hazard = np.exp(-(margins**2) / 2 - log_ndtr(margins)) / np.sqrt(2 * np.pi)
        prior = _cauchy_precision(center, prior_scale)
        precision = (regressors.T * (counts * hazard * (hazard + margins))) @ regressors + np.diag(prior)
        center += np.linalg.solve(precision, regressors.T @ (counts * signs * hazard) - prior * center)
    return _whitening(center, precision)


def _cauchy_precision(center: Array, scale: Array) -> Array:
    """Returns the precision of the normal whose log density has the Cauchy's slope at `center`."""
    return 2 / (scale**2 + center**2)


def _whitening(center: Array, precision: Array) -> dict[str, Array]:
    return {"center": center, "factor": np.linalg.inv(np.linalg.cholesky(precision)).T}


class Metropolis:
    """This chain judges proposals only as draws are taken. `acceptance` is the share of its first that it took."""

    def __init__(self, model: "Glm", regression: Regression, draws: int, seed: int) -> None:
        regressors, y, copies = regression.training_regressors(), regression.response, regression.copies
        prior_scale, probit = _prior_scales(model, regressors), model.link == "probit"
        normal = (_probit_approximation if probit else _logit_approximation)(regressors, y, prior_scale, copies)
        center, factor = normal["center"], normal["factor"]
        rng, count = np.random.default_rng(seed), BURN_IN + max(draws, PROPOSALS_AT_ONCE)
        steps = rng.standard_normal((count, len(center)))
        steps /= np.sqrt(rng.chisquare(PROPOSAL_DF, (count, 1)) / PROPOSAL_DF)
        self._proposals, self._thresholds = center + steps @ factor.T, -rng.standard_exponential(count)
        self._log_weights = (PROPOSAL_DF + len(center)) / 2 * np.log1p(np.sum(steps**2, axis=1) / PROPOSAL_DF)
        self._log_weights -= np.log1p((self._proposals / prior_scale) ** 2).sum(axis=1)
        self._signed, self._probit, self._copies = regressors * (2 * y - 1)[:, None], probit, copies
        self._states: list[int] = []
        self._taken = BURN_IN
        self._advance()
        self.acceptance = len(set(self._states)) / len(self._states)

    @property
    def used(self) -> Array:
        return np.ones(self._proposals.shape[1], bool)

    def take(self, count: int) -> Matrix:
        start, self._taken = self._taken, min(self._taken + count, len(self._proposals))
        while len(self._states) < self._taken:
            self._advance()
        return self._proposals[self._states[start : self._taken]].astype(np.float32)

    def diagnostics(self) -> Diagnostics:
        return Diagnostics.of(self._proposals[self._states[BURN_IN:]][None])

    def _advance(self) -> None:
        states, weights = self._states, self._log_weights
        part = range(len(states), min(len(states) + PROPOSALS_AT_ONCE, len(weights)))
        weights[part] += _log_likelihoods(self._proposals[part], self._signed, self._probit, self._copies)
        for k in part:
            current = weights[states[-1]] if states else -math.inf
            states.append(k if weights[k] - current > self._thresholds[k] else states[-1])


def _log_likelihoods(coefficients: Matrix, signed: Matrix, probit: bool, copies: PerRow | None) -> Array:
    def summed(terms: Matrix, rows: slice) -> Array:
        return terms.sum(axis=0, dtype=np.float64) if copies is None else copies[rows] @ terms

    total = np.zeros(len(coefficients))
    for rows in batches(len(signed), 8 * len(coefficients)):  # small enough to stay in the cache
        stop_if_asked()
        margins = signed[rows] @ coefficients.T
        if probit:
            total += summed(log_ndtr(margins), rows)
        else:
            # float32 is several times quicker here, and each term is right to 1e-7.
            curved = np.log(1 + np.exp(-np.abs(margins, dtype=np.float32)))
            total += summed(np.minimum(margins, 0), rows) - summed(curved, rows)
    return total
