"""One Gibbs sweep over a forest, and the noise variance that goes with it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri

from drcate.compiled.jit import kernel
from drcate.compiled.variates import inverse_gamma
from drcate.compiled.vectors import weighted_dot
from drcate.core.arrays import Array
from drcate.core.moments import mean_of, scaled_rows, size_of
from drcate.core.ranks import normal_scores
from drcate.nuisance.bart.moves import Target, move_tree, shift_cut
from drcate.nuisance.bart.trees import ROOT, add_tree, settle, total_node, walk_tree


class Moves(NamedTuple):
    proposals: int  # for each tree in a sweep: to grow, prune or change it
    shifts: int  # of a cut


PLAIN_MOVES = Moves(proposals=1, shifts=0)  # as in Chipman, George and McCulloch


class NoisePrior(NamedTuple):
    shape: float
    scale: float


def noise_prior(
    x: Array, y: Array, nu: float, q: float, by_rank: bool = False, copies: Array | None = None
) -> NoisePrior:
    """Returns the inverse-gamma that puts the share q of its mass below the variance left by least squares.

    A forest that cuts at quantiles needs `by_rank`, or the covariates' scales would reach it through this prior.
    """
    variance, size = float(mean_of((y - mean_of(y, copies)) ** 2, copies)), size_of(len(y), copies)
    x = x[:, np.ptp(x, axis=0) > 0]
    if min(len(y), size) > x.shape[1] + 1:
        if by_rank and x.size:
            x = np.apply_along_axis(normal_scores, 0, x)
        regressors = np.column_stack([np.ones(len(y)), (x - x.mean(axis=0)) / x.std(axis=0)])
        regressors, y = scaled_rows(regressors, copies), scaled_rows(y, copies)
        coefficients, _, rank, _ = np.linalg.lstsq(regressors, y)
        variance = np.sum((y - regressors @ coefficients) ** 2) / (size - rank)
    return NoisePrior(nu / 2, float(max(variance, 1e-10) * chdtri(nu, q) / 2))


@kernel
def draw_noise_precision(residual: Array, weights: Array, size: float, prior: NoisePrior, rng: Generator) -> float:
    """Draws the precision of a row of weight 1. `size` counts the rows' copies, and not their relative precisions."""
    return 1 / inverse_gamma(prior.shape + size / 2, prior.scale + weighted_dot(residual, residual, weights) / 2, rng)


@kernel
def backfit(target: Target, moves: Moves, rng: Generator) -> None:
    """Redraws each tree. Taking one out and putting it back costs as much as several moves, so more come cheaply."""
    work = target.work
    total_node(ROOT, work, target.residual)
    for tree in range(len(target.forest.rules)):
        rules, values = target.forest.rules[tree], target.forest.values[tree]
        leaves, twigs = walk_tree(rules, target.rows, work)
        _take_out(values, leaves, target)
        for _ in range(moves.proposals):
            if move_tree(rules, leaves, twigs, target, rng):
                leaves, twigs = walk_tree(rules, target.rows, work)
        for _ in range(moves.shifts):
            shift_cut(rules, leaves, target, rng)
        _redraw_and_put_back(values, leaves, target, rng)
    settle(work, target.residual)


@kernel
def _take_out(values: Array, leaves: int, target: Target) -> None:
    """Leaves the residual of the other trees, and totals it in each leaf. The first leaf has what is left."""
    work, first = target.work, target.work.leaves[0]
    add_tree(values, leaves, work, 1.0, target.residual)
    rest_count, rest_mass, rest_sum = work.counts[ROOT], work.masses[ROOT], work.sums[ROOT]
    for leaf in work.leaves[1:leaves]:
        total_node(leaf, work, target.residual)
        rest_count -= work.counts[leaf]
        rest_mass -= work.masses[leaf]
        rest_sum -= work.sums[leaf] - values[leaf] * work.masses[leaf]
    work.counts[first], work.masses[first] = rest_count, max(0.0, rest_mass)
    work.sums[first] = rest_sum + values[first] * rest_mass


@kernel
def _redraw_and_put_back(values: Array, leaves: int, target: Target, rng: Generator) -> None:
    work, total = target.work, 0.0
    for leaf in work.leaves[:leaves]:
        variance = 1 / (target.leaf_precision + target.noise_precision * work.masses[leaf])
        mean = variance * target.noise_precision * work.sums[leaf]
        values[leaf] = mean + math.sqrt(variance) * rng.standard_normal()
        total += work.sums[leaf] - values[leaf] * work.masses[leaf]
    work.sums[ROOT] = total
    add_tree(values, leaves, work, -1.0, target.residual)
