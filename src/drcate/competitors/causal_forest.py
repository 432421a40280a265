"""The honest causal forest of Athey, Tibshirani and Wager (2019), on EconML."""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from econml.grf import CausalForest as EconMlForest

from drcate.arrays import Array
from drcate.competitors.learners.forest import RandomForest
from drcate.sample import Sample
from drcate.seeds import derive_seed

if TYPE_CHECKING:
    from drcate.competitors.options import CausalForest


class LeanForest(EconMlForest):
    """EconML's forest, bit for bit, without the signature lookups and input checks that it repeats per tree.

    At n = 200 those are two thirds of its time.
    """

    _template: Any = None

    def _make_estimator(self, append: bool, random_state: np.random.RandomState) -> Any:
        self._template = self._template or super()._make_estimator(append=False)
        tree = copy.copy(self._template)
        tree.random_state = random_state.randint(np.iinfo(np.int32).max)
        return tree

    def _validate_X_predict(self, v: Array) -> Array:
        return np.asarray(v, np.float64)


def fit_causal_forest(sample: Sample, v: Array, options: "CausalForest", seed: int) -> tuple[Array, Array]:
    """The effect and its standard error at the modifiers `v`."""
    forest = LeanForest(
        n_estimators=options.trees,
        criterion=options.criterion,
        min_samples_leaf=options.min_leaf,
        max_samples=options.subsample,
        n_jobs=1,
        random_state=derive_seed(seed, "forest") % 2**32,
    )
    t = _centred(sample.x, sample.t, options.centring_trees, derive_seed(seed, "treatment"))
    y = _centred(sample.x, sample.y, options.centring_trees, derive_seed(seed, "outcome"))
    effect, variance = forest.fit(sample.v, t, y).predict_and_var(v)
    return effect.ravel(), np.sqrt(variance.ravel())


def _centred(x: Array, response: Array, trees: int, seed: int) -> Array:
    """Local centring as grf does it: subtract an out-of-bag forest that tries sqrt(p) + 20 columns."""
    forest = RandomForest(trees, features=int(np.ceil(np.sqrt(x.shape[1]) + 20)), node_size=10, seed=seed)
    return response - forest.fit(x, response).out_of_bag(x)
