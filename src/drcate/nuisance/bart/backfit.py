"""One Gibbs sweep over a forest, and the noise variance that goes with it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri

from drcate.compiled.jit import kernel
from drcate.compiled.variates import inverse_gamma
from drcate.compiled.vectors import dot
from drcate.core.arrays import Array
from drcate.core.ranks import normal_scores
from drcate.nuisance.bart.moves import Target, move_tree
from drcate.nuisance.bart.trees import ROOT, add_tree, settle, total_node, walk_tree


class NoisePrior(NamedTuple):
    shape: float
    scale: float


def noise_prior(x: Array, y: Array, nu: float, q: float, by_rank: bool = False) -> NoisePrior:
    """The inverse-gamma that puts the share q of its mass below the variance left by least squares.

    A forest that cuts at quantiles needs `by_rank`, or the covariates' scales would reach it through this prior.
    """
    variance = y.var()
    x = x[:, np.ptp(x, axis=0) > 0]
    if len(y) > x.shape[1] + 1:
        if by_rank and x.size:
            x = np.apply_along_axis(normal_scores, 0, x)
        regressors = np.column_stack([np.ones(len(y)), (x - x.mean(axis=0)) / x.std(axis=0)])
        coefficients, _, rank, _ = np.linalg.lstsq(regressors, y)
        variance = np.sum((y - regressors @ coefficients) ** 2) / (len(y) - rank)
    return NoisePrior(nu / 2, float(max(variance, 1e-10) * chdtri(nu, q) / 2))


@kernel
def draw_noise_precision(residual: Array, rows: int, prior: NoisePrior, rng: Generator) -> float:
    return 1 / inverse_gamma(prior.shape + rows / 2, prior.scale + dot(residual, residual) / 2, rng)


@kernel
def backfit(target: Target, rng: Generator) -> None:
    work = target.work
    total_node(ROOT, work, target.residual)
    for tree in range(len(target.forest.rules)):
        rules, values = target.forest.rules[tree], target.forest.values[tree]
        leaves, twigs = walk_tree(rules, target.rows, work)
        _take_out(values, leaves, target)
        if move_tree(rules, leaves, twigs, target, rng):
            leaves, _ = walk_tree(rules, target.rows, work)
        _redraw_and_put_back(values, leaves, target, rng)
    settle(work, target.residual)


@kernel
def _take_out(values: Array, leaves: int, target: Target) -> None:
    """Leave the residual of the other trees, and total it in each leaf. The first leaf has what is left."""
    work, first = target.work, target.work.leaves[0]
    add_tree(values, leaves, work, 1.0, target.residual)
    rest_count, rest_sum = work.counts[ROOT], work.sums[ROOT]
    for leaf in work.leaves[1:leaves]:
        total_node(leaf, work, target.residual)
        rest_count -= work.counts[leaf]
        rest_sum -= work.sums[leaf] - values[leaf] * work.counts[leaf]
    work.counts[first], work.sums[first] = rest_count, rest_sum + values[first] * rest_count


@kernel
def _redraw_and_put_back(values: Array, leaves: int, target: Target, rng: Generator) -> None:
    work, total = target.work, 0.0
    for leaf in work.leaves[:leaves]:
        variance = 1 / (target.leaf_precision + target.noise_precision * work.counts[leaf])
        mean = variance * target.noise_precision * work.sums[leaf]
        values[leaf] = mean + math.sqrt(variance) * rng.standard_normal()
        total += work.sums[leaf] - values[leaf] * work.counts[leaf]
    work.sums[ROOT] = total
    add_tree(values, leaves, work, -1.0, target.residual)
