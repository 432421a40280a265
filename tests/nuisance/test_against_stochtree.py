import numpy as np
import peers
import pytest

from drcate.nuisance.bart.bcf import draw_effects
from drcate.nuisance.models import Bart, Bcf

pytest.importorskip("stochtree")

TRAIN, NEW, DRAWS = peers.linear_scenario(300), peers.linear_scenario(200, seed=1), 2000


def assert_alike(ours, theirs, truth):
    """The bounds leave room for the Monte Carlo error of both chains."""

    def width(draws):
        return np.ptp(np.quantile(draws, [0.025, 0.975], axis=0), axis=0).mean()

    def error(draws):
        return np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2))

    assert np.sqrt(np.mean((ours.mean(axis=0) - theirs.mean(axis=0)) ** 2)) < 0.4 * ours.std(axis=0).mean()
    assert width(ours) == pytest.approx(width(theirs), rel=0.1)
    assert error(ours) == pytest.approx(error(theirs), rel=0.1)


@pytest.mark.slow
def test_bart():
    model = Bart(trees=100, cuts="even")  # as stochtree's are
    ours = model.posterior("outcome", TRAIN, NEW, DRAWS, 0).take(DRAWS)
    theirs = peers.stochtree_bart(model, TRAIN, NEW, DRAWS, 0)
    for arm in (0, 1):
        assert_alike(ours[arm], theirs[arm], peers.baseline(NEW.x) + arm * peers.effect(NEW.x))


@pytest.mark.slow
def test_bcf():
    model = Bcf(trees=100, cuts="even", learn_scales=False)
    ours = draw_effects(model, TRAIN, peers.propensity(TRAIN.x), NEW, DRAWS, 0)
    assert_alike(ours, peers.stochtree_bcf(model, TRAIN, NEW, DRAWS, 0), peers.effect(NEW.x))
