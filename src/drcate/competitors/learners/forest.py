"""Breiman's random forest, as a scikit-learn estimator.

scikit-learn spends about a millisecond on each tree before it looks at the data. The bootstrap study grows
half a billion small trees, so they are grown in compiled code.
"""

import math
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from drcate.competitors.learners.probability import Probability
from drcate.competitors.learners.refitting import CheaperInRefits
from drcate.competitors.learners.regression_trees import add_predictions, grow_trees, make_grower
from drcate.competitors.learners.tree_arrays import empty_trees
from drcate.core.arrays import Array

if TYPE_CHECKING:
    from drcate.competitors.settings import Forest


def learners(options: "Forest", seed: int) -> tuple[BaseEstimator, BaseEstimator]:
    def forest(node_size: int, trees: int = options.trees) -> BaseEstimator:
        if options.library == "drcate":
            return RandomForest(trees, options.features, node_size, seed)
        from sklearn.ensemble import RandomForestRegressor

        return RandomForestRegressor(
            trees,
            max_features=options.features or "sqrt",
            min_samples_split=node_size + 1,
            random_state=seed % 2**32,
        )

    of_outcome = forest(options.regression_node)
    if options.refit_trees:
        of_outcome = CheaperInRefits(of_outcome, forest(options.regression_node, options.refit_trees))
    # For a 0/1 response, the squared error and the Gini index choose the same splits.
    return of_outcome, Probability(forest(options.probability_node))


class RandomForest(RegressorMixin, BaseEstimator):
    def __init__(self, trees: int = 500, features: int | None = None, node_size: int = 5, seed: int = 0) -> None:
        self.trees = trees
        self.features = features
        self.node_size = node_size
        self.seed = seed

    def fit(self, x: Array, y: Array) -> Self:
        return self._grow(x, y, None)

    def refit(self, x: Array, y: Array, drawn: Array, together: bool) -> Self:
        """The forest of `x[drawn]` and `y[drawn]`, in which the copies of a row are sorted and split only once."""
        return self._grow(x, y, drawn)

    def _grow(self, x: Array, y: Array, drawn: Array | None) -> Self:
        rows, columns = x.shape
        self.trees_ = empty_trees(self.trees, rows)
        self.copies_ = np.zeros((self.trees, rows), np.int32)
        grower = make_grower(x, y, min(self.features or math.isqrt(columns), columns), self.node_size, drawn)
        grow_trees(self.trees_, self.copies_, grower, np.random.default_rng(self.seed))
        return self

    def predict(self, x: Array) -> Array:
        return self._average(x, np.ones((len(self.copies_), len(x)), bool))

    def out_of_bag(self, x: Array) -> Array:
        """Predict each of the training rows `x` from the trees that did not see it."""
        return self._average(x, self.copies_ == 0)

    def _average(self, x: Array, votes: Array) -> Array:
        totals = np.zeros(len(x))
        add_predictions(self.trees_, x, votes, totals)
        return totals / votes.sum(axis=0)
