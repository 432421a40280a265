"""What the random forest and the causal forest share: how trees are stored, and the rows of their nodes.

Those rows are kept in the order of every column, so that no node has to sort. A node's block lists its rows by the
first column, then by the second, and so on. One stable pass over the block splits all the lists at once. Indices are
unsigned, which spares numba a test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from drcate.compiled.jit import inlined, kernel
from drcate.core.arrays import Array

STEPS = 3  # down a tree, between looks at which rows have reached a leaf

ZERO = np.uint64(0)


class Trees(NamedTuple):
    """These are arrays of (trees, nodes). The root is node 0, and a right child follows its sibling.

    A leaf is its own left child and sends no point right, so a walk down the tree needs no test for its end.
    """

    left: Array
    column: Array
    number: Array  # the threshold of a split, or the mean of a leaf

    @classmethod
    def empty(cls, trees: int, rows: int) -> "Trees":
        shape = (trees, 2 * rows)
        return cls(np.empty(shape, np.uint32), np.empty(shape, np.uint32), np.empty(shape))


@kernel
def find_leaves(trees: Trees, tree: int, x: Array, wanted: Array, leaves: Array, moving: Array) -> None:
    """Fills `leaves` for the wanted rows. All step down together, so that none waits for its own last step."""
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
    """Returns a threshold that sends `below` left and `above` right, even if no number lies between them."""
    middle = (below + above) / 2
    return middle if middle < above else below


class Blocks(NamedTuple):
    values: Array  # (columns, rows)
    order: Array  # the block of all rows
    columns: int
    layers: Array  # two of them, of which each node uses one
    layer: Array  # by node, as are `start` and `size`, which count rows
    start: Array
    size: Array
    goes_right: Array  # by row

    @classmethod
    def of(cls, x: Array) -> "Blocks":
        values = np.array(x.T, np.float64, order="C")
        order = np.argsort(values, axis=1, kind="stable").astype(np.uint32).ravel()
        layers, (layer, start, size) = np.zeros((2, x.size + 1), np.uint32), np.zeros((3, 2 * len(x)), np.int64)
        return cls(values, order, len(values), layers, layer, start, size, np.zeros(len(x), np.uint8))


@kernel
def fill_root(blocks: Blocks, copies: Array) -> None:
    """Fills the root with the rows that have any copies."""
    root, filled = blocks.layers[0], ZERO
    for row in blocks.order:
        root[filled] = row
        filled += np.uint64(copies[row] != 0)
    blocks.size[0] = np.int64(filled) // blocks.columns


@inlined
def rows_by(blocks: Blocks, node: int, column: int) -> Array:
    first = blocks.start[node] * blocks.columns + column * blocks.size[node]
    return blocks.layers[blocks.layer[node], first : first + blocks.size[node]]


@kernel
def divide(blocks: Blocks, node: int, left: int, column: int, threshold: float) -> None:
    """Hands a node's rows to `left`, or if their value is above the threshold to the node after it."""
    values, right_size = blocks.values[column], 0
    for row in rows_by(blocks, node, 0):
        is_right = int(values[row] > threshold)
        blocks.goes_right[row] = is_right
        right_size += is_right
    _move_rows(blocks, node, left, right_size)


@kernel
def divide_at(blocks: Blocks, node: int, left: int, column: int, count: int) -> None:
    """Hands the first `count` of a node's rows by a column to `left`, and the rest to the node after it."""
    rows = rows_by(blocks, node, column)
    for place in range(len(rows)):
        blocks.goes_right[rows[place]] = place >= count
    _move_rows(blocks, node, left, len(rows) - count)


@kernel
def _move_rows(blocks: Blocks, node: int, left: int, right_size: int) -> None:
    """Splits the node's block. The left rows stay, and the right ones change layer."""
    start, size, layer = blocks.start[node], blocks.size[node], blocks.layer[node]
    blocks.layer[left], blocks.layer[left + 1] = layer, 1 - layer
    blocks.start[left], blocks.start[left + 1] = start, start + size - right_size
    blocks.size[left], blocks.size[left + 1] = size - right_size, right_size

    # Each row is written to both sides, and one keeps it: a branch would be a coin toss.
    source = blocks.layers[layer, start * blocks.columns :]
    other = blocks.layers[1 - layer, blocks.start[left + 1] * blocks.columns :]
    overwritten, moved = other[right_size * blocks.columns], ZERO
    for place in range(np.uint64(size * blocks.columns)):
        row = source[place]
        source[place - moved] = other[moved] = row
        moved += np.uint64(blocks.goes_right[row])
    other[moved] = overwritten
