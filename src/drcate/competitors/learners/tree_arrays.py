"""How a forest's trees are stored, and which leaf a point falls in."""

from typing import NamedTuple

import numpy as np

from drcate.compiled.jit import kernel
from drcate.core.arrays import Array

STEPS = 3  # down a tree, between looks at which rows have reached a leaf


class Trees(NamedTuple):
    """Arrays of (trees, nodes). The root is node 0, and a right child follows its sibling.

    A leaf is its own left child and sends no point right, so a walk down the tree needs no test for its end.
    """

    left: Array
    column: Array
    number: Array  # the threshold of a split, or the mean of a leaf


def empty_trees(trees: int, rows: int) -> Trees:
    shape = (trees, 2 * rows)
    return Trees(np.empty(shape, np.uint32), np.empty(shape, np.uint32), np.empty(shape))


@kernel
def find_leaves(trees: Trees, tree: int, x: Array, wanted: Array, leaves: Array, moving: Array) -> None:
    """Fill `leaves` for the wanted rows. All step down together, so that none waits for its own last step."""
    left, column, number = trees.left[tree], trees.column[tree], trees.number[tree]
    count = np.uint64(0)
    for row in range(len(x)):
        leaves[row], moving[count] = 0, row
        count += np.uint64(wanted[row])
    while count:
        rows, count = moving[:count], np.uint64(0)
        for row in rows:
            node, point = np.uint64(leaves[row]), x[row]
            for _ in range(STEPS):
                node = left[node] + np.uint64(point[column[node]] > number[node])
            leaves[row], moving[count] = node, row
            count += np.uint64(left[node] != node)


@kernel
def between(below: float, above: float) -> float:
    """A threshold that sends `below` left and `above` right, even if no number lies between them."""
    middle = (below + above) / 2
    return middle if middle < above else below
