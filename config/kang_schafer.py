"""The design of Kang and Schafer (2007), and three estimators of its mean."""

import numpy as np
from scipy.special import expit

COLUMNS = {"right": slice(0, 4), "wrong": slice(4, 8)}


def draw(n, rng):
    """The outcome is seen only where t is 1. It is 0 elsewhere, so its population mean is the average effect."""
    z1, z2, z3, z4 = rng.standard_normal((4, n))
    mean, chance = 210 + 27.4 * z1 + 13.7 * (z2 + z3 + z4), expit(-z1 + 0.5 * z2 - 0.25 * z3 - 0.1 * z4)
    distorted = np.exp(z1 / 2), z2 / (1 + np.exp(z1)) + 10, (z1 * z3 / 25 + 0.6) ** 3, (z2 + z4 + 20) ** 2
    x, t = np.column_stack([z1, z2, z3, z4, *distorted]), rng.random(n) < chance
    return {"x": x, "t": t, "y": t * (mean + rng.standard_normal(n)), "effect": mean, "propensity": chance, "ate": 210}


def regression(sample, at, rng, outcome):
    return {"ate": _predicted(sample, outcome).mean()}


def oracle_weighting(sample, at, rng):
    weights = sample.t / sample.truth.propensity
    mean = np.average(sample.y, weights=weights)
    return {"ate": mean, "ate_stderr": np.linalg.norm(weights * (sample.y - mean)) / weights.sum()}


def doubly_robust(sample, at, rng, outcome, propensity, clip=0.0):
    predicted = _predicted(sample, outcome)
    scores = predicted + sample.t * (sample.y - predicted) / _chance(sample, propensity).clip(min=clip)
    return {"ate": scores.mean(), "ate_stderr": scores.std(ddof=1) / np.sqrt(len(scores))}


def _regressors(sample, model):
    return np.column_stack([np.ones(len(sample)), sample.x[:, COLUMNS[model]]])


def _predicted(sample, model):
    x, seen = _regressors(sample, model), sample.t == 1
    return x @ np.linalg.lstsq(x[seen], sample.y[seen])[0]


def _chance(sample, model):
    """A logistic regression, by Newton's method."""
    x, logits = _regressors(sample, model), np.zeros(len(sample))
    for _ in range(12):
        chance = expit(logits)
        logits += x @ np.linalg.solve(x.T * (chance * (1 - chance)) @ x, x.T @ (sample.t - chance))
    return expit(logits)
