"""The paper's linear scenario, and stochtree's samplers under our priors. The tests use these too."""

import numpy as np
from scipy.special import ndtr

from drcate.core.sample import Sample
from drcate.nuisance.bart.backfit import noise_prior


def propensity(x):
    return ndtr(0.3 * (x[:, 0] - x[:, 1] + x[:, 2] - x[:, 3]))


def baseline(x):
    return 0.9 * x[:, 0] - 0.6 * x[:, 2] + 0.6 * x[:, 3] + 0.7 * x[:, 5]


def effect(x):
    return 0.3 + 0.4 * x[:, 0] - 0.2 * x[:, 1] + 0.7 * x[:, 7]


def linear_scenario(n, p=10, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    t = 1.0 * (rng.random(n) < propensity(x))
    return Sample(x, x[:, :10], t, baseline(x) + t * effect(x) + rng.normal(size=n))


def stochtree_bart(model, train, at, draws, seed):
    """Draws of both arms' means, as (2, draws, rows)."""
    from stochtree import BARTModel

    center, scale = train.y.min() + np.ptp(train.y) / 2, np.ptp(train.y)
    inputs, y = np.column_stack([train.x, train.t]), (train.y - center) / scale
    peer = BARTModel()
    peer.sample(
        inputs,
        y,
        X_test=np.vstack([np.column_stack([at.x, np.full(len(at), t)]) for t in (0.0, 1.0)]),
        num_gfr=0,
        num_burnin=model.burn_in,
        num_mcmc=draws,
        general_params=_general(model, inputs, y, seed),
        mean_forest_params=_forest(model.trees, model.base, model.power, 0.5 / model.k, model.min_leaf),
    )
    return center + scale * peer.y_hat_test.reshape(2, len(at), draws).swapaxes(1, 2)


def stochtree_bcf(model, train, at, draws, seed):
    """Draws of the effect, as (draws, rows). Its priors are ours with `learn_scales=False`."""
    from stochtree import BCFModel

    y = (train.y - train.y.mean()) / train.y.std()
    inputs = np.column_stack([train.x, propensity(train.x), train.t])
    effect_forest = _forest(
        model.effect_trees, model.effect_base, model.effect_power, model.effect_scale, model.min_leaf
    )
    peer = BCFModel()
    peer.sample(
        train.x,
        train.t - 0.5,
        y,
        propensity_train=propensity(train.x),
        X_test=at.x,
        Z_test=np.full(len(at), 0.5),
        propensity_test=propensity(at.x),
        num_gfr=0,
        num_burnin=model.burn_in,
        num_mcmc=draws,
        general_params=_general(model, inputs, y, seed)
        | {"adaptive_coding": False, "propensity_covariate": "prognostic"},
        prognostic_forest_params=_forest(model.trees, model.base, model.power, model.scale, model.min_leaf),
        treatment_effect_forest_params=effect_forest | {"sample_intercept": False},
    )
    return peer.tau_hat_test.reshape(len(at), draws).T * train.y.std()


def _general(model, inputs, y, seed):
    shape, scale = noise_prior(inputs, y, model.nu, model.q)
    return {"standardize": False, "sigma2_global_shape": shape, "sigma2_global_scale": scale, "random_seed": seed}


def _forest(trees, base, power, prior_sd, min_leaf):
    return {
        "num_trees": trees,
        "alpha": base,
        "beta": power,
        "min_samples_leaf": min_leaf,
        "sample_sigma2_leaf": False,
        "sigma2_leaf_init": prior_sd**2 / trees,
    }
