"""The responses of outcomes that are not seen in full, against enumeration and plain loops."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from drcate.compiled.jit import entry_point
from drcate.compiled.variates import redraw_between
from drcate.core.arrays import FAR, interpolated
from drcate.core.moments import mean_between
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.inference.draws import NuisanceDraws
from drcate.inference.outcomes.censored import CensoredTime, RestrictedMean
from drcate.inference.outcomes.kaplan_meier import Thresholds
from drcate.inference.outcomes.missing import MissingOutcome
from drcate.inference.treatments.arms import TwoArms
from drcate.nuisance.additive.thresholds import Bend, bent

SEEDS = st.integers(0, 10_000)


def followed(time, event, t, weights=None):
    x = np.zeros((len(time), 0))
    return Sample(x, x, 1.0 * t, 1.0 * time, design=SamplingDesign(weights), time=1.0 * time, event=event)


def mean_response(outcome, true_latents, used_latents, arm):
    """Returns the exact means of Y* and of f(T), over every pair of times that the true latents give."""
    chances, times = [], []
    for name, latent in true_latents.items():
        steps, values = outcome.thresholds[name]
        chances.append(-np.diff([1, *ndtr(latent - values[arm]), 0]))
        times.append([*steps, 99])
    (time, lost), chance = np.transpose(list(itertools.product(*times))), np.outer(*chances).ravel()
    sample = outcome.observed(followed(np.minimum(time, lost), time <= lost, np.full(len(time), arm)))
    draws = NuisanceDraws({name: np.full((2, 1, len(time)), latent) for name, latent in used_latents.items()})
    draws = outcome.with_means(NuisanceDraws(draws, propensity=np.full((1, 1, len(time)), 0.5)))
    of_truth = chance @ outcome.of_follow_up(time, np.ones(len(time), bool))
    return chance @ outcome.response(sample, draws, TwoArms())[0], of_truth, draws.outcome[arm, 0, 0]


def random_outcome(rng, event_times, censoring_times):
    thresholds = {
        name: Thresholds(1.0 * times, np.sort(rng.uniform(-2, 1, (2, len(times)))))
        for name, times in (("event", event_times), ("censoring", censoring_times))
    }
    return RestrictedMean(0, 6, 6, thresholds)


@given(seed=SEEDS, time=st.sampled_from([None, 0, 2.5, 3, 6]), arm=st.sampled_from([0, 1]))
def test_a_censored_response_has_the_right_mean_if_either_curve_is_right(seed, time, arm):
    """The times are tied with each other, with 0 and with the horizon."""
    outcome = random_outcome(rng := np.random.default_rng(seed), np.arange(7), np.arange(6))
    outcome = outcome if time is None else outcome.surviving(time)
    truth = dict(zip(outcome.models, rng.uniform(0, 1, 2), strict=True))
    found, expected, mean = mean_response(outcome, truth, truth, arm)
    assert [found, mean] == pytest.approx([expected] * 2, abs=1e-3)
    for wrong in outcome.models:
        assert mean_response(outcome, truth, truth | {wrong: 2.0}, arm)[0] == pytest.approx(expected, abs=1e-3)


def test_with_both_curves_wrong_it_has_not():
    outcome, truth = random_outcome(np.random.default_rng(0), np.arange(7), np.arange(6)), {"event": 0, "censoring": 0}
    found, expected, _ = mean_response(outcome, truth, {"event": 2.0, "censoring": 2.0}, 1)
    assert found > expected + 0.2


def test_the_spans_of_many_times_cost_nothing_if_the_censoring_is_right_and_little_if_not():
    outcome = random_outcome(rng := np.random.default_rng(1), *np.sort(rng.uniform(0, 6, (2, 300))))
    truth = {"event": 0.3, "censoring": 0.4}
    found, expected, _ = mean_response(outcome, truth, truth | {"event": -1.0}, 0)
    assert found == pytest.approx(expected, abs=1e-4)
    assert mean_response(outcome, truth, truth | {"censoring": 2.0}, 0)[0] == pytest.approx(expected, abs=0.01)


@given(seed=SEEDS)
def test_the_unadjusted_means_are_kaplan_and_meiers(seed):
    rng = np.random.default_rng(seed)
    time, event, t, weights = rng.integers(9, size=60), rng.random(60) < 0.6, np.arange(60) % 2, rng.uniform(1, 3, 60)
    time[:2] = 8
    sample = followed(time, event, t, weights)
    outcome = RestrictedMean(0, 6.5, 6.5, CensoredTime.marginal_thresholds(sample, 6.5))
    for arm in (0, 1):
        own = weights * (t == arm)
        curve = np.cumprod([1 - own @ (event & (time == u)) / (own @ (time >= u)) for u in range(7)])
        for one, expected in ((outcome, curve @ [1, 1, 1, 1, 1, 1, 0.5]), (outcome.surviving(4), curve[4])):
            assert np.average(one.unadjusted(one.observed(sample)), weights=own) == pytest.approx(expected)


def test_the_product_of_the_two_chances_is_held_at_the_clip():
    x = np.zeros((3, 0))
    sample = Sample(x, x, np.ones(3), np.full(3, 3.0), seen=np.array([True, True, False]))
    lost = np.broadcast_to([0.5, 0.99, 0.5], (2, 1, 3))
    draws = NuisanceDraws(propensity=np.full((1, 1, 3), 0.2), outcome=np.ones((2, 1, 3)), missingness=lost)
    assert MissingOutcome(0.02).response(sample, draws, TwoArms(0.02))[0] == pytest.approx([5, 21, 1])


@entry_point
def draw_between(limits, copies, latent, residual, rng):
    redraw_between(limits, copies, latent, residual, rng)


@pytest.mark.parametrize("limits", [(-FAR, FAR), (-0.2, 0.9), (-3, 0.5), (-FAR, -2), (5, 5.1), (1, 4), (-2.0001, -2)])
def test_a_latent_between_limits_is_a_truncated_normal_and_its_copies_have_their_mean(limits):
    law, rows = stats.truncnorm(*limits), 20_000
    assert mean_between(*np.array(limits)[:, None]).item() == pytest.approx(law.mean(), abs=1e-6)
    for copies in (1, 0.3, 2.5):
        latent, residual = np.zeros((2, rows))
        draw_between(
            np.tile(1.0 * np.array(limits), (rows, 1)),
            np.full(rows, 1.0 * copies),
            latent,
            residual,
            np.random.default_rng(0),
        )
        if copies == 1:
            assert stats.kstest(latent, law.cdf).pvalue > 1e-3
        elif np.ptp(limits) > 0.01:
            assert latent.mean() == pytest.approx(law.mean(), abs=4 * law.std() / np.sqrt(copies * rows))
            assert latent.var() == pytest.approx(law.var() / copies, rel=0.08)


def test_the_thresholds_of_a_lognormal_time_are_its_logarithm_in_sds_of_the_noise():
    rng, rows = np.random.default_rng(0), 3000
    x, t = rng.normal(size=(rows, 1)), np.arange(rows) % 2
    time = np.exp(3 * ndtr(1.5 * x[:, 0] - 0.7) + (0.5 + 0.5 * t) * rng.normal(size=rows))
    sample = replace(followed(time, np.ones(rows, bool), t), x=x)
    outcome = RestrictedMean(0, 30, 30, CensoredTime.marginal_thresholds(sample, 30))
    marginal = outcome.thresholds["event"]
    learnt = marginal._replace(values=bent(marginal.values, outcome.training_sample("event", sample), 0))
    for arm, sd in enumerate((0.5, 1)):
        rises = [np.ptp(one.at(arm, np.exp([-0.5, 3]))) for one in (marginal, learnt)]
        assert rises[0] < 0.75 * 3.5 / sd and rises[1] == pytest.approx(3.5 / sd, rel=0.2)


def test_the_thresholds_do_not_depend_on_how_a_processor_rounds():
    rng, arms = np.random.default_rng(0), np.arange(400) % 2
    means, scores = rng.normal(size=(3, 400)), rng.normal(size=400)
    limits, found = np.array([scores - 0.05, scores]), []
    for error in (0, 1e-13):
        bend = Bend([scores[arms == arm] for arm in (0, 1)])
        bend.refit(limits, arms, means + scores + error * rng.normal(size=400), np.ones(400))
        found.append(bend(limits, arms))
    assert np.array_equal(*found) and np.abs(found[0] - limits).max() > 0.1


@given(seed=SEEDS)
def test_an_even_grid_interpolates_as_any_other(seed):
    (x, values), grid = np.random.default_rng(seed).normal(size=(2, 30)), np.linspace(-1, 1.5, 30)
    np.testing.assert_allclose(interpolated(x, grid, values), np.interp(x, grid, values), atol=1e-12)
