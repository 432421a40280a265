"""Scenarios that state censoring or drop-out."""

import numpy as np
import pytest
from scipy.special import expit, ndtr

from drcate import DrcateError
from drcate.core.paths import BUNDLED
from drcate.inference.outcomes.censored import RestrictedMean
from drcate.inputs.data import prepare
from drcate.inputs.follow_up import FollowUpColumns
from drcate.study.config.schema import Config
from drcate.study.grid.study import Study

TIMES = {"p": 2, "propensity": "0.5", "time": "exp(t * x1 + noise)", "censoring": "4 * Phi(noise)", "horizon": 2}
DROP_OUT = {"p": 2, "propensity": "0.5", "baseline": "x2", "effect": "x1", "seen": "expit(1 - t * x1)"}
PLAIN_SEEDS = (40, 122, 172, 225, 267, 279, 311, 374)  # the first that draw a trial with plain censoring


def cell_of(keys, n=200):
    (cell,) = Study(Config(study="s", sample_sizes=n, scenarios={"s": {"methods": "DR-Auto"} | keys})).cells
    return cell


def kaplan_meier_z(sample, truth):
    """Returns the error of the unadjusted effect in SEs, which is small in a trial with plain censoring."""
    seen = prepare(sample.y, sample.t, None, None, None, follow_up=FollowUpColumns(sample.event, sample.horizon)).sample
    values = RestrictedMean(0, sample.horizon, sample.horizon, {}).unadjusted(seen)
    control, treated = values[seen.t == 0], values[seen.t == 1]
    return (treated.mean() - control.mean() - truth) / np.sqrt(
        treated.var() / len(treated) + control.var() / len(control)
    )


def test_the_truth_of_a_time_is_its_restricted_mean():
    def mean(centre):
        return np.exp(centre + 0.5) * ndtr(np.log(2) - centre - 1) + 2 * ndtr(centre - np.log(2))

    cell = cell_of(TIMES, 20_000)
    np.testing.assert_allclose(cell.targets.truth, mean(cell.targets.points.x[:, 0]) - mean(0), atol=1e-3)
    trial, truth = cell.trial(0)
    assert abs(kaplan_meier_z(trial.sample, truth.mean())) < 3 and 0.55 < trial.sample.event.mean() < 0.7


def test_rows_drop_out_with_the_stated_chance():
    sample = cell_of(DROP_OUT, 20_000).trial(0)[0].sample
    surprise = ~np.isnan(sample.y) - expit(1 - sample.t * sample.x[:, 0])
    assert np.abs(surprise @ np.column_stack([sample.t, sample.t * sample.x[:, 0]])).max() < 3 * 50


def test_the_random_designs_state_the_restricted_mean_of_their_times():
    cell, errors = cell_of({"generator": f"{BUNDLED}/config/random_designs.py:censored"}, 3000), []
    for sample, _ in (cell.mechanism.draw(3000, np.random.default_rng(seed)) for seed in PLAIN_SEEDS):
        assert sample.drawn.factors["propensity"] == sample.drawn.factors["censoring"] == "constant"
        errors.append(kaplan_meier_z(sample, sample.true_average))
    assert np.abs(errors).max() < 3


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
@pytest.mark.parametrize("keys", [TIMES, DROP_OUT], ids=["censored", "drop-out"])
def test_the_default_is_scored_on_them_and_the_papers_methods_are_refused(keys):
    cell = cell_of(keys)
    trial, truth = cell.trial(0)
    estimate = cell.methods[0].fit(trial)
    assert np.mean(np.abs(estimate.effect - truth) < 2.5 * estimate.stderr) > 0.8
    with pytest.raises(DrcateError, match="DR-BART takes no censored or missing outcomes"):
        cell_of(keys | {"methods": "DR-BART"})


@pytest.mark.parametrize(
    ("change", "message"),
    [({"horizon": None}, "needs each of"), ({"effect": "x1"}, "The time decides"), ({"modifiers": ["x2"]}, "uses x1")],
)
def test_a_time_with_the_wrong_keys_is_refused(change, message):
    with pytest.raises(DrcateError, match=message):
        cell_of(TIMES | change)
