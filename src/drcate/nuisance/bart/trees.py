"""How a forest is stored, and which rows fall in which node."""

from typing import NamedTuple

import numpy as np

from drcate.compiled.jit import kernel
from drcate.compiled.vectors import add_to_rows, count_rows, padded_weights, sum_rows, sum_weighted_rows
from drcate.core.arrays import Array
from drcate.nuisance.bart.cuts import Rows

MAX_DEPTH = 7
NODES = 2 ** (MAX_DEPTH + 1)  # node i has the children 2 i and 2 i + 1
ROOT = 1
LEAF = -1


class BartForest(NamedTuple):
    rules: Array  # (trees, NODES); LEAF where a node does not split
    values: Array  # (trees, NODES)
    split_chance: Array  # (NODES,): the prior chance that a node splits, if any rule is left for it
    min_leaf: int
    rising_weights: Array = np.empty(0)  # the running total of the variables' weights; empty if they are all alike


class Workspace(NamedTuple):
    """This is scratch space for the tree in hand.

    `walk_tree` fills `masks`, `leaves` and `twigs`, which hold until the next walk. A node's `counts`, `masses` and
    `sums` hold only once it has been totalled. A vector that trees were added to is short by `owed` until `settle`.
    """

    masks: Array  # (NODES, words): the rows in each node
    counts: Array  # (2 NODES,): how many rows. Here and in the other totals, the second half is for a move to undo with
    sums: Array  # (2 NODES,): of the weighted residual over those rows
    queue: Array  # (NODES,): the nodes in the order of the walk
    leaves: Array  # (NODES,): node numbers, of which the walk says how many count
    twigs: Array  # (NODES,): likewise, the nodes whose children are both leaves
    owed: Array  # one number, still to be added to every row; this spares each tree a pass over the rows
    masses: Array  # (2 NODES,): the sum of the rows' weights
    weights: Array  # (padded rows,); empty if they are all 1


def plant_forest(trees: int, base: float, power: float, min_leaf: int) -> BartForest:
    depth = np.log2(np.arange(NODES).clip(min=1)).astype(int)
    return BartForest(
        rules=np.full((trees, NODES), LEAF, np.int32),
        values=np.zeros((trees, NODES), np.float32),
        split_chance=np.where(depth < MAX_DEPTH, base / (1.0 + depth) ** power, 0.0),
        min_leaf=min_leaf,
    )


def make_workspace(rows: Rows, weights: Array | None = None) -> Workspace:
    masks = np.empty((NODES, len(rows.everyone)), np.uint64)  # most nodes are never reached, and so take no memory
    masks[ROOT] = rows.everyone
    queue, leaves, twigs = np.zeros((3, NODES), np.int64)
    counts, (sums, masses) = np.zeros(2 * NODES, np.int64), np.zeros((2, 2 * NODES))
    return Workspace(masks, counts, sums, queue, leaves, twigs, np.zeros(1), masses, padded_weights(weights))


@kernel
def split_rows(masks: Array, node: int, left_of: Array) -> None:
    parent, left, right = masks[node], masks[2 * node], masks[2 * node + 1]
    for word in range(len(left_of)):
        left[word] = parent[word] & left_of[word]
        right[word] = parent[word] & ~left_of[word]


@kernel
def walk_tree(rules: Array, rows: Rows, work: Workspace) -> tuple[int, int]:
    """Finds every node's rows, lists the leaves and the twigs, and returns how many there are of each."""
    work.queue[0] = ROOT
    seen, queued, leaves, twigs = 0, 1, 0, 0
    while seen < queued:
        node = work.queue[seen]
        seen += 1
        if rules[node] == LEAF:
            work.leaves[leaves] = node
            leaves += 1
            continue
        split_rows(work.masks, node, rows.left_of[rules[node]])
        work.queue[queued], work.queue[queued + 1] = 2 * node, 2 * node + 1
        queued += 2
        work.twigs[twigs] = node
        twigs += (rules[2 * node] == LEAF) & (rules[2 * node + 1] == LEAF)
    return leaves, twigs


@kernel
def add_tree(values: Array, leaves: int, work: Workspace, factor: float, out: Array) -> None:
    """Adds `factor` times the tree in hand to `out`. One leaf's value is only noted as owed to all rows."""
    first = values[work.leaves[0]]
    work.owed[0] += factor * first
    for leaf in work.leaves[1:leaves]:
        add_to_rows(out, work.masks[leaf], factor * (values[leaf] - first))


@kernel
def settle(work: Workspace, out: Array) -> None:
    add_to_rows(out, work.masks[ROOT], work.owed[0])
    work.owed[0] = 0


@kernel
def total_node(node: int, work: Workspace, values: Array) -> None:
    work.counts[node] = count_rows(work.masks[node])
    if len(work.weights):
        total, mass = sum_weighted_rows(values, work.weights, work.masks[node])
    else:
        total, mass = sum_rows(values, work.masks[node]), float(work.counts[node])
    work.sums[node], work.masses[node] = total + work.owed[0] * mass, mass


@kernel
def add_forest(forest: BartForest, rows: Rows, work: Workspace, factor: float, out: Array) -> None:
    """Adds `factor` times the forest's prediction to `out`."""
    for tree in range(len(forest.rules)):
        leaves, _ = walk_tree(forest.rules[tree], rows, work)
        add_tree(forest.values[tree], leaves, work, factor, out)
    settle(work, out)
