import itertools

import numpy as np
import peers
import pytest
from monte_carlo import assert_means
from scipy import special, stats

from drcate.nuisance.models import SpikeSlab
from drcate.nuisance.spike_slab import NOISE, SHARE, SLAB, Prior, run_chain, start_chain

PRIOR = Prior(1, slab_shape=3.0, slab_scale=1.0, expected_included=2.0, wide_slab=1.0, noise_shape=4.0, noise_scale=3.0)


def design(rows, rng):
    correlated = rng.normal(size=(rows, 6)) + 0.7 * rng.normal(size=(rows, 1))
    return np.column_stack([np.ones(rows), correlated])


def evidence(x, y, included):
    """Returns the chance of the data and the model: a multivariate t, averaged over quantiles of the slab."""
    slabs = stats.invgamma(PRIOR.slab_shape, scale=PRIOR.slab_scale).ppf((np.arange(60) + 0.5) / 60)
    chosen, always = x[:, 1:][:, included], np.eye(len(y)) + PRIOR.wide_slab
    shapes = ((always + slab * chosen @ chosen.T) * PRIOR.noise_scale / PRIOR.noise_shape for slab in slabs)
    likelihood = np.mean([stats.multivariate_t(shape=shape, df=2 * PRIOR.noise_shape).pdf(y) for shape in shapes])
    return likelihood * special.beta(2 + included.sum(), 6 + 6 - included.sum())


def test_models_are_visited_as_often_as_the_exact_posterior_says():
    rng = np.random.default_rng(0)
    x = design(15, rng)
    y = 0.5 * x[:, 1] - 0.4 * x[:, 2] + rng.normal(size=15)
    models = np.array(list(itertools.product([False, True], repeat=6)))
    exact = np.array([evidence(x, y, model) for model in models])
    exact /= exact.sum()
    kept = np.empty((100_000, 7), np.float32)
    run_chain(start_chain(x, y, False), PRIOR, 100, 2, kept, rng)
    common = exact > 0.003
    assert common.sum() > 10
    assert_means(((kept[:, None, 1:] != 0) == models[common]).all(axis=2), exact[common])


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.slow
def test_redrawing_the_data_between_sweeps_leaves_the_prior_in_place(binary):
    """This is Geweke's (2004) test of the joint distribution."""
    rng = np.random.default_rng(1)
    x = design(5, rng)
    chain, kept, seen = start_chain(x, np.ones(5), binary), np.empty((1, 7), np.float32), []
    for _ in range(30_000):
        run_chain(chain, PRIOR, 1, 1, kept, rng)
        beta, (noise, slab, share) = kept[0], chain.scalars[[NOISE, SLAB, SHARE]]
        chain.response[:5] = rng.normal(x @ beta, np.sqrt(noise))
        chain.signs[:] = np.sign(chain.response[: len(chain.signs)])
        standard = np.mean(beta[1:] ** 2) / (noise * slab)
        seen.append([np.mean(beta[1:] != 0), share, standard, beta[0] ** 2 / noise, 1 / slab, 1 / noise])
    assert_means(seen, [0.25, 0.25, 0.25, PRIOR.wide_slab, 3, 1 if binary else 4 / 3])


def test_it_finds_both_functions_among_twice_as_many_covariates_as_rows():
    sample = peers.linear_scenario(400, p=800)
    m0, m1 = SpikeSlab().posterior("outcome", sample, sample, 500, 0).take(500).mean(axis=1)
    (e,) = SpikeSlab().posterior("propensity", sample, sample, 500, 0).take(500).mean(axis=1)
    for found, truth in [(m0, peers.baseline), (m1 - m0, peers.effect), (e, peers.propensity)]:
        assert np.corrcoef(found, truth(sample.x))[0, 1] > 0.8
