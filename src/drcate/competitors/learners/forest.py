"""Breiman's random forest, as a scikit-learn estimator: least-squares trees on bootstrap resamples.

scikit-learn spends about a millisecond on each tree before it looks at the data. The bootstrap study grows
half a billion small trees, so they are grown in compiled code.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from sklearn.base import BaseEstimator, RegressorMixin, clone

from drcate.competitors.learners import refit
from drcate.competitors.learners.probability import Probability
from drcate.competitors.learners.trees import Blocks, Trees, between, divide_at, fill_root, find_leaves, rows_by
from drcate.competitors.learners.triples import PLACE_BITS, keep_best, lane, triple
from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.variates import random_index, shuffle_front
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


class CheaperInRefits(RegressorMixin, BaseEstimator):
    def __init__(self, usual: BaseEstimator, cheaper: BaseEstimator) -> None:
        self.usual = usual
        self.cheaper = cheaper

    def fit(self, x: Array, y: Array) -> Self:
        self.regressor_ = clone(self.usual).fit(x, y)
        return self

    def refit(self, x: Array, y: Array, drawn: Array, together: bool) -> Self:
        self.regressor_ = refit(clone(self.cheaper), x, y, drawn, together)
        return self

    def predict(self, x: Array) -> Array:
        return self.regressor_.predict(x)


class RandomForest(RegressorMixin, BaseEstimator):
    def __init__(self, trees: int = 500, features: int | None = None, node_size: int = 5, seed: int = 0) -> None:
        self.trees = trees
        self.features = features
        self.node_size = node_size
        self.seed = seed

    def fit(self, x: Array, y: Array) -> Self:
        return self.refit(x, y, None, together=False)

    def refit(self, x: Array, y: Array, drawn: Array | None, together: bool) -> Self:
        """Grows the forest of `x[drawn]` and `y[drawn]`, sorting and splitting the copies of a row only once."""
        rows, columns = x.shape
        self.trees_ = Trees.empty(self.trees, rows)
        self.copies_ = np.zeros((self.trees, rows), np.int32)
        grower = make_grower(x, y, min(self.features or math.isqrt(columns), columns), self.node_size, drawn)
        grow_trees(self.trees_, self.copies_, grower, np.random.default_rng(self.seed))
        return self

    def predict(self, x: Array) -> Array:
        return self._average(x, np.ones((len(self.copies_), len(x)), bool))

    def out_of_bag(self, x: Array) -> Array:
        """Predicts each of the training rows `x` from the trees that did not see it."""
        return self._average(x, self.copies_ == 0)

    def _average(self, x: Array, votes: Array) -> Array:
        points = np.full((len(x), x.shape[1] + 1), -np.inf)  # leaves test the last column, which exceeds no mean
        points[:, :-1] = x
        totals = np.zeros(len(x))
        _add_predictions(self.trees_, points, votes, totals)
        return totals / votes.sum(axis=0)


class RegressionGrower(NamedTuple):
    y: Array
    drawn: Array  # the training set, as rows of x, which may repeat
    tried: int  # columns for each split
    node_size: int
    resums_leaves: bool  # `totals` carry rounding from the splits above, which a causal forest would amplify
    blocks: Blocks
    columns: Array  # shuffled as they are drawn
    weights: Array  # each row's copies in the tree's resample
    sizes: Array  # by node, the sum of the weights
    totals: Array  # by node, the weighted sum of y
    running: Array  # (rows, 6): in a scan of three columns, the three sizes and the three totals before each place


def make_grower(x: Array, y: Array, tried: int, node_size: int, drawn: Array | None = None) -> RegressionGrower:
    rows, columns = x.shape
    return RegressionGrower(
        y=np.array(y, np.float64),
        drawn=np.array(np.arange(rows) if drawn is None else drawn, np.uint32),
        tried=tried,
        node_size=node_size,
        resums_leaves=drawn is None,
        blocks=Blocks.of(x),
        columns=np.arange(columns),
        weights=np.zeros(rows),
        sizes=np.zeros(2 * rows),
        totals=np.zeros(2 * rows),
        running=np.zeros((rows, 6)),
    )


@entry_point
def grow_trees(trees: Trees, copies: Array, grower: RegressionGrower, rng: Generator) -> None:
    for tree in range(len(copies)):
        _resample(copies[tree], grower, rng)
        _grow(trees.left[tree], trees.column[tree], trees.number[tree], grower, rng)


@entry_point
def _add_predictions(trees: Trees, x: Array, votes: Array, totals: Array) -> None:
    leaves, moving = np.empty(len(x), np.uint32), np.empty(len(x), np.uint32)
    for tree in range(len(votes)):
        find_leaves(trees, tree, x, votes[tree], leaves, moving)
        for row in range(len(x)):
            totals[row] += votes[tree, row] * trees.number[tree, leaves[row]]


@kernel
def _resample(copies: Array, grower: RegressionGrower, rng: Generator) -> None:
    drawn, total = grower.drawn, 0.0
    for _ in range(len(drawn)):
        copies[drawn[random_index(len(drawn), rng)]] += 1
    for row in range(len(copies)):
        grower.weights[row] = copies[row]
        total += copies[row] * grower.y[row]
    grower.sizes[0], grower.totals[0] = len(drawn), total
    fill_root(grower.blocks, copies)


@kernel
def _grow(left: Array, split_column: Array, number: Array, grower: RegressionGrower, rng: Generator) -> None:
    blocks, sizes, node, nodes = grower.blocks, grower.sizes, 0, 1
    while node < nodes:
        left[node], split_column[node], number[node] = node, blocks.columns, grower.totals[node] / sizes[node]
        column, place = -1, 0
        if sizes[node] > grower.node_size and _varies(grower.y, rows_by(blocks, node, 0)):
            column, place = _best_split(grower, node, nodes, rng)
        if column >= 0:
            rows, values = rows_by(blocks, node, column), blocks.values[column]
            threshold = between(values[rows[place - 1]], values[rows[place]])
            left[node], split_column[node], number[node] = nodes, column, threshold
            if grower.resums_leaves or max(sizes[nodes], sizes[nodes + 1]) > grower.node_size:
                divide_at(blocks, node, nodes, column, place)  # otherwise both are leaves, with no use for their rows
            nodes += 2
        elif grower.resums_leaves:
            number[node] = _total(grower, rows_by(blocks, node, 0)) / sizes[node]
        node += 1


@kernel
def _total(grower: RegressionGrower, rows: Array) -> float:
    total = 0.0
    for row in rows:
        total += grower.weights[row] * grower.y[row]
    return total


@kernel
def _varies(y: Array, rows: Array) -> bool:
    place = 1
    while place < len(rows) and y[rows[place]] == y[rows[0]]:
        place += 1
    return place < len(rows)


@kernel
def _best_split(grower: RegressionGrower, node: int, left: int, rng: Generator) -> tuple[int, int]:
    """Returns the column (-1 if all those tried are constant), and how many of the node's rows go left.

    The sizes and totals of `left` and the node after it are set to those of that split.
    """
    columns, sizes, totals, last = grower.columns, grower.sizes, grower.totals, grower.tried - 1
    shuffle_front(columns, grower.tried, rng)
    best_gain, column, place = -1, -1, 0
    for first in range(0, grower.tried, 3):
        found = _scan(grower, node, (columns[first], columns[min(first + 1, last)], columns[min(first + 2, last)]))
        winner, bits = 0, 0
        for k in range(3):
            marked = int(np.float64(lane(found, k)).view(np.int64))
            if (marked != 0) & (marked & ~PLACE_BITS > best_gain):
                best_gain, winner, bits = marked & ~PLACE_BITS, k, marked
        if bits:
            column, place = columns[first + winner], bits & PLACE_BITS
            sizes[left], totals[left] = grower.running[place, winner], grower.running[place, 3 + winner]
            sizes[left + 1], totals[left + 1] = sizes[node] - sizes[left], totals[node] - totals[left]
    return column, place


@kernel
def _scan(grower: RegressionGrower, node: int, columns: tuple[int, int, int]) -> Any:
    """Returns each of three columns' best gain with its place in the last bits, or 0 if the column is constant."""
    blocks, values, weights, y = grower.blocks, grower.blocks.values, grower.weights, grower.y
    orders = (rows_by(blocks, node, columns[0]), rows_by(blocks, node, columns[1]), rows_by(blocks, node, columns[2]))
    first, second, third = values[columns[0]], values[columns[1]], values[columns[2]]
    size, mean = grower.sizes[node], grower.totals[node] / grower.sizes[node]
    sizes, means, previous = triple(size, size, size), triple(mean, mean, mean), triple(np.inf, np.inf, np.inf)
    left_size = left_total = left_excess = best = triple(0.0, 0.0, 0.0)
    for place in range(len(orders[0])):
        a, b, c = orders[0][place], orders[1][place], orders[2][place]
        value = triple(first[a], second[b], third[c])
        gain = left_excess * left_excess / (left_size * (sizes - left_size))
        best, previous = keep_best(best, gain, place, value, previous), value
        for k in range(3):
            grower.running[place, k], grower.running[place, 3 + k] = lane(left_size, k), lane(left_total, k)
        weight, response = triple(weights[a], weights[b], weights[c]), triple(y[a], y[b], y[c])
        left_size = left_size + weight
        left_total = left_total + weight * response
        left_excess = left_excess + weight * (response - means)
    return best
