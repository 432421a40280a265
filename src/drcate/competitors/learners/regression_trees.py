"""Least-squares trees on bootstrap resamples."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.competitors.learners.sorted_rows import (
    Blocks,
    SortedColumns,
    divide,
    fill_root,
    make_blocks,
    rows_by,
    sort_columns,
)
from drcate.competitors.learners.tree_arrays import Trees, between, find_leaves
from drcate.compiled.jit import entry_point, kernel
from drcate.compiled.variates import random_index
from drcate.core.arrays import Array

PLACE_BITS = 2**28 - 1  # leaves a gain the precision of a float32


class RegressionGrower(NamedTuple):
    table: SortedColumns
    y: Array
    tried: int  # columns for each split
    node_size: int
    blocks: Blocks
    columns: Array  # shuffled as they are drawn
    weights: Array  # each row's copies in the resample


def make_grower(x: Array, y: Array, tried: int, node_size: int) -> RegressionGrower:
    rows, columns = x.shape
    table, blocks = sort_columns(x), make_blocks(rows, columns)
    return RegressionGrower(
        table, np.array(y, np.float64), tried, node_size, blocks, np.arange(columns), np.zeros(rows)
    )


@entry_point
def grow_trees(trees: Trees, copies: Array, grower: RegressionGrower, rng: Generator) -> None:
    for tree in range(len(copies)):
        _resample(copies[tree], grower, rng)
        _grow(trees.left[tree], trees.column[tree], trees.number[tree], grower, rng)


@entry_point
def add_predictions(trees: Trees, x: Array, votes: Array, totals: Array) -> None:
    leaves, moving = np.empty(len(x), np.uint32), np.empty(len(x), np.uint32)
    for tree in range(len(votes)):
        find_leaves(trees, tree, x, votes[tree], leaves, moving)
        for row in range(len(x)):
            totals[row] += votes[tree, row] * trees.number[tree, leaves[row]]


@kernel
def _resample(copies: Array, grower: RegressionGrower, rng: Generator) -> None:
    for _ in range(len(copies)):
        copies[random_index(len(copies), rng)] += 1
    for row in range(len(copies)):
        grower.weights[row] = copies[row]
    fill_root(grower.blocks, grower.table, copies)


@kernel
def _grow(left: Array, split_column: Array, number: Array, grower: RegressionGrower, rng: Generator) -> None:
    blocks, node, nodes = grower.blocks, 0, 1
    while node < nodes:
        size, mean, pure = _describe(rows_by(blocks, node, 0), grower.weights, grower.y)
        left[node], number[node], column, place = 0, mean, -1, 0
        if size > grower.node_size and not pure:
            column, place = _best_split(grower, node, size, mean, rng)
        if column >= 0:
            rows, values = rows_by(blocks, node, column), grower.table.values[column]
            threshold = between(values[rows[place - 1]], values[rows[place]])
            left[node], split_column[node], number[node] = nodes, column, threshold
            divide(blocks, node, nodes, values, threshold)
            nodes += 2
        node += 1


@kernel
def _best_split(grower: RegressionGrower, node: int, size: float, mean: float, rng: Generator) -> tuple[int, int]:
    """The column (-1 if all those tried are constant), and how many of the node's rows go left."""
    best_gain, best, columns = -1, (-1, 0), grower.columns
    for k in range(grower.tried):
        other = k + random_index(len(columns) - k, rng)
        columns[k], columns[other] = columns[other], columns[k]
        rows, values = rows_by(grower.blocks, node, columns[k]), grower.table.values[columns[k]]
        gain, place = _scan(rows, values, grower.weights, grower.y, size, mean)
        if place and gain > best_gain:
            best_gain, best = gain, (columns[k], place)
    return best


@kernel
def _describe(rows: Array, weights: Array, y: Array) -> tuple[float, float, bool]:
    size, total, pure, first = 0.0, 0.0, True, y[rows[0]]
    for row in rows:
        size += weights[row]
        total += weights[row] * y[row]
        pure &= y[row] == first
    return size, total / size, pure


@kernel
def _scan(rows: Array, values: Array, weights: Array, y: Array, size: float, mean: float) -> tuple[int, int]:
    """A number that rises with the best gain, and how many rows go left for it: 0 if the column is constant."""
    left_size, left_excess, previous, best = 0.0, 0.0, np.inf, 0
    for place in range(len(rows)):
        row = rows[place]
        gain = left_excess * left_excess / (left_size * (size - left_size))
        # Positive floats sort as their bits do. With the place in the last bits, one maximum finds both, unbranched.
        best = max(best, (np.float64(gain).view(np.int64) & ~PLACE_BITS | place) * (values[row] > previous))
        previous = values[row]
        left_size += weights[row]
        left_excess += weights[row] * (y[row] - mean)
    return best & ~PLACE_BITS, best & PLACE_BITS
