"""The honest causal forest of Athey, Tibshirani and Wager (2019), locally centred."""

from importlib import import_module

import numpy as np

from drcate.competitors.learners.forest import RandomForest
from drcate.competitors.settings import CausalForest
from drcate.core.arrays import Array
from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed


def fit_causal_forest(sample: Sample, v: Array, options: CausalForest, seed: int) -> tuple[Array, Array]:
    """Returns the effect and its standard error at the modifiers `v`."""
    t = _centred(sample.x, sample.t, options.centring_trees, derive_seed(seed, "treatment"))
    y = _centred(sample.x, sample.y, options.centring_trees, derive_seed(seed, "outcome"))
    library = import_module(options.module)
    effect, variance = library.effect_and_variance(sample.v, t, y, v, options, derive_seed(seed, "forest"))
    return effect, np.sqrt(variance)


def _centred(x: Array, response: Array, trees: int, seed: int) -> Array:
    """Returns the response centred as grf does it: less an out-of-bag forest that tries sqrt(p) + 20 columns."""
    forest = RandomForest(trees, features=int(np.ceil(np.sqrt(x.shape[1]) + 20)), node_size=10, seed=seed)
    return response - forest.fit(x, response).out_of_bag(x)
