"""A sparse prior on the splitting variables, in the spirit of Linero (2018).

A node picks among its open variables in proportion to their weights. Each weight is one of a few levels, whose shares
have a flat Dirichlet prior. An exponential variable for each split takes the sum of the weights out of the denominator,
which makes the update exact even where a node has used up some variables.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.core.arrays import Array
from drcate.nuisance.bart.cuts import Rows
from drcate.nuisance.bart.prior import open_rules, place_among
from drcate.nuisance.bart.trees import LEAF, ROOT, BartForest, Workspace

LEVELS = 5
STEP = 4.0  # from one level's weight to the next
FIRST_LEVEL = 2


class VariableWeights(NamedTuple):
    levels: Array  # (variables,): the weight is STEP to this power
    splits: Array  # (variables,): scratch, as are the rest
    closed: Array  # (variables,): the sum of the exponentials of the splits at which a variable was used up
    shares: Array  # (LEVELS,)
    chances: Array  # (LEVELS,)


def start_weights(forest: BartForest, variables: int) -> tuple[BartForest, VariableWeights]:
    rising = STEP**FIRST_LEVEL * np.arange(1.0, variables + 1)
    weights = VariableWeights(np.full(variables, FIRST_LEVEL), *np.zeros((2, variables)), *np.zeros((2, LEVELS)))
    return forest._replace(rising_weights=rising), weights


@kernel
def redraw_weights(weights: VariableWeights, forest: BartForest, rows: Rows, work: Workspace, rng: Generator) -> None:
    if len(weights.levels) < 2:
        return
    total = _total_exposure(weights, forest, rows, work, rng)
    weights.shares[:] = 1
    for level in weights.levels:
        weights.shares[level] += 1
    for level in range(LEVELS):
        weights.shares[level] = math.log(rng.standard_gamma(weights.shares[level]))
    running = 0.0
    for variable in range(len(weights.levels)):
        level = _draw_level(weights, weights.splits[variable], total - weights.closed[variable], rng)
        running += STEP**level
        weights.levels[variable], forest.rising_weights[variable] = level, running


@kernel
def _total_exposure(weights: VariableWeights, forest: BartForest, rows: Rows, work: Workspace, rng: Generator) -> float:
    weights.splits[:] = 0
    weights.closed[:] = 0
    total = 0.0
    for rules in forest.rules:
        work.queue[0], seen, queued = ROOT, 0, 1
        while seen < queued:
            node = work.queue[seen]
            seen += 1
            if rules[node] != LEAF:
                work.queue[queued], work.queue[queued + 1] = 2 * node, 2 * node + 1
                queued += 2
                weights.splits[place_among(rows.first_rule, rules[node]) - 1] += 1
                used_up = work.leaves[: _list_used_up(rules, node, rows.first_rule, work.leaves)]
                open_weight = forest.rising_weights[-1]
                for variable in used_up:
                    open_weight -= STEP ** weights.levels[variable]
                exposure = rng.standard_exponential() / open_weight
                total += exposure
                for variable in used_up:
                    weights.closed[variable] += exposure
    return total


@kernel
def _list_used_up(rules: Array, node: int, first_rule: Array, out: Array) -> int:
    count, ancestor = 0, node // 2
    while ancestor >= ROOT:
        variable = place_among(first_rule, rules[ancestor]) - 1
        start, stop = open_rules(rules, node, first_rule, variable)
        is_new = start >= stop
        for listed in out[:count]:
            is_new &= listed != variable
        if is_new:
            out[count] = variable
            count += 1
        ancestor //= 2
    return count


@kernel
def _draw_level(weights: VariableWeights, splits: float, exposure: float, rng: Generator) -> int:
    largest = -math.inf
    for level in range(LEVELS):
        weights.chances[level] = weights.shares[level] + splits * level * math.log(STEP) - exposure * STEP**level
        largest = max(largest, weights.chances[level])
    running = 0.0
    for level in range(LEVELS):
        running += math.exp(weights.chances[level] - largest)
        weights.chances[level] = running
    return place_among(weights.chances, rng.random() * running)
