"""Metropolis moves on one tree's shape, with its leaf values integrated out: grow, prune, change and shift."""

import math
from typing import NamedTuple

from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.compiled.variates import random_index
from drcate.core.arrays import Array
from drcate.nuisance.bart.cuts import Rows
from drcate.nuisance.bart.trees import (
    LEAF,
    MAX_DEPTH,
    NODES,
    ROOT,
    BartForest,
    Workspace,
    split_rows,
    total_node,
    walk_tree,
)

GROW, PRUNE = 0.4, 0.4  # the rest are changes; a single leaf can only grow

LONGEST_SHIFT = 24.0  # in cuts. A shift's length is uniform on the log scale


class Target(NamedTuple):
    """This is what a tree is fitted to: the residual of all the other trees, and the precisions of the model."""

    forest: BartForest
    rows: Rows
    work: Workspace
    residual: Array
    noise_precision: float
    leaf_precision: float


@kernel
def move_tree(rules: Array, leaves: int, twigs: int, target: Target, rng: Generator) -> bool:
    """Proposes one move and returns whether it was taken. If not, the leaves' masks and totals stay as they were."""
    choice = rng.random()
    if leaves == 1 or choice < GROW:
        return _grow(rules, target.work.leaves[random_index(leaves, rng)], leaves, twigs, target, rng)
    twig = target.work.twigs[random_index(twigs, rng)]
    _pool_children(target.work, twig)
    if choice < GROW + PRUNE:
        return _prune(rules, twig, leaves, twigs, target, rng)
    return _change(rules, twig, target, rng)


@kernel
def _grow(rules: Array, leaf: int, leaves: int, twigs: int, target: Target, rng: Generator) -> bool:
    if _split_chance(rules, leaf, target) == 0:
        return False
    _apply_rule(rules, leaf, draw_rule(rules, leaf, target.rows.first_rule, target.forest.rising_weights, rng), target)
    parent_was_twig = leaf != ROOT and rules[leaf ^ 1] == LEAF
    proposal = _prune_over_grow(leaves, twigs + 1 - parent_was_twig)
    accepted = rng.standard_exponential() > -_log_split_odds(rules, leaf, proposal, target)
    if not accepted:
        rules[leaf] = LEAF
    return accepted


@kernel
def _prune(rules: Array, twig: int, leaves: int, twigs: int, target: Target, rng: Generator) -> bool:
    proposal = _prune_over_grow(leaves - 1, twigs)
    accepted = rng.standard_exponential() > _log_split_odds(rules, twig, proposal, target)
    if accepted:
        rules[twig] = LEAF
    return accepted


@kernel
def _change(rules: Array, twig: int, target: Target, rng: Generator) -> bool:
    old_rule, old_odds = rules[twig], _log_split_odds(rules, twig, 1.0, target)
    _apply_rule(rules, twig, draw_rule(rules, twig, target.rows.first_rule, target.forest.rising_weights, rng), target)
    accepted = rng.standard_exponential() > old_odds - _log_split_odds(rules, twig, 1.0, target)
    if not accepted:
        _apply_rule(rules, twig, old_rule, target)
    return accepted


@kernel
def _prune_over_grow(leaves_before: int, twigs_after: int) -> float:
    """Returns the chance to propose undoing a split, over that to propose it. Its rule cancels with the prior."""
    return (PRUNE / twigs_after) / (1.0 if leaves_before == 1 else GROW / leaves_before)


@kernel
def _log_split_odds(rules: Array, node: int, factor: float, target: Target) -> float:
    """Returns log(factor * posterior with this node split into two leaves / posterior with it as one leaf)."""
    left, right = 2 * node, 2 * node + 1
    counts, masses, sums = target.work.counts, target.work.masses, target.work.sums
    if min(counts[left], counts[right]) < target.forest.min_leaf:
        return -math.inf
    chance = target.forest.split_chance[node]
    children_stop = (1 - _split_chance(rules, left, target)) * (1 - _split_chance(rules, right, target))
    prior_odds = chance * children_stop / (1 - chance)

    noise, leaf = target.noise_precision, target.leaf_precision
    of_left, of_right = leaf + noise * masses[left], leaf + noise * masses[right]
    of_node = leaf + noise * masses[node]
    gain = sums[left] ** 2 / of_left + sums[right] ** 2 / of_right - sums[node] ** 2 / of_node
    occam = math.sqrt(leaf * of_node / (of_left * of_right))
    return math.log(factor * prior_odds * occam) + noise * noise * gain / 2


@kernel
def _split_chance(rules: Array, node: int, target: Target) -> float:
    return target.forest.split_chance[node] if has_open_rule(rules, node, target.rows.first_rule) else 0.0


@kernel
def _apply_rule(rules: Array, node: int, rule: int, target: Target) -> None:
    work, left, right = target.work, 2 * node, 2 * node + 1
    rules[node] = rule
    split_rows(work.masks, node, target.rows.left_of[rule])
    total_node(left, work, target.residual)
    work.counts[right] = work.counts[node] - work.counts[left]
    work.masses[right] = max(0.0, work.masses[node] - work.masses[left])
    work.sums[right] = work.sums[node] - work.sums[left]


@kernel
def _pool_children(work: Workspace, node: int) -> None:
    work.counts[node] = work.counts[2 * node] + work.counts[2 * node + 1]
    work.masses[node] = work.masses[2 * node] + work.masses[2 * node + 1]
    work.sums[node] = work.sums[2 * node] + work.sums[2 * node + 1]


@kernel
def shift_cut(rules: Array, leaves: int, target: Target, rng: Generator) -> None:
    """Proposes to shift one cut a little. It needs `walk_tree` and the leaves' totals, which hold again afterwards.

    A new rule from the prior seldom lands near a step, and only a split above two leaves can be given one. So without
    this move a cut that is slightly off stays so, and other trees spend their splits on mending it.
    """
    work, first_rule = target.work, target.rows.first_rule
    node = work.queue[random_index(2 * leaves - 1, rng)]
    old = rules[node]
    if old == LEAF:
        return
    new = old + int(LONGEST_SHIFT ** rng.random()) * (1 if rng.random() < 0.5 else -1)
    start, stop = open_rules(rules, node, first_rule, place_among(first_rule, old) - 1)
    # The tree's prior stays as it is if neither cut uses up the variable, and no split below is on it.
    if not (start < min(old, new) and max(old, new) < stop - 1):
        return
    for other in work.queue[: 2 * leaves - 1]:
        if other != node and start <= rules[other] < stop and _is_under(other, node):
            return

    log_ratio = -_log_evidence(node, leaves, target)
    rules[node] = new
    walk_tree(rules, target.rows, work)
    for leaf in work.leaves[:leaves]:
        if _is_under(leaf, node):
            _copy_totals(work, leaf, NODES + leaf)
            total_node(leaf, work, target.residual)
    if rng.standard_exponential() > -(log_ratio + _log_evidence(node, leaves, target)):
        return
    rules[node] = old
    walk_tree(rules, target.rows, work)
    for leaf in work.leaves[:leaves]:
        if _is_under(leaf, node):
            _copy_totals(work, NODES + leaf, leaf)


@kernel
def _log_evidence(node: int, leaves: int, target: Target) -> float:
    """Returns the log likelihood of the leaves under the node, with their values integrated out."""
    work, noise, total = target.work, target.noise_precision, 0.0
    for leaf in work.leaves[:leaves]:
        if _is_under(leaf, node):
            if work.counts[leaf] < target.forest.min_leaf:
                return -math.inf
            precision = target.leaf_precision + noise * work.masses[leaf]
            total += (noise * work.sums[leaf]) ** 2 / precision - math.log(precision)
    return total / 2


@kernel
def _is_under(node: int, ancestor: int) -> bool:
    while node > ancestor:
        node //= 2
    return node == ancestor


@kernel
def _copy_totals(work: Workspace, source: int, place: int) -> None:
    work.counts[place] = work.counts[source]
    work.masses[place] = work.masses[source]
    work.sums[place] = work.sums[source]


@kernel
def open_rules(rules: Array, node: int, first_rule: Array, variable: int) -> tuple[int, int]:
    """Returns the range of a variable's rules that the node's ancestors have not settled."""
    start, stop = first_rule[variable], first_rule[variable + 1]
    while node > ROOT:
        rule = rules[node // 2]
        if start <= rule < stop:
            start, stop = (rule + 1, stop) if node % 2 else (start, rule)
        node //= 2
    return start, stop


@kernel
def has_open_rule(rules: Array, node: int, first_rule: Array) -> bool:
    variables = len(first_rule) - 1
    if variables > MAX_DEPTH:  # each ancestor can use up one variable at most
        return True
    for variable in range(variables):
        start, stop = open_rules(rules, node, first_rule, variable)
        if start < stop:
            return True
    return False


@kernel
def draw_rule(rules: Array, node: int, first_rule: Array, rising_weights: Array, rng: Generator) -> int:
    """Returns a rule from the prior: a variable that still has a cut in the node, then one of those cuts."""
    while True:
        if len(rising_weights):
            variable = place_among(rising_weights, rng.random() * rising_weights[-1])
        else:
            variable = random_index(len(first_rule) - 1, rng)
        start, stop = open_rules(rules, node, first_rule, variable)
        if start < stop:
            return start + random_index(stop - start, rng)


@kernel
def place_among(rising: Array, value: float) -> int:
    """Returns the first place that holds more than `value`, or else the last."""
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > value else (middle + 1, high)
    return low
