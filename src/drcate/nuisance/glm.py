"""Bayesian GLMs: prepares the data of the programs in stan/ and runs them.

Each program samples its parameters in coordinates whitened by a normal approximation that is made here.
That leaves the posterior exact, and lets a short warm-up and short trajectories do.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, log_ndtr

from drcate.core.arrays import Array
from drcate.core.moments import scaled_rows, size_of
from drcate.core.orthogonal import LONG, triangle_of
from drcate.core.sample import Points, Sample
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.metropolis import Metropolis
from drcate.nuisance.posterior import Role
from drcate.nuisance.regression import CoefficientDraws, LinearPosterior, Regression
from drcate.nuisance.stan import run_stan

if TYPE_CHECKING:
    from drcate.nuisance.models import Glm

APPROXIMATION_STEPS = 12
SETTLED = 1e-4  # a step of Newton's method, after which the error is about its square
LOGIT_PER_PROBIT = 1.7
METROPOLIS_ROWS = 2000  # with fewer, Stan takes about a second
LEAST_ACCEPTANCE = 0.6


def posterior(model: "Glm", role: Role, train: Sample, at: Points, draws: int, seed: int) -> LinearPosterior:
    regression = Regression(role, train)
    by_metropolis = _by_metropolis(model, regression, draws, seed)
    found = LinearPosterior(
        regression, by_metropolis or draw_coefficients(model, regression, draws, seed), model.link, at
    )
    found.sampler = "Metropolis" if by_metropolis else "Stan"
    return found


def _by_metropolis(model: "Glm", regression: Regression, draws: int, seed: int) -> Metropolis | None:
    """None where Stan is to run. A continuous outcome always is: its program's cost does not grow with the rows."""
    is_large = len(regression.response) >= METROPOLIS_ROWS
    if not regression.binary or model.sampler == "stan" or (model.sampler == "auto" and not is_large):
        return None
    regressors, y, probit = regression.training_design(), regression.response, model.link == "probit"
    prior_scale, copies = _prior_scales(model, regressors), regression.copies
    if probit:
        rough = _probit_mode(regressors, y, prior_scale, copies)
    else:
        rough = _binary_data(regressors, y, prior_scale, probit, copies)
    chain = Metropolis(regressors, y, probit, prior_scale, rough["center"], rough["factor"], draws, seed, copies)
    return chain if model.sampler == "metropolis" or chain.acceptance >= LEAST_ACCEPTANCE else None


def _prior_scales(model: "Glm", regressors: Array) -> Array:
    return np.append(model.intercept_prior_scale, np.full(regressors.shape[1] - 1, model.prior_scale))


def _probit_mode(regressors: Array, y: Array, prior_scale: Array, copies: Array | None) -> dict[str, Array]:
    """A stretched logit is near enough for Stan, but not for proposals."""
    signs, center, counts = 2 * y - 1, np.zeros(regressors.shape[1]), 1 if copies is None else copies
    for _ in range(APPROXIMATION_STEPS):
        margins = signs * (regressors @ center)
        hazard = np.exp(-(margins**2) / 2 - log_ndtr(margins)) / np.sqrt(2 * np.pi)
        prior = _cauchy_precision(center, prior_scale)
        precision = (regressors.T * (counts * hazard * (hazard + margins))) @ regressors + np.diag(prior)
        center += np.linalg.solve(precision, regressors.T @ (counts * signs * hazard) - prior * center)
    return _whitening(center, precision)


def draw_coefficients(model: "Glm", regression: Regression, draws: int, seed: int) -> CoefficientDraws:
    regressors, response = regression.training_design(), regression.response
    prior_scale = _prior_scales(model, regressors)
    if regression.binary:
        program, data = (
            "binary_glm",
            _binary_data(regressors, response, prior_scale, model.link == "probit", regression.copies),
        )
    else:
        program, data = "gaussian_glm", _gaussian_data(regressors, response, prior_scale, regression.copies)
    data |= {"K": regressors.shape[1], "prior_scale": prior_scale}
    chains, divergences = run_stan(program, data, model, draws, seed)
    coefficients = chains.reshape(-1, regressors.shape[1])[:draws].astype(np.float32)
    return CoefficientDraws(coefficients, Diagnostics.of(chains, divergences))


def _binary_data(
    regressors: Array, response: Array, prior_scale: Array, probit: bool, copies: Array | None
) -> dict[str, Any]:
    stretched = regressors * LOGIT_PER_PROBIT if probit else regressors
    center, counts = np.zeros(regressors.shape[1]), np.ones(len(response)) if copies is None else copies
    for _ in range(APPROXIMATION_STEPS):
        fitted = expit(stretched @ center)
        prior = _cauchy_precision(center, prior_scale)
        precision = (stretched.T * (counts * fitted * (1 - fitted))) @ stretched + np.diag(prior)
        center += (step := np.linalg.solve(precision, stretched.T @ (counts * (response - fitted)) - prior * center))
        if len(response) >= LONG and np.abs(step).max() < SETTLED:
            break
    rows = {"N": len(response), "X": regressors, "y": response.astype(int), "copies": counts}
    return rows | {"probit": int(probit), "is_weighted": int(copies is not None)} | _whitening(center, precision)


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


def _cauchy_precision(center: Array, scale: Array) -> Array:
    """The precision of the normal whose log density has the Cauchy's slope at `center`."""
    return 2 / (scale**2 + center**2)


def _whitening(center: Array, precision: Array) -> dict[str, Array]:
    return {"center": center, "factor": np.linalg.inv(np.linalg.cholesky(precision)).T}
