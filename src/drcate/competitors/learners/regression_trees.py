"""Least-squares trees on bootstrap resamples.

Each column is sorted once. A node then orders its rows by setting one bit per row, at the row's rank, and
reading the bits back in order.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.arrays import Array
from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.lanes import WORD, lowest_bit
from drcate.compiled.variates import random_index

ONE = np.uint64(1)


class Trees(NamedTuple):
    """Arrays of (trees, nodes). The root is node 0, and a right child follows its sibling."""

    left: Array  # 0 in a leaf
    column: Array
    number: Array  # the threshold of a split, or the mean of a leaf


class Table(NamedTuple):
    y: Array
    rank: Array  # (columns, rows)
    row_at: Array  # by column and rank
    value_at: Array


class Scratch(NamedTuple):
    members: Array  # the resample's distinct rows; a node owns members[start[node] : stop[node]]
    start: Array
    stop: Array
    columns: Array
    bits: Array


def empty_trees(trees: int, rows: int) -> Trees:
    shape = (trees, 2 * rows)
    return Trees(np.empty(shape, np.uint32), np.empty(shape, np.uint32), np.empty(shape))


def sort_columns(x: Array, y: Array) -> Table:
    columns = np.array(x.T, np.float64, order="C")
    row_at = np.argsort(columns, axis=1, kind="stable")
    rank = np.argsort(row_at, axis=1).astype(np.uint32)
    return Table(np.array(y, np.float64), rank, row_at.astype(np.uint32), np.sort(columns, axis=1))


def make_scratch(rows: int, columns: int) -> Scratch:
    members, start, stop = np.zeros((3, 2 * rows), np.uint32)
    return Scratch(members, start, stop, np.arange(columns), np.zeros(-(-rows // WORD), np.uint64))


@entry_point
def grow_trees(
    trees: Trees, copies: Array, table: Table, tried: int, node_size: int, work: Scratch, rng: Generator
) -> None:
    for tree in range(len(copies)):
        _resample(copies[tree], work, rng)
        node, nodes = 0, 1
        while node < nodes:
            members = work.members[work.start[node] : work.stop[node]]
            size, total, pure = _describe(members, copies[tree], table.y)
            column, threshold, last_rank = -1, 0.0, 0
            if size > node_size and not pure:
                column, threshold, last_rank = _best_split(members, copies[tree], size, total, table, tried, work, rng)
            if column < 0:
                trees.left[tree, node], trees.number[tree, node] = 0, total / size
            else:
                trees.left[tree, node], trees.number[tree, node] = nodes, threshold
                trees.column[tree, node] = column
                middle = work.start[node] + _partition(members, table.rank[column], last_rank)
                work.start[nodes], work.stop[nodes] = work.start[node], middle
                work.start[nodes + 1], work.stop[nodes + 1] = middle, work.stop[node]
                nodes += 2
            node += 1


@entry_point
def add_predictions(trees: Trees, x: Array, votes: Array, totals: Array) -> None:
    for tree in range(len(votes)):
        left, column, number = trees.left[tree], trees.column[tree], trees.number[tree]
        for row in range(len(x)):
            if votes[tree, row]:
                node = np.uint64(0)
                while left[node]:
                    node = left[node] + np.uint64(x[row, column[node]] > number[node])
                totals[row] += number[node]


@kernel
def _resample(copies: Array, work: Scratch, rng: Generator) -> None:
    for _ in range(len(copies)):
        copies[random_index(len(copies), rng)] += 1
    distinct = 0
    for row in range(len(copies)):
        work.members[distinct] = row
        distinct += copies[row] > 0
    work.start[0], work.stop[0] = 0, distinct


@kernel
def _describe(members: Array, copies: Array, y: Array) -> tuple[float, float, bool]:
    size, total, pure = 0.0, 0.0, True
    for row in members:
        size += copies[row]
        total += copies[row] * y[row]
        pure &= y[row] == y[members[0]]
    return size, total, pure


@kernel
def _best_split(
    members: Array, copies: Array, size: float, total: float, table: Table, tried: int, work: Scratch, rng: Generator
) -> tuple[int, float, int]:
    """The column (-1 if all those tried are constant), the threshold, and the last rank that goes left."""
    best_gain, best = -1.0, (-1, 0.0, 0)
    for k in range(tried):
        other = k + random_index(len(work.columns) - k, rng)
        work.columns[k], work.columns[other] = work.columns[other], work.columns[k]
        column = work.columns[k]
        for row in members:
            position = table.rank[column, row]
            work.bits[position // WORD] |= ONE << np.uint64(position % WORD)
        values = table.value_at[column]
        gain, rank = _scan(work.bits, table.row_at[column], values, copies, table.y, size, total / size)
        if gain > best_gain:
            below = -1
            for row in members:
                position = table.rank[column, row]
                below = max(below, position if position < rank else -1)
            best_gain, best = gain, (column, (values[below] + values[rank]) / 2, below)
    return best


@kernel
def _scan(
    bits: Array, row_at: Array, values: Array, copies: Array, y: Array, size: float, mean: float
) -> tuple[float, int]:
    """Visit the marked rows in order and clear the marks. Gives the best gain and the first rank to its right."""
    left_size, left_excess, previous = 0.0, 0.0, np.inf
    best_gain, best_rank = -1.0, np.uint64(0)
    for word in range(len(bits)):
        marks, bits[word] = bits[word], 0
        while marks:
            rank = np.uint64(word * WORD + lowest_bit(marks))
            marks &= marks - ONE
            gain = left_excess * left_excess / (left_size * (size - left_size))
            better = (values[rank] > previous) & (gain > best_gain)
            best_gain, best_rank = (gain if better else best_gain), (rank if better else best_rank)
            row, previous = row_at[rank], values[rank]
            left_size += copies[row]
            left_excess += copies[row] * (y[row] - mean)
    return best_gain, np.int64(best_rank)  # type: ignore[return-value]


@kernel
def _partition(members: Array, rank: Array, last_rank: int) -> int:
    middle = 0
    for k in range(len(members)):
        row = members[k]
        members[k], members[middle] = members[middle], row
        middle += rank[row] <= last_rank
    return middle
