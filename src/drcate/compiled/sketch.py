"""Upper bounds on the products of many columns with one vector, from a one-byte copy of the columns.

In a sparse model nearly every column's product is too small to matter. A bound shows that from a quarter of
the memory, and the few columns that it cannot rule out are computed in full, so no result changes.
"""

import math
from typing import NamedTuple

import numpy as np

from drcate.compiled.jit import kernel
from drcate.compiled.vectors import WORD, aligned_zeros, dot, multiply_integers, padded
from drcate.core.arrays import Array

BYTE_LEVELS = 127
MOST_VECTOR_LENGTH = 32_000  # in integer units, so that each entry fits in two bytes
FLOAT32_MARGIN = 1e-3


class Sketch(NamedTuple):
    columns: Array
    units: Array  # what 1 in an integer product is worth, by column
    slack: Array  # the most that rounding can hide, by column
    vector: Array
    vector_length: float


def make_sketch(columns: Array) -> Sketch:
    """Sketches padded float32 columns. The slack is the Cauchy-Schwarz bound on the rounding of both factors."""
    root_rows = math.sqrt(columns.shape[1])
    vector_length = min(MOST_VECTOR_LENGTH, 2**30 / (BYTE_LEVELS * root_rows))  # a product then fits in 32 bits
    steps = np.abs(columns).max(axis=1, keepdims=True).clip(min=1e-30) / BYTE_LEVELS
    scaled = columns / steps
    rounded = np.rint(scaled)
    slack = _lengths(scaled - rounded) + _lengths(rounded) * (root_rows / (2 * vector_length) + FLOAT32_MARGIN)
    return Sketch(
        columns=padded(rounded, np.int8),
        units=steps[:, 0] / np.float64(vector_length),
        slack=steps[:, 0] * slack,
        vector=aligned_zeros(columns.shape[1:], np.int16),
        vector_length=float(vector_length),
    )


@kernel
def set_direction(sketch: Sketch, vector: Array) -> float:
    """Stores the direction of `vector`, and returns its length."""
    length = math.sqrt(dot(vector, vector))
    factor = np.float32(sketch.vector_length / max(length, 1e-30))
    for row in range(len(vector)):
        sketch.vector[row] = np.int32(np.rint(vector[row] * factor))
    return length


@kernel
def largest_product(sketch: Sketch, column: int) -> float:
    """Returns a bound on the absolute product of a column with the unit vector that `set_direction` last stored."""
    product = multiply_integers(sketch.columns[column], sketch.vector, len(sketch.vector) // WORD)
    return abs(product) * sketch.units[column] + sketch.slack[column]


def _lengths(columns: Array) -> Array:
    return np.sqrt(np.einsum("jk,jk->j", columns, columns)).astype(np.float64)
