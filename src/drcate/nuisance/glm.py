"""Bayesian GLMs: prepares the data of the programs in stan/ and runs them.

Each program samples its parameters in coordinates whitened by a normal approximation that is made here.
That leaves the posterior exact, and lets a short warm-up and short trajectories do.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from drcate.core.arrays import Array
from drcate.core.sample import Points, Sample
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.posterior import Role
from drcate.nuisance.regression import CoefficientDraws, LinearPosterior, Regression
from drcate.nuisance.stan import run_stan

if TYPE_CHECKING:
    from drcate.nuisance.models import Glm

APPROXIMATION_STEPS = 12
LOGIT_PER_PROBIT = 1.7


def posterior(model: "Glm", role: Role, train: Sample, at: Points, draws: int, seed: int) -> LinearPosterior:
    regression = Regression(role, train)
    return LinearPosterior(regression, draw_coefficients(model, regression, draws, seed), model.link, at)


def draw_coefficients(model: "Glm", regression: Regression, draws: int, seed: int) -> CoefficientDraws:
    design, response = regression.training_design(), regression.response
    prior_scale = np.full(design.shape[1], model.prior_scale)
    prior_scale[0] = model.intercept_prior_scale
    if regression.binary:
        program, data = "binary_glm", _binary_data(design, response, prior_scale, model.link == "probit")
    else:
        program, data = "gaussian_glm", _gaussian_data(design, response, prior_scale)
    data |= {"N": design.shape[0], "K": design.shape[1], "prior_scale": prior_scale}
    chains, divergences = run_stan(program, data, model, draws, seed)
    coefficients = chains.reshape(-1, design.shape[1])[:draws].astype(np.float32)
    return CoefficientDraws(coefficients, Diagnostics.of(chains, divergences))


def _binary_data(design: Array, response: Array, prior_scale: Array, probit: bool) -> dict[str, Any]:
    stretched = design * LOGIT_PER_PROBIT if probit else design
    center = np.zeros(design.shape[1])
    for _ in range(APPROXIMATION_STEPS):
        fitted = expit(stretched @ center)
        prior = _cauchy_precision(center, prior_scale)
        precision = (stretched.T * (fitted * (1 - fitted))) @ stretched + np.diag(prior)
        center += np.linalg.solve(precision, stretched.T @ (response - fitted) - prior * center)
    return {"X": design, "y": response.astype(int), "probit": int(probit)} | _whitening(center, precision)


def _gaussian_data(design: Array, response: Array, prior_scale: Array) -> dict[str, Any]:
    rows, columns = design.shape
    triangle = np.asarray(np.linalg.qr(np.column_stack([design, response]), mode="r"))
    x, y = triangle[:, :-1], triangle[:, -1]
    center, variance = np.zeros(columns), 0.25
    for _ in range(APPROXIMATION_STEPS):
        covariance = np.linalg.inv(x.T @ x / variance + np.diag(_cauchy_precision(center, prior_scale)))
        center = covariance @ x.T @ y / variance
        variance = (np.sum((y - x @ center) ** 2) + np.sum(x @ covariance * x) + 2e-6) / rows
    return {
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
