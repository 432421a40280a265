import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from drcate.nuisance.posterior import Diagnostics, bulk_ess, r_hat


@pytest.mark.parametrize("shape", [(2, 500), (4, 101), (2, 10)])
@pytest.mark.parametrize("persistence", [-0.5, 0, 0.7, 0.995])
@pytest.mark.parametrize("decimals", [0, 8])
def test_both_statistics_are_arvizs(shape, persistence, decimals):
    chains = lfilter([1], [1, -persistence], np.random.default_rng(0).normal(size=(8, *shape))).round(decimals)
    np.testing.assert_allclose(r_hat(chains), array_stats.rhat(chains))
    np.testing.assert_allclose(bulk_ess(chains), array_stats.ess(chains), rtol=0.02)


def test_chains_stuck_at_different_values_are_a_problem():
    stuck = np.repeat([0.0, 1.0], 100).reshape(2, 100, 1)
    assert len(Diagnostics.of(stuck).problems()) == 2
