import numpy as np
import pytest
from monte_carlo import assert_means
from scipy import stats
from tree_prior import GRID, expected_leaves, mean_leaves

from drcate.core.sample import Sample
from drcate.nuisance.bart.backfit import NoisePrior
from drcate.nuisance.bart.bcf import run_chain, start_chain
from drcate.nuisance.models import Bcf


@pytest.mark.parametrize("learn_scales", [False, True])
@pytest.mark.slow
def test_redrawing_the_data_between_sweeps_leaves_the_prior_in_place(learn_scales):
    """This is Geweke's (2004) test of the joint distribution."""
    rng, rows = np.random.default_rng(0), len(GRID)
    shapes = {"base": 0.8, "power": 1, "effect_base": 0.5, "effect_power": 1}
    model = Bcf(trees=2, effect_trees=2, scale=0.3, effect_scale=1.5, learn_scales=learn_scales, **shapes)
    sample, prior = (Sample(GRID, GRID, np.array([0.0, 1, 1, 0, 0, 1]), rng.normal(size=rows)), NoisePrior(4.0, 3.0))
    chain = start_chain(model, sample, np.full(rows, 0.5))._replace(noise_prior=prior)
    seen = []
    for _ in range(20_000):
        effect = np.zeros((1, len(chain.residual)), np.float32)
        run_chain(chain, 0, 2, chain.effect.rows, chain.effect.work, effect, rng)
        mu, tau = chain.prognostic.fit[:rows], effect[0, :rows]
        fit = mu + tau * (sample.t - 0.5)
        noise = (prior.scale + np.sum((chain.response[:rows] - fit) ** 2) / 2) / rng.gamma(prior.shape + rows / 2)
        chain.response[:rows] = rng.normal(fit, np.sqrt(noise))
        sizes = mean_leaves(chain.prognostic.forest), mean_leaves(chain.effect.forest)
        seen.append([*sizes, 1 / noise, np.mean(np.abs(mu) < 0.2), np.mean(np.abs(tau) < 1), np.mean(tau > 0)])

    def within(bound, median_sd, scale_law):
        quantiles = scale_law.ppf((np.arange(10_000) + 0.5) / 10_000) / scale_law.median() if learn_scales else 1
        return np.mean(2 * stats.norm.cdf(bound / (median_sd * quantiles)) - 1)

    expected = [expected_leaves(0.8, 1), expected_leaves(0.5, 1), prior.shape / prior.scale]
    assert_means(seen, [*expected, within(0.2, 0.3, stats.halfcauchy), within(1, 1.5, stats.halfnorm), 0.5])
