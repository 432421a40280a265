"""Every sampler's row weights, against repeated rows and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from monte_carlo import assert_means
from scipy.special import expit, log_ndtr

from drcate.core.sample import Points, Sample
from drcate.nuisance.models import AdditiveBcf, Bart, Glm, SpikeSlab
from drcate.nuisance.spike_slab import Prior, run_chain, start_chain

ROWS, DRAWS = 240, 1600
RNG = np.random.default_rng(0)
X, T = 1.0 * RNG.integers(4, size=(ROWS, 2)), 1.0 * RNG.integers(2, size=ROWS)
Y = 0.5 * X[:, 0] + T + RNG.normal(size=ROWS)
AT = Points(X[:30], X[:30])

MODELS = {
    "stan logit": Glm(sampler="stan"),
    "stan probit": Glm(sampler="stan", link="probit"),
    "metropolis logit": Glm(sampler="metropolis"),
    "metropolis probit": Glm(sampler="metropolis", link="probit"),
    "spike and slab": SpikeSlab(thin=4),
    "bart": Bart(trees=30, thin=4),
    "additive": AdditiveBcf(interactions=False, thin=2),
}


def moments(model, sample):
    draws = model.posterior("outcome", sample, AT, DRAWS, 0).take(DRAWS)
    return draws.mean(axis=1), draws.std(axis=1)


CONTINUOUS = ("stan logit", "spike and slab", "bart", "additive")  # the link and the sampler are for a binary response


@pytest.mark.parametrize(
    ("name", "binary"), [*((name, True) for name in MODELS), *((name, False) for name in CONTINUOUS)]
)
def test_whole_weights_give_the_posterior_of_repeated_rows(name, binary):
    sample = Sample(X, X, T, 1.0 * (Y > 1.2) if binary else Y)
    copies = np.where(0.5 * X[:, 0] + T < Y, 4, 1)
    mean, sd = moments(MODELS[name], sample[np.arange(ROWS).repeat(copies)])
    weighted_mean, weighted_sd = moments(MODELS[name], replace(sample, copies=1.0 * copies))
    unweighted_mean, _ = moments(MODELS[name], sample)
    assert np.mean(np.abs(weighted_mean - mean) / sd) < 0.3 < 2 < np.mean(np.abs(unweighted_mean - mean) / sd)
    assert weighted_sd.mean() == pytest.approx(sd.mean(), rel=0.15)


def test_a_linear_model_gives_weighted_least_squares():
    copies = np.random.default_rng(1).gamma(2, 0.7, ROWS)
    mean, sd = moments(Glm(prior_scale=100), Sample(X, X, T, Y, copies=copies))

    def regressors(x, t):
        return np.column_stack([np.ones(len(x)), x, t * np.ones(len(x)), np.reshape(t, (-1, 1)) * x])

    train, at = regressors(X, T), np.array([regressors(AT.x, arm) for arm in (0, 1)])
    inverse = np.linalg.inv(train.T * copies @ train)
    coefficients = inverse @ train.T @ (copies * Y)
    variance = copies @ (Y - train @ coefficients) ** 2 / (copies.sum() - train.shape[1] - 2)
    np.testing.assert_allclose(sd, np.sqrt(variance * np.sum(at @ inverse * at, axis=2)), rtol=0.08)
    assert np.abs((mean - at @ coefficients) / sd).max() < 0.15


@pytest.mark.parametrize("scale", [0.2, 1.7])
def test_fractions_of_a_row_give_the_weighted_probit_posterior(scale):
    """The exact posterior is found by quadrature, for an intercept alone."""
    rng = np.random.default_rng(2)
    y = 1.0 * (rng.random(400) < 0.3)
    copies, grid = scale * rng.uniform(0.2, 1.8, 400) * (1 + y), np.linspace(-2, 2, 4001)
    log_density = copies @ log_ndtr(np.outer(2 * y - 1, grid)) - grid**2 / 200
    density = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=density)
    kept = np.empty((8000, 1), np.float32)
    run_chain(start_chain(np.ones((400, 1)), y, True, copies), Prior(1, 1.0, 1.0, 1.0), 50, 1, kept, rng)
    assert_means(np.column_stack([kept, (kept - mean) ** 2]), [mean, np.average((grid - mean) ** 2, weights=density)])


@pytest.mark.parametrize("model", [Bart(trees=20), AdditiveBcf(interactions=False)])
def test_the_levels_of_a_large_factor_get_their_weighted_means(model):
    rng, level = np.random.default_rng(3), np.arange(1200) % 12
    x, t = 1.0 * (level[:, None] == np.arange(1, 12)), 1.0 * (rng.random(1200) < 0.5)
    y = 0.2 * level + rng.normal(size=1200)
    copies = 2 * expit((y - 0.2 * level) * np.where(level % 2, 3, -3))
    sample = Sample(x, x, t, y, (range(11),), copies=copies)
    fit = model.posterior("outcome", sample, sample, 200, 0).take(200).mean(axis=(0, 1))
    np.testing.assert_allclose(fit[:12], np.bincount(level, copies * y) / np.bincount(level, copies), atol=0.12)
    np.testing.assert_allclose(fit, fit[level], atol=1e-4)
