"""Designs of censored times, and fits that are wrong on purpose."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, ndtr, pdtrc

from drcate import BayesianDRLearner
from drcate.estimator.fitting.assembly import assemble_fit
from drcate.estimator.fitting.fitted_models import ROLES, FittedModels
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.kinds.choosing import make_recipe
from drcate.inference.outcomes.censored import RestrictedMean
from drcate.inputs.data import prepare
from drcate.inputs.follow_up import FollowUpColumns

COVARIATES = 15


def complete_rows(sample, at, rng):
    """This is the default fit, on the rows that have an outcome."""
    seen = ~np.isnan(sample.y)
    fit = BayesianDRLearner(seed=int(rng.integers(2**31))).fit(
        y=sample.y[seen], t=sample.t[seen], X=sample.x[seen], V=[]
    )
    return {"ate": fit.ate(), "ate_stderr": fit.ate_stderr()}


def blind(sample, at, rng, models):
    """This is the default's average effect, but these models of a censored time see no covariates."""

    class Blind(RestrictedMean):
        def training_sample(self, model, sample):
            train = super().training_sample(model, sample)
            return replace(train, x=train.x[:, :0], v=train.x[:, :0]) if model in models else train

    data = prepare(sample.y, sample.t, sample.x, [], None, follow_up=FollowUpColumns(sample.event, sample.horizon))
    recipe = make_recipe(data, FitSettings(seed=int(rng.integers(2**31))), dict.fromkeys(ROLES, "auto"))
    right, marginal = recipe.outcome, recipe.outcome.marginal_thresholds(data.sample, sample.horizon)
    thresholds = right.thresholds | {model: marginal[model] for model in models}
    recipe = replace(recipe, outcome=Blind(right.clip, right.horizon, right.time, thresholds))
    ate, stderr = assemble_fit(data.sample, recipe, FittedModels(recipe, data.sample)).fit.average
    return {"ate": ate, "ate_stderr": stderr}


def cui(n, rng, design):
    """These are the four of Cui, Kosorok, Sverdrup, Wager and Zhu (2023), and one that censors most of its rows."""
    x = rng.random((n, COVARIATES))
    x1, x2, x3 = x.T[:3]
    propensity = expit(x1) * expit(x2) if design == "fourth" else (1 + 20 * x1 * (1 - x1) ** 3) / 4
    t = rng.random(n) < propensity
    horizon, time, lost, mean = DESIGNS[design](x1, x2, x3, t, rng)
    seen = {"y": np.minimum(time, lost), "event": time <= lost, "horizon": horizon}
    return {"x": x, "t": t, "effect": mean(1) - mean(0)} | seen


def _lognormal(x1, x2, x3, t, rng):
    low, root, horizon = x1 < 0.5, np.sqrt(x2), 1.5

    def centre(t):
        return -1.85 - 0.8 * low + 0.7 * root + 0.2 * x3 + (0.7 - 0.4 * low - 0.4 * root) * t

    def mean(t):
        z = np.log(horizon) - centre(t)
        return np.exp(centre(t) + 0.5) * ndtr(z - 1) + horizon * ndtr(-z)

    rate = np.exp(-1.75 - 0.5 * root + 0.2 * x3 + (1.15 + 0.5 * low - 0.3 * root) * t)
    return horizon, rng.lognormal(centre(t)), np.sqrt(rng.exponential(1 / rate)), mean


def _weibull(x1, x2, x3, t, rng):
    horizon = 2

    def rate(t):
        return np.exp(x1 + (x2 - 0.5) * t)

    def mean(t):
        hazard = rate(t) * np.sqrt(horizon)
        return 2 * (1 - (1 + hazard) * np.exp(-hazard)) / rate(t) ** 2

    return horizon, rng.exponential(1 / rate(t)) ** 2, rng.uniform(0, 3, len(t)), mean


def _poisson(horizon, rate, of_censoring):
    def design(x1, x2, x3, t, rng):
        def mean(t):
            return pdtrc(np.arange(horizon)[:, None], rate(x1, x2, x3, t)).sum(axis=0)

        return horizon, rng.poisson(rate(x1, x2, x3, t)), rng.poisson(of_censoring(x2, x3)), mean

    return design


def _third(level):
    return lambda x1, x2, x3, t: x2**2 + x3 + level + 2 * (np.sqrt(x1) - 0.3) * t


def _fourth(x1, x2, x3, t):
    return x2 + x3 + np.maximum(0, x1 - 0.3) * t


DESIGNS = {
    "first": _lognormal,
    "second": _weibull,
    "third": _poisson(15, _third(6), lambda x2, x3: 12 + np.logaddexp(0, x3)),
    "fourth": _poisson(3, _fourth, lambda x2, x3: 1 + np.logaddexp(0, x3)),
    "hard": _poisson(6, _third(7), lambda x2, x3: 3 + np.logaddexp(0, 2 * x2 + x3)),
}
