"""The search for interactions finds those that are there, and no others."""

import numpy as np

from drcate.nuisance.additive.screening import strongest_interactions


def found(lines, residual, clusters=None):
    return strongest_interactions(lines, residual, np.ones((1, len(lines))), residual, clusters)[0]


def test_a_long_tables_steps_are_placed_to_a_fifth_of_a_percent():
    rng = np.random.default_rng(0)
    x, cuts = rng.uniform(-1, 1, (20_000, 4)), [0.01, -0.03, 0.05]
    steps = found(x, np.sign(x[:, :3] - cuts).prod(axis=1) + 0.5 * rng.normal(size=len(x)))[0].steps
    np.testing.assert_allclose([step.cut for step in sorted(steps)], cuts, atol=0.004)


def test_the_noise_of_clusters_is_no_interaction_of_their_covariates():
    rng, clusters = np.random.default_rng(1), np.arange(6000) // 100
    x = np.hstack([rng.normal(size=(60, 3))[clusters], rng.normal(size=(6000, 2))])
    noise = rng.normal(size=60)[clusters] + rng.normal(size=6000)
    assert found(x, noise) and not found(x, noise, clusters)
    assert found(x, noise + (x[:, 0] > 0) * x[:, 3], clusters)
