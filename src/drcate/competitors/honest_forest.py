"""EconML's causal forest in compiled code, with the variance from the bootstrap of little bags.

Trees come in groups that share a half of the rows. The spread between groups, less what the spread within
them explains, is the variance of the forest (Athey, Tibshirani and Wager 2019, section 4).
"""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import erfcx

from drcate.competitors.learners.causal_trees import MOMENTS, Sums, add_groups, draw_samples, make_grower
from drcate.core.arrays import Array, batches
from drcate.core.errors import DrcateError

if TYPE_CHECKING:
    from drcate.competitors.settings import CausalForest

GROUP = 4


def effect_and_variance(
    v: Array, t: Array, y: Array, at: Array, options: "CausalForest", seed: int
) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    size = int(options.subsample * len(y))
    if size < 2:
        raise DrcateError(f"A subsample of {options.subsample} leaves a tree {size} of {len(y)} rows. Raise it.")
    return from_samples(v, t, y, at, options.min_leaf, _samples(len(y), size, options.trees // GROUP, rng), rng)


def from_samples(
    v: Array, t: Array, y: Array, at: Array, min_leaf: int, batched: Iterable[Array], rng: np.random.Generator
) -> tuple[Array, Array]:
    """A batch is (groups, GROUP, rows of a tree). The first half of a tree's rows choose its splits."""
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
    """The posterior mean of `between - noise` under a flat prior on the positive numbers."""
    stderr = np.maximum(between, noise).clip(min=1e-300) * np.sqrt(2 / groups)
    return between - noise + stderr * np.sqrt(2 / np.pi) / erfcx((noise - between) / (stderr * np.sqrt(2)))
