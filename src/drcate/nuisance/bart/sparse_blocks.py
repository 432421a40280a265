"""A regression on blocks of columns, each of which is in or out as a whole, beside the forests.

An included block's coefficients are normal, with the variance of its family times a factor of its own, which makes them
Student's t. Each family learns that variance and the share of its blocks that are in. A family of a few strong terms is
thus sparse, and one of many weak terms is a ridge regression.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.compiled.variates import inverse_gamma
from drcate.compiled.vectors import padded_weights
from drcate.core.arrays import Array
from drcate.nuisance.bart.columns import Columns, add_column, dot_of_columns, dot_with_column

MOST_JOINT = 128  # columns that are drawn together
SLAB_DF = 4.0
SLAB_SHAPE = 1.0
SWEEPS_PER_VISIT = 4  # most blocks are out, and looking at one costs a pass over the rows
MOST_PRODUCTS = 1_000_003  # that are cached. It is a prime, so that the pairs spread evenly
JITTER = 1e-5  # covers the rounding of float32 products, when columns are collinear


class Family(NamedTuple):
    scale: float  # of the inverse-gamma prior on its variance, as an sd
    absent: float = 1.0  # its share is Beta(1, absent); 0 keeps every block in


class SparseBlocks(NamedTuple):
    columns: Columns
    first: Array  # block b has the columns first[b] to first[b + 1] - 1
    family: Array  # (blocks,)
    priors: Array  # (families, 2): the fields of `Family`
    products: Array  # (places, 2): a cache of the number of a pair of columns, counted from 1, and their product
    coefficients: Array  # (columns,): 0 in a block that is out
    included: Array  # (blocks,)
    factors: Array  # (blocks,)
    variances: Array  # (families,)
    log_odds: Array  # (families,): of being in
    members: Array  # (MOST_JOINT,): the columns in hand; scratch, as are the rest
    precisions: Array  # (MOST_JOINT,): of their priors
    root: Array  # (MOST_JOINT, MOST_JOINT): the Cholesky factor of their posterior precision, upper
    vector: Array  # (MOST_JOINT,)
    weights: Array  # (padded rows,); empty if they are all 1


def start_blocks(
    columns: Columns,
    sizes: Sequence[int],
    family: Sequence[int],
    families: Sequence[Family],
    weights: Array | None = None,
) -> SparseBlocks:
    priors = np.array(families, float)
    return SparseBlocks(
        columns=columns,
        first=np.cumsum([0, *sizes]),
        family=np.array(family, np.int64),
        priors=priors,
        products=np.zeros((min(sum(sizes) ** 2, MOST_PRODUCTS), 2)),
        coefficients=np.zeros(sum(sizes)),
        included=priors[list(family), 1] == 0,
        factors=np.ones(len(sizes)),
        variances=priors[:, 0] ** 2,
        log_odds=-np.log1p(priors[:, 1]),
        members=np.zeros(MOST_JOINT, np.int64),
        precisions=np.zeros(MOST_JOINT),
        root=np.zeros((MOST_JOINT, MOST_JOINT)),
        vector=np.zeros(MOST_JOINT),
        weights=padded_weights(weights),
    )


@kernel
def redraw_blocks(blocks: SparseBlocks, residual: Array, noise_precision: float, sweep: int, rng: Generator) -> None:
    for block in range(sweep % SWEEPS_PER_VISIT, len(blocks.family), SWEEPS_PER_VISIT):
        if blocks.priors[blocks.family[block], 1] > 0:
            _redraw_inclusion(blocks, block, residual, noise_precision, rng)
    count = 0
    for block in range(len(blocks.family) + 1):
        is_end = block == len(blocks.family)
        if is_end or (blocks.included[block] and count + blocks.first[block + 1] - blocks.first[block] > MOST_JOINT):
            _solve(blocks, count, residual, noise_precision)
            _draw(blocks, count, residual, 1.0, rng)
            count = 0
        if not is_end and blocks.included[block]:
            count = _add_members(blocks, block, count)
    _redraw_priors(blocks, rng)


@kernel
def subtract_blocks(blocks: SparseBlocks, residual: Array) -> None:
    for column, coefficient in enumerate(blocks.coefficients):
        if coefficient != 0:
            add_column(residual, -coefficient, blocks.columns, column)


@kernel
def _redraw_inclusion(
    blocks: SparseBlocks, block: int, residual: Array, noise_precision: float, rng: Generator
) -> None:
    """Draws whether the block is in, with its coefficients integrated out, and then those."""
    count = _add_members(blocks, block, 0)
    log_odds = blocks.log_odds[blocks.family[block]]
    _solve(blocks, count, residual, noise_precision)
    for k in range(count):
        log_odds += blocks.vector[k] ** 2 / 2 + math.log(math.sqrt(blocks.precisions[k]) / blocks.root[k, k])
    blocks.included[block] = rng.random() * (1 + math.exp(-log_odds)) < 1
    _draw(blocks, count, residual, 1.0 if blocks.included[block] else 0.0, rng)


@kernel
def _add_members(blocks: SparseBlocks, block: int, count: int) -> int:
    for column in range(blocks.first[block], blocks.first[block + 1]):
        blocks.members[count] = column
        blocks.precisions[count] = 1 / (blocks.variances[blocks.family[block]] * blocks.factors[block])
        count += 1
    return count


@kernel
def _solve(blocks: SparseBlocks, count: int, residual: Array, noise_precision: float) -> None:
    """Fills `root`, and sets `vector` to the root times the posterior mean of the columns in hand."""
    root, vector = blocks.root, blocks.vector
    for j in range(count):
        vector[j] = noise_precision * dot_with_column(blocks.columns, blocks.members[j], residual, blocks.weights)
    for j in range(count):
        left, row = blocks.members[j], root[j]
        own, of_others = blocks.coefficients[left], 0.0
        for k in range(j + 1, count):
            row[k] = noise_precision * product_of(blocks, left, blocks.members[k])
            of_others += row[k] * blocks.coefficients[blocks.members[k]]
            vector[k] += row[k] * own
        row[j] = noise_precision * product_of(blocks, left, left) * (1 + JITTER)
        vector[j] += of_others + row[j] * own
        row[j] += blocks.precisions[j]
        _eliminate(root, j, count)
        size = math.sqrt(row[j])
        pivot, rest = row[j:count], vector[j + 1 : count]
        for k in range(len(pivot)):
            pivot[k] *= 1 / size
        vector[j] /= size
        for k in range(len(rest)):
            rest[k] -= vector[j] * pivot[k + 1]


@kernel
def _eliminate(root: Array, j: int, count: int) -> None:
    """Takes the rows above from row j, as Cholesky's method does. Four at once spare three passes over it."""
    row = root[j, j:count]
    for above in range(0, j - 3, 4):
        a, b, c, d = root[above, j:], root[above + 1, j:], root[above + 2, j:], root[above + 3, j:]
        of_a, of_b, of_c, of_d = a[0], b[0], c[0], d[0]
        for k in range(len(row)):
            row[k] -= (of_a * a[k] + of_b * b[k]) + (of_c * c[k] + of_d * d[k])
    for above in range(j - j % 4, j):
        a, of_a = root[above, j:], root[above, j]
        for k in range(len(row)):
            row[k] -= of_a * a[k]


@kernel
def product_of(blocks: SparseBlocks, left: int, right: int) -> float:
    """Returns the weighted product of two columns, which is cached."""
    products, pair = blocks.products, 1 + left * len(blocks.coefficients) + right
    place = pair if pair < len(products) else pair % len(products)
    if products[place, 0] != pair:
        products[place, 0] = pair
        products[place, 1] = dot_of_columns(blocks.columns, left, right, blocks.weights)
    return products[place, 1]


@kernel
def _draw(blocks: SparseBlocks, count: int, residual: Array, kept: float, rng: Generator) -> None:
    """Draws the coefficients that `_solve` has prepared. With `kept` 0 it sets them to 0."""
    for j in range(count - 1, -1, -1):
        value = 0.0
        if kept:
            value = blocks.vector[j] + rng.standard_normal()
            for k in range(j + 1, count):
                value -= blocks.root[j, k] * blocks.vector[k]
            value /= blocks.root[j, j]
        column = blocks.members[j]
        if value != blocks.coefficients[column]:
            add_column(residual, blocks.coefficients[column] - value, blocks.columns, column)
        blocks.vector[j] = blocks.coefficients[column] = value


@kernel
def _redraw_priors(blocks: SparseBlocks, rng: Generator) -> None:
    for family in range(len(blocks.variances)):
        scale, absent = blocks.priors[family]
        present, left_out, columns, squares = 0, 0, 0, 0.0
        for block in range(len(blocks.family)):
            if blocks.family[block] == family:
                coefficients = blocks.coefficients[blocks.first[block] : blocks.first[block + 1]]
                size, square = len(coefficients) * blocks.included[block], 0.0
                for coefficient in coefficients:
                    square += coefficient**2
                spread = SLAB_DF + square / blocks.variances[family]
                blocks.factors[block] = inverse_gamma((SLAB_DF + size) / 2, spread / 2, rng)
                present, left_out = present + (size > 0), left_out + (size == 0)
                columns, squares = columns + size, squares + square / blocks.factors[block]
        blocks.variances[family] = inverse_gamma(SLAB_SHAPE + columns / 2, scale**2 + squares / 2, rng)
        if absent > 0:
            odds = rng.standard_gamma(1.0 + present) / rng.standard_gamma(absent + left_out)
            blocks.log_odds[family] = math.log(odds)
