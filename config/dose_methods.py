"""Other estimators of a population's dose-response curve. Each gives it at the points' doses, `at.t`."""

from dataclasses import replace

import numpy as np
from scipy.stats import norm
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.model_selection import KFold
from sklearn.preprocessing import PolynomialFeatures

import drcate
from drcate.core.doses import DoseBasis

GRID = 40
BANDWIDTHS = np.geomspace(0.1, 2, 12)  # in sds of the dose


def outcome_alone(sample, at, rng, draws=1000):
    """drcate's own outcome model, averaged over a Bayesian bootstrap of the rows."""
    basis = DoseBasis.of(sample.t, sample.design)
    sample = replace(sample, coding=basis)
    posterior = drcate.AdditiveBcf().posterior("outcome", sample, sample, draws, rng.integers(2**31))
    shares = rng.dirichlet(np.ones(len(sample)), draws)
    curves = basis(at.t) @ np.einsum("adr,dr->ad", posterior.take(draws), shares)
    return curves.mean(axis=1), curves.std(axis=1)


def cubic_dml(sample, at, rng):
    """EconML's LinearDML, with a cubic in the dose. Its curve is the mean outcome plus the mean effect of the move."""
    from econml.dml import LinearDML

    def scaled(t):
        return (t - sample.t.mean()) / sample.t.std()

    cubic = PolynomialFeatures(3, include_bias=False)
    learner = LinearDML(treatment_featurizer=cubic, random_state=rng.integers(2**31))
    learner.fit(sample.y, scaled(sample.t)[:, None], W=sample.x)
    own, wanted = (cubic.fit_transform(scaled(t)[:, None]) for t in (sample.t, at.t))
    moves, covariance = wanted - own.mean(axis=0), learner.model_final_._param_var
    rest = sample.y - own @ learner.intercept_
    variances = np.einsum("ij,jk,ik->i", moves, covariance, moves) + rest.var() / len(rest)
    return sample.y.mean() + moves @ learner.intercept_, np.sqrt(variances)


def kernel(sample, at, rng):
    """Kennedy, Ma, McHugh and Small (2017): a local linear regression of pseudo-outcomes, with boosted nuisances."""
    t, pseudo = sample.t, _pseudo_outcomes(sample, rng)

    def left_out_error(bandwidth):
        weights = _local_linear(t, t, bandwidth)
        return np.mean(((pseudo - weights @ pseudo) / (1 - np.diag(weights)).clip(min=1e-6)) ** 2)

    bandwidth = min(BANDWIDTHS * t.std(), key=left_out_error)
    weights, residuals = _local_linear(t, at.t, bandwidth), pseudo - _local_linear(t, t, bandwidth) @ pseudo
    return weights @ pseudo, np.sqrt(weights**2 @ residuals**2)


def _local_linear(t, doses, bandwidth):
    """The weight of each row in the fit at each dose."""
    distances = (t - doses[:, None]) / bandwidth
    near = np.exp(-(distances**2) / 2)
    first, second = (np.sum(near * distances**k, axis=1, keepdims=True) for k in (1, 2))
    weights = near * (second + 1e-9 - first * distances)
    return weights / weights.sum(axis=1, keepdims=True)


def _pseudo_outcomes(sample, rng):
    x, t, y = sample.x, sample.t, sample.y
    grid, pseudo = np.unique(np.quantile(t, np.linspace(0, 1, GRID))), np.empty(len(t))

    def boosted(features, response):
        model = GradientBoostingRegressor(learning_rate=0.05, n_estimators=300, subsample=0.5, n_iter_no_change=20)
        return model.set_params(random_state=rng.integers(2**31)).fit(features, response)

    for train, test in KFold(5, shuffle=True, random_state=rng.integers(2**31)).split(x):
        outcome = boosted(np.column_stack([t, x])[train], y[train])
        curve = [outcome.predict(np.column_stack([np.full(len(t), dose), x])).mean() for dose in grid]
        centre = boosted(x[train], t[train]).predict(x)
        spread = np.sqrt(boosted(x[train], (t - centre)[train] ** 2).predict(x).clip(min=t.var() / 20))
        # The density of the standardised residuals, by a kernel.
        errors, places = ((t - centre) / spread)[train], np.linspace(-8, 8, 400)
        density = norm.pdf(places[:, None], errors, 1.06 * errors.std() * len(errors) ** -0.2).mean(axis=1)
        given = np.interp((t[test, None] - centre) / spread, places, density) / spread
        ratios = given.mean(axis=1) / given[np.arange(len(test)), test].clip(min=1e-12)
        residuals = (y - outcome.predict(np.column_stack([t, x])))[test]
        pseudo[test] = ratios.clip(max=20) * residuals + np.interp(t[test], grid, curve)
    return pseudo
