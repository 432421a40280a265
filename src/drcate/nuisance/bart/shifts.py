"""A Metropolis move that shifts one split's cut a little, and keeps the tree below it.

A new rule from the prior seldom lands near a step, and only a split above two leaves can be given one. So without this
move a cut that is slightly off stays so, and other trees spend their splits on mending it.
"""

import math

from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.compiled.variates import random_index
from drcate.core.arrays import Array
from drcate.nuisance.bart.moves import Target
from drcate.nuisance.bart.prior import open_rules, place_among
from drcate.nuisance.bart.trees import LEAF, NODES, Workspace, total_node, walk_tree

LONGEST_SHIFT = 24.0  # in cuts. A shift's length is uniform on the log scale


@kernel
def shift_cut(rules: Array, leaves: int, target: Target, rng: Generator) -> None:
    """After `walk_tree` and the leaves' totals, all of which hold again afterwards."""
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
    """Of the leaves under the node, with their values integrated out."""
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
    work.counts[place], work.masses[place], work.sums[place] = (
        work.counts[source],
        work.masses[source],
        work.sums[source],
    )
