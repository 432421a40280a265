"""EconML's causal forest in compiled code, with the variance from the bootstrap of little bags.

The trees are honest: half of a tree's rows choose its splits, and the other half fill its leaves. They come in groups
that share a half of the rows. The spread between groups, less what the spread within them explains, is the variance of
the forest (Athey, Tibshirani and Wager 2019, section 4).
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import erfcx

from drcate.competitors.learners.trees import Blocks, Trees, between, divide, fill_root, find_leaves, rows_by
from drcate.competitors.settings import CausalForest
from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.variates import random_index, shuffle_front
from drcate.core.arrays import Array, batches
from drcate.core.errors import DrcateError

GROUP = 4

MOMENTS = 4  # the means of t, y, t^2 and t y
MOST_LOPSIDED = 20  # a child has at least one in this many of its parent's rows


class CausalGrower(NamedTuple):
    products: Array  # (rows, MOMENTS)
    min_leaf: int
    splitting: Blocks
    filling: Blocks
    tree: Trees  # one at a time
    moments: Array  # (nodes, MOMENTS); scratch, as are the rest
    chosen: Array  # by row, as is `influence`
    influence: Array
    balance: Array  # 1 / (rows on the left * rows on the right), by the place of a split


class Sums(NamedTuple):
    """These are each point's sums over trees of its leaf's moments, their outer products, and those of groups' sums."""

    moments: Array
    tree_products: Array
    group_products: Array


def effect_and_variance(
    v: Array, t: Array, y: Array, at: Array, options: CausalForest, seed: int
) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    size = int(options.subsample * len(y))
    if size < 2:
        raise DrcateError(f"A subsample of {options.subsample} leaves a tree {size} of {len(y)} rows. Raise it.")
    return from_samples(v, t, y, at, options.min_leaf, _samples(len(y), size, options.trees // GROUP, rng), rng)


def from_samples(
    v: Array, t: Array, y: Array, at: Array, min_leaf: int, batched: Iterable[Array], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Returns effects and variances, from batches of (groups, GROUP, rows). A tree's first half of rows split it."""
    grower, at, count = make_grower(v, t, y, min_leaf), np.array(at, np.float64, order="C"), 0
    sums = Sums(np.zeros((len(at), MOMENTS)), *np.zeros((2, len(at), MOMENTS, MOMENTS)))
    for groups in batched:
        add_groups(grower, groups, at, sums, rng)
        count += len(groups)

    means = sums.moments / (count * GROUP)
    t, y, tt, ty = means.T
    effect = (ty - t * y) / (tt - t * t)
    gradient = np.column_stack([2 * effect * t - y, -t, -effect, np.ones(len(at))]) / (tt - t * t)[:, None]

    def spread(lower_triangles: Array) -> Array:
        squares = np.einsum("ij,ijk,ik->i", gradient, lower_triangles * (2 - np.eye(MOMENTS)), gradient)
        return squares - np.sum(gradient * means, axis=1) ** 2

    between, total = spread(sums.group_products / (count * GROUP**2)), spread(sums.tree_products / (count * GROUP))
    return effect, _positive_difference(between, (total - between) / (GROUP - 1), count)


def _samples(rows: int, size: int, groups: int, rng: np.random.Generator) -> Iterator[Array]:
    for batch in batches(groups, GROUP * size):
        samples = np.empty((batch.stop - batch.start, GROUP, size), np.int64)
        draw_samples(samples, rows, rng)
        yield samples


def _positive_difference(between: Array, noise: Array, groups: int) -> Array:
    """Returns the posterior mean of `between - noise` under a flat prior on the positive numbers."""
    stderr = np.maximum(between, noise).clip(min=1e-300) * np.sqrt(2 / groups)
    return between - noise + stderr * np.sqrt(2 / np.pi) / erfcx((noise - between) / (stderr * np.sqrt(2)))


def make_grower(v: Array, t: Array, y: Array, min_leaf: int) -> CausalGrower:
    rows, products = len(y), np.column_stack([t, y, t * t, t * y])
    scratch = np.zeros((2 * rows, MOMENTS)), np.zeros(rows, bool), np.zeros(rows), np.zeros(rows)
    return CausalGrower(products, min_leaf, Blocks.of(v), Blocks.of(v), Trees.empty(1, rows), *scratch)


@entry_point
def draw_samples(groups: Array, rows: int, rng: Generator) -> None:
    """Fills (groups, trees, rows of a tree). The trees of a group draw from the same half of the rows."""
    order = np.arange(rows)
    for group in groups:
        shuffle_front(order, rows // 2, rng)
        for sample in group:
            shuffle_front(order[: rows // 2], len(sample), rng)
            for k in range(len(sample)):
                sample[k] = order[k]


@entry_point
def add_groups(grower: CausalGrower, groups: Array, at: Array, sums: Sums, rng: Generator) -> None:
    """Grows a tree on each sample of each group, and adds what they say of the points `at`."""
    leaves, moving = np.empty(len(at), np.uint32), np.empty(len(at), np.uint32)
    everywhere = np.ones(len(at), np.bool_)
    for group in groups:
        in_group = np.zeros((len(at), MOMENTS))
        for sample in group:
            _grow(grower, sample, rng)
            find_leaves(grower.tree, 0, at, everywhere, leaves, moving)
            for point in range(len(at)):
                _add(grower.moments[leaves[point]], in_group[point], sums.tree_products[point])
        for point in range(len(at)):
            _add(in_group[point], sums.moments[point], sums.group_products[point])


@kernel
def _add(moments: Array, total: Array, products: Array) -> None:
    copy = moments[0], moments[1], moments[2], moments[3]  # kept in registers
    for j in range(MOMENTS):
        total[j] += copy[j]
        for k in range(j + 1):
            products[j, k] += copy[j] * copy[k]


@kernel
def _grow(grower: CausalGrower, sample: Array, rng: Generator) -> None:
    _start(grower, grower.splitting, sample[: len(sample) // 2])
    _start(grower, grower.filling, sample[len(sample) // 2 :])
    tree, node, nodes = grower.tree, 0, 1
    while node < nodes:
        column, threshold = -1, 0.0
        if min(grower.splitting.size[node], grower.filling.size[node]) >= 2 * grower.min_leaf:
            column, threshold = _best_split(grower, node, rng)
        if column < 0:
            tree.left[0, node], tree.column[0, node], tree.number[0, node] = node, 0, np.inf
            for j, mean in enumerate(_means(grower.products, rows_by(grower.filling, node, 0))):
                grower.moments[node, j] = mean
        else:
            tree.left[0, node], tree.column[0, node], tree.number[0, node] = nodes, column, threshold
            divide(grower.splitting, node, nodes, column, threshold)
            divide(grower.filling, node, nodes, column, threshold)
            nodes += 2
        node += 1


@kernel
def _start(grower: CausalGrower, blocks: Blocks, rows: Array) -> None:
    grower.chosen[:] = False
    for row in rows:
        grower.chosen[row] = True
    fill_root(blocks, grower.chosen)


@kernel
def _means(products: Array, rows: Array) -> tuple[float, float, float, float]:
    t, y, tt, ty = 0.0, 0.0, 0.0, 0.0
    for row in rows:
        t, y, tt, ty = t + products[row, 0], y + products[row, 1], tt + products[row, 2], ty + products[row, 3]
    return t / len(rows), y / len(rows), tt / len(rows), ty / len(rows)


@kernel
def _find_influence(grower: CausalGrower, rows: Array) -> None:
    """Finds each row's pull on the node's slope of y on t, up to a factor. They add up to 0."""
    t, y, tt, ty = _means(grower.products, rows)
    slope = (ty - t * y) / (tt - t * t)
    for row in rows:
        dose = grower.products[row, 0] - t
        grower.influence[row] = dose * (grower.products[row, 1] - y - slope * dose)


@kernel
def _best_split(grower: CausalGrower, node: int, rng: Generator) -> tuple[int, float]:
    """Returns the column (or -1) and threshold that part the influences best, leaving enough rows of both halves."""
    _find_influence(grower, rows_by(grower.splitting, node, 0))
    size, columns = grower.splitting.size[node], grower.splitting.columns
    least, least_filling = _least(grower, size), _least(grower, grower.filling.size[node])
    for k in range(size - least):
        grower.balance[k] = 1 / ((k + 1) * (size - k - 1)) if k + 1 >= least else 0.0
    best_gain, best = 0.0, (-1, 0.0)
    first = random_index(columns, rng)  # small nodes have ties, which should favour no column
    for turn in range(first, first + columns):
        column = turn if turn < columns else turn - columns
        values, rows = grower.splitting.values[column], rows_by(grower.splitting, node, column)
        filling = rows_by(grower.filling, node, column)
        lowest, highest = values[filling[least_filling - 1]], values[filling[-least_filling]]
        left_sum = 0.0
        for k in range(size - least):
            left_sum += grower.influence[rows[k]]
            gain = left_sum * left_sum * grower.balance[k]
            if gain > best_gain:
                below, above = values[rows[k]], values[rows[k + 1]]
                if below < above and lowest <= between(below, above) < highest:
                    best_gain, best = gain, (column, between(below, above))
    return best


@kernel
def _least(grower: CausalGrower, size: int) -> int:
    return max(grower.min_leaf, -(-size // MOST_LOPSIDED))
