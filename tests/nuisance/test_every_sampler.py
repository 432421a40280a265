"""What all the samplers promise."""

import pickle
import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import peers
import pytest

from drcate.core.coding import ArmIndicators
from drcate.core.sample import Sample
from drcate.nuisance.additive.additive_bcf import AdditivePosterior
from drcate.nuisance.additive.regressor import Regressor
from drcate.nuisance.bart.bcf import draw_effects
from drcate.nuisance.bart.sparse_blocks import JITTER
from drcate.nuisance.models import AdditiveBcf, Bart, Bcf, Glm, SpikeSlab

SAMPLE, DRAWS = peers.linear_scenario(150), 200
MODELS = {"glm": Glm(), "bart": Bart(trees=50), "spike_slab": SpikeSlab(), "bcf": Bcf(trees=50)}
MODELS["additive_bcf"] = AdditiveBcf(burn_in=100)
every_sampler = pytest.mark.parametrize("name", MODELS)


def effects(name, sample, seed=0, draws=DRAWS):
    if name == "bcf":
        return draw_effects(MODELS[name], sample, peers.propensity(SAMPLE.x), sample, draws, seed)
    m0, m1 = MODELS[name].posterior("outcome", sample, sample, draws, seed).take(draws)
    return m1 - m0


@every_sampler
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e9), (0, 1e-9)])
@pytest.mark.slow
def test_units_change_nothing_else(name, shift, scale):
    # Values that a shift by 1e9 leaves exact. Rounding can still send a chain along another path, so the
    # posteriors are compared and not the draws.
    x, y = (np.round(values * 2**16) / 2**16 for values in (SAMPLE.x, SAMPLE.y))
    plain = effects(name, replace(SAMPLE, x=x, v=x, y=y), draws=2000)
    x[:, 0] = shift + scale * x[:, 0]
    moved = effects(name, replace(SAMPLE, x=x, v=x, y=shift + scale * y), draws=2000) / scale
    assert np.abs(moved.mean(axis=0) - plain.mean(axis=0)).mean() < 0.3 * plain.std(axis=0).mean()
    assert moved.std(axis=0).mean() == pytest.approx(plain.std(axis=0).mean(), rel=0.15)


@every_sampler
def test_constant_binary_and_tied_columns(name):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.full(150, 0.1), rng.integers(2, size=150), rng.poisson(0.2, 150)]).astype(float)
    truth = 3 * x[:, 1]
    sample = replace(SAMPLE, x=x, v=x, y=x[:, 2] + SAMPLE.t * truth + rng.normal(0, 0.3, 150))
    assert np.abs(effects(name, sample).mean(axis=0) - truth).mean() < 0.25


@pytest.mark.parametrize("name", ["glm", "bart", "spike_slab", "additive_bcf"])
def test_a_binary_response_gives_probabilities_in_any_batches(name):
    train, new = peers.linear_scenario(1000), peers.linear_scenario(100, seed=1)
    whole, batched = (MODELS[name].posterior("propensity", train, new, DRAWS, 0) for _ in range(2))
    draws = whole.take(DRAWS)
    np.testing.assert_allclose(np.concatenate([batched.take(70), batched.take(130)], axis=1), draws, rtol=1e-12)
    assert draws.min() > 0 and draws.max() < 1
    assert np.abs(draws[0].mean(axis=0) - peers.propensity(new.x)).mean() < 0.09


@pytest.mark.slow
def test_the_seed_alone_decides_the_draws_in_any_process():
    states = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
    here = [effects(name, SAMPLE) for name in MODELS]
    assert pickle.dumps((random.getstate(), np.random.get_state())) == states  # noqa: NPY002
    assert not any(
        np.array_equal(effects(name, SAMPLE, seed=1), draws) for name, draws in zip(MODELS, here, strict=True)
    )

    script = (
        f"import pickle, runpy, sys; sys.path = {sys.path!r}; test = runpy.run_path({__file__!r}); "
        "pickle.dump([test['effects'](name, test['SAMPLE']) for name in test['MODELS']], sys.stdout.buffer)"
    )
    there = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    np.testing.assert_array_equal(pickle.loads(there), here)


def test_the_additive_forest_predicts_its_own_rows_as_it_does_a_copy_of_them():
    sample, model = peers.linear_scenario(300), AdditiveBcf(burn_in=20, chains=1)
    propensity = (np.full((300, 1), 0.5),) * 2
    held, copied = (AdditivePosterior(model, sample, at, propensity, 60, 0) for at in (sample, sample[np.arange(300)]))
    np.testing.assert_allclose(held.take(60), copied.take(60), atol=1e-3)


@pytest.mark.slow
def test_the_products_of_a_long_tables_indicators_round_by_less_than_the_jitter():
    """Collinear terms would otherwise have no Cholesky factor, and a binary chain would never end."""
    rng = np.random.default_rng(0)
    x, t = 1.0 * (rng.random((400_000, 4)) < [0.3, 0.6, 0.85, 0.95]), 1.0 * rng.choice(3, 400_000, p=[0.6, 0.2, 0.2])
    y, model = x.sum(axis=1) + t * (1 + x[:, 0]) + rng.normal(size=len(t)), AdditiveBcf(chains=1, interactions=False)
    sample, no_propensities = Sample(x, x, t, y, coding=ArmIndicators(3)), x[:, :0]
    blocks = Regressor(model, sample, False, 0, no_propensities).chains[0].blocks
    columns = blocks.columns.series[blocks.columns.factors].prod(axis=1)
    exact = columns.astype(float) @ columns.T
    pairs, products = blocks.products[blocks.products[:, 0] > 0].T
    places = np.divmod(pairs.astype(int) - 1, len(exact))
    errors = (products - exact[places]) / np.sqrt(np.outer(exact.diagonal(), exact.diagonal()))[places]
    assert np.abs(errors).max() < JITTER / 3
