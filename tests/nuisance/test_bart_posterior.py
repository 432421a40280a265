"""Does the BART chain have the right stationary distribution?"""

import numpy as np
import pytest
from monte_carlo import assert_means
from scipy import stats
from tree_prior import GRID, all_trees, expected_leaves, leaves_of, mean_leaves, shape_of

from drcate.nuisance.bart.backfit import NoisePrior
from drcate.nuisance.bart.bart import run_chain, start_chain
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.models import Bart


def chain_on(x, y, model, binary=False, **changes):
    return start_chain(model, CutPoints(x, model.cut_points).rows(x), x, y, binary)._replace(**changes)


def step(chain, rng, sweeps=1):
    """Sweeps, and returns the forest's fit."""
    kept = np.zeros((1, len(chain.residual)), np.float32)
    run_chain(chain, 0, sweeps, chain.rows, chain.work, kept, rng)
    return kept[0, : chain.size]


def test_without_the_likelihood_trees_and_leaves_follow_the_prior():
    rng = np.random.default_rng(0)
    x = rng.random((4000, 10))
    model = Bart(trees=50)
    chain = chain_on(x, rng.random(len(x)), model, noise_prior=NoisePrior(1.0, 1e30))
    step(chain, rng, 100)
    seen = []
    for _ in range(400):
        step(chain, rng, 5)
        leaves = [leaves_of(rules) for rules in chain.forest.rules]
        values = np.concatenate([values[nodes] for values, nodes in zip(chain.forest.values, leaves, strict=True)])
        z = values / (0.5 / model.k / np.sqrt(model.trees))
        sizes = np.array(list(map(len, leaves)))
        seen.append([*(np.mean(sizes == size) for size in (1, 2, 3)), z.mean(), np.mean(z**2), np.mean(z > 1)])
    root, child, grandchild = (0.95 / (1 + depth) ** 2 for depth in range(3))
    two, three = root * (1 - child) ** 2, root * 2 * child * (1 - child) * (1 - grandchild) ** 2
    assert_means(seen, [1 - root, two, three, 0, 1, stats.norm.sf(1)])


@pytest.mark.slow
def test_one_tree_visits_each_shape_as_often_as_the_exact_posterior_says():
    rng = np.random.default_rng(1)
    x = np.repeat(GRID, 2, axis=0)
    y = 0.15 * (x[:, 0] > 1) - 0.1 * x[:, 1] + rng.normal(0, 0.2, len(x))
    model, noise = Bart(trees=1, base=0.8, power=1), 0.2**2

    exact = {}
    for shape, prior, leaves in all_trees(x, model.base, model.power):
        covariance = noise * np.eye(len(x)) + 0.25**2 * sum(np.outer(leaf, leaf) for leaf in leaves)
        exact[shape] = prior * stats.multivariate_normal(cov=covariance).pdf(y)
    common = [shape for shape in exact if exact[shape] > 0.005 * sum(exact.values())]
    assert len(common) > 10

    chain = chain_on(x, y, model, noise_prior=NoisePrior(1e9, 1e9 * noise))
    visits = []
    for _ in range(20_000):
        step(chain, rng, 10)
        visits.append(shape_of(chain.forest.rules[0]))
    assert set(visits) <= set(exact)
    frequencies = [[visit == shape for shape in common] for visit in visits]
    assert_means(frequencies, [exact[shape] / sum(exact.values()) for shape in common])


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.slow
def test_redrawing_the_data_between_sweeps_leaves_the_prior_in_place(binary):
    """This is Geweke's (2004) test of the joint distribution."""
    rng = np.random.default_rng(2)
    model, prior = Bart(trees=3, base=0.8, power=1, k=3), NoisePrior(4.0, 0.2)
    chain = chain_on(GRID, np.arange(6.0) % 2, model, binary, noise_prior=prior)
    prior_sd, rows = (3 if binary else 0.5) / model.k, len(GRID)
    seen = []
    for _ in range(20_000):
        fit = step(chain, rng, 2)
        if binary:
            noise = 1.0
            chain.signs[:] = np.sign(fit + rng.normal(size=rows))
        else:
            noise = (prior.scale + np.sum(chain.residual**2) / 2) / rng.gamma(prior.shape + rows / 2)
            chain.residual[:rows] = rng.normal(0, np.sqrt(noise), rows)
            chain.response[:rows] = fit + chain.residual[:rows]
        seen.append([mean_leaves(chain.forest), fit[0] / prior_sd, np.mean(fit**2) / prior_sd**2, 1 / noise])
    precision = 1 if binary else prior.shape / prior.scale
    assert_means(seen, [expected_leaves(model.base, model.power), 0, 1, precision])


def test_float32_residuals_do_not_drift():
    rng = np.random.default_rng(3)
    x = rng.random((300, 3))
    y = x[:, 0] - 0.5 + rng.normal(0, 0.05, 300)
    chain = chain_on(x, y, Bart(trees=50))
    fit = step(chain, rng, 10_000)
    np.testing.assert_allclose(chain.residual[:300], y - fit, atol=1e-5)
    assert not chain.residual[300:].any()
