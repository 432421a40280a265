"""Quantile cuts ignore a covariate's scale, and the intercepts of a large factor have their exact posterior."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drcate import Bart
from drcate.compiled.vectors import padded
from drcate.core.sample import Points, Sample
from drcate.nuisance.bart.bcf import draw_effects
from drcate.nuisance.bart.levels import Factor, redraw_intercepts, start_intercepts
from drcate.nuisance.models import Bcf

INCREASING = [np.exp, lambda x: x**3, lambda x: np.exp(5 * x), np.arctan, lambda x: x + 100 * (x > 0)]


def all_draws(x, seed, cuts):
    rng = np.random.default_rng(seed)
    t, y = 1.0 * rng.integers(2, size=len(x)), rng.normal(size=len(x))
    sample = Sample(x, x, t, y)
    train, new = sample[:250], sample[250:]
    bart = Bart(trees=10, burn_in=10, cuts=cuts)
    bcf = draw_effects(Bcf(trees=10, burn_in=10, cuts=cuts), train, np.full(250, 0.5), new, 5, seed)
    return np.concatenate([*(bart.posterior(r, train, new, 5, seed).take(5) for r in ("propensity", "outcome")), [bcf]])


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), transform=st.sampled_from(INCREASING))
def test_an_increasing_transform_leaves_every_draw_unchanged(seed, transform):
    x = np.random.default_rng(seed + 1).normal(size=(300, 3))
    x[:, 1], x[:, 2] = x[:, 1].round(), x[:, 2].clip(-0.5, 0.5)
    np.testing.assert_array_equal(all_draws(transform(x), seed, "quantile"), all_draws(x, seed, "quantile"))
    assert not np.array_equal(all_draws(transform(x), seed, "even"), all_draws(x, seed, "even"))


def test_two_crossed_factors_have_the_normal_posterior():
    rng = np.random.default_rng(0)
    first, second = np.eye(3)[rng.integers(3, size=12)], np.eye(2)[rng.integers(2, size=12)]
    design, y = np.hstack([first, second]), rng.normal(size=12)
    covariance = np.linalg.inv(2 * design.T @ design + np.eye(5) / 0.5**2)
    x = np.hstack([first[:, 1:], second[:, 1:]])
    intercepts = start_intercepts(x, [Factor.of(x, range(2)), Factor.of(x, range(2, 3))], 0.5)
    residual, draws = padded(y), np.empty((20_000, 5))
    for draw in draws:
        redraw_intercepts(intercepts, residual, 2.0, rng)
        draw[:] = np.delete(intercepts.values, [3, 6])  # which are for levels that no row has
    assert draws.mean(axis=0) == pytest.approx(2 * covariance @ design.T @ y, abs=0.02)
    assert np.cov(draws.T) == pytest.approx(covariance, abs=0.01)
    assert residual[:12] == pytest.approx(y - design @ draws[-1], abs=1e-3)


def test_the_fit_that_the_residual_implies_is_the_trees_prediction():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=300), np.eye(30)[rng.integers(30, size=300), 1:]])
    sample = Sample(x, x, 1.0 * (x[:, 0] + rng.normal(size=300) > 1), x[:, 0], large_factors=(range(1, 30),))
    model = Bart(trees=20, burn_in=20, thin=2)
    implied, walked = (
        model.posterior("propensity", sample, at, 60, 0).take(60) for at in (sample, Points(x.copy(), x))
    )
    np.testing.assert_allclose(implied, walked, atol=1e-5)
