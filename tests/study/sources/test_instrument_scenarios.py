"""Scenarios that state an instrument."""

import numpy as np
import pytest

from drcate import DrcateError
from drcate.core.paths import BUNDLED
from drcate.study.config.schema import Config
from drcate.study.grid.study import Study

KEYS = {"p": 2, "propensity": "0.5", "baseline": "x2", "effect": "x1", "uptake": "Phi(hidden - 1 + offer * exp(x1))"}


def cell_of(keys, n=200):
    (cell,) = Study(Config(study="s", sample_sizes=n, scenarios={"s": {"methods": "DR-Auto"} | keys})).cells
    return cell


def wald_z(sample, truth):
    net, offered = sample.y - truth * sample.t, sample.instrument == 1
    return (net[offered].mean() - net[~offered].mean()) / np.sqrt(
        net.var() * len(net) / offered.sum() / (~offered).sum()
    )


def test_the_true_average_is_the_compliers():
    cell = cell_of(KEYS, 40_000)
    sample, truth = cell.trial(0)[0].sample, cell.mechanism.average_effect()
    assert abs(wald_z(sample, truth)) < 3 < wald_z(sample, 0)
    assert sample.y[sample.t == 1].mean() - sample.y[sample.t == 0].mean() > truth + 0.3


def test_the_random_designs_state_the_compliers_average():
    mechanism = cell_of({"generator": f"{BUNDLED}/config/random_designs.py:instrument"}, 3000).mechanism
    samples = (mechanism.draw(3000, np.random.default_rng(seed)).sample for seed in range(30))
    trials = [sample for sample in samples if sample.drawn.factors["propensity"] == "constant"]
    assert len(trials) > 2 and max(abs(wald_z(sample, sample.true_average)) for sample in trials) < 3


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_the_librarys_method_gives_its_robust_limits():
    cell = cell_of(KEYS | {"uptake": "Phi(hidden)"})
    estimate = cell.methods[0].fit(cell.trial(0)[0])
    assert (estimate.ate_lower, estimate.ate_upper) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"methods": "DR-Linear"}, "no instrument"),
        ({"uptake": "Phi(hidden - offer)"}, "turn nobody away"),
        ({"outcome": "binary"}, "outcome"),
        ({"uptake": None, "confounding": 2}, "confounding"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(DrcateError, match=message):
        cell_of(KEYS | changes).trial(0)
