"""EconML's causal forest."""

import copy
from typing import Any

import numpy as np
from econml.grf import CausalForest as EconMlForest

from drcate.competitors.settings import CausalForest
from drcate.core.arrays import Array


class LeanForest(EconMlForest):
    """This is EconML's forest, bit for bit, without the signature lookups and input checks that it repeats per tree.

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


def effect_and_variance(
    v: Array, t: Array, y: Array, at: Array, options: CausalForest, seed: int
) -> tuple[Array, Array]:
    forest = LeanForest(
        n_estimators=options.trees,
        criterion=options.criterion,
        min_samples_leaf=options.min_leaf,
        max_samples=options.subsample,
        n_jobs=1,
        random_state=seed % 2**32,
    )
    effect, variance = forest.fit(v, t, y).predict_and_var(at)
    return effect.ravel(), variance.ravel()
