"""Our causal forest against EconML's."""

import numpy as np
import peers
import pytest
from econml.grf import CausalForest as PeerForest

from drcate.competitors.causal_forest import fit_causal_forest
from drcate.competitors.learners import honest_forest
from drcate.competitors.settings import CausalForest

SAMPLE, NEW = peers.linear_scenario(1000), peers.linear_scenario(200, seed=1)


@pytest.mark.parametrize("decimals", [1, 6])
def test_on_econmls_subsamples_the_effects_and_variances_are_econmls(decimals):
    """The leaves are large, so that no two columns tie for a split."""
    v, t = SAMPLE.v.round(decimals), SAMPLE.t - peers.propensity(SAMPLE.x)
    peer = PeerForest(80, criterion="het", min_samples_leaf=15, max_samples=0.5, n_jobs=1, random_state=0)
    peer.fit(v, t, SAMPLE.y)
    samples = [
        rows[np.concatenate(tree.get_train_test_split_inds())]
        for rows, tree in zip(peer.get_subsample_inds(), peer, strict=True)
    ]
    groups, rng = np.reshape(samples, (20, 4, 500)), np.random.default_rng(0)
    ours = honest_forest.from_samples(v, t, SAMPLE.y, NEW.v, 15, [groups], rng)
    for found, expected in zip(ours, peer.predict_and_var(NEW.v), strict=True):
        np.testing.assert_allclose(found, expected.ravel(), rtol=1e-6)


@pytest.mark.slow
def test_with_its_own_subsamples_it_is_as_near_to_econml_as_to_itself():
    (ours, our_se), (again, _), (peer, peer_se) = (
        fit_causal_forest(SAMPLE[:300], NEW.v, CausalForest(library=library), seed)
        for library, seed in [("drcate", 0), ("drcate", 1), ("econml", 2)]
    )
    assert np.std(ours - peer) < 1.5 * np.std(ours - again) < 0.5 * np.std(peer)
    assert our_se.mean() == pytest.approx(peer_se.mean(), rel=0.1)


def test_the_criterion_that_only_econml_has_runs_on_econml():
    ours, peer = (
        fit_causal_forest(SAMPLE[:200], NEW.v, CausalForest(library=library, criterion="mse", trees=40), 0)
        for library in ("drcate", "econml")
    )
    np.testing.assert_array_equal(ours, peer)
