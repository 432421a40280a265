"""An intercept for each level of a factor, beside the forest. Trees would reach only a few of many levels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.compiled.vectors import padded_weights
from drcate.core.arrays import Array, Matrix


class Intercepts(NamedTuple):
    """These are the intercepts of all the factors, whose levels are numbered in one sequence."""

    levels: Array  # (factors, rows): each row's level
    first_level: Array  # factor k has the levels first_level[k] to first_level[k + 1] - 1
    masses: Array  # (levels,): the sum of the rows' weights
    values: Array  # (levels,)
    scratch: Array  # (levels,)
    precision: float  # of the normal prior of each
    weights: Array  # (rows,); empty if they are all 1


def levels_of(x: Matrix, factors: Sequence[range]) -> Array:
    """Returns each row's levels, as (factors, rows), from the indicators in these columns."""
    within = [x[:, factor] @ np.arange(1, len(factor) + 1) for factor in factors]
    return np.array(within, np.int64).reshape(len(factors), len(x)) + _first_levels(factors)[:-1, None]


def start_intercepts(x: Matrix, factors: Sequence[range], prior_sd: float, weights: Array | None = None) -> Intercepts:
    levels, first_level = levels_of(x, factors), _first_levels(factors)
    values, scratch = np.zeros((2, first_level[-1]))
    return with_weights(Intercepts(levels, first_level, values, values, scratch, prior_sd**-2, np.empty(0)), weights)


def with_weights(intercepts: Intercepts, weights: Array | None) -> Intercepts:
    levels = intercepts.levels
    of_rows = np.ones(levels.shape) * (1 if weights is None else weights)
    masses = np.bincount(levels.ravel(), of_rows.ravel(), len(intercepts.values)).astype(np.float64)
    return intercepts._replace(masses=masses, weights=padded_weights(weights))


def _first_levels(factors: Sequence[range]) -> Array:
    return np.cumsum([0, *(len(factor) + 1 for factor in factors)])


@kernel
def redraw_intercepts(intercepts: Intercepts, residual: Array, noise_precision: float, rng: Generator) -> None:
    values, scratch, weights = intercepts.values, intercepts.scratch, intercepts.weights
    for factor, levels in enumerate(intercepts.levels):
        scratch[:] = 0
        for row, level in enumerate(levels):
            scratch[level] += (residual[row] + values[level]) * (weights[row] if len(weights) else 1.0)
        for level in range(intercepts.first_level[factor], intercepts.first_level[factor + 1]):
            variance = 1 / (intercepts.precision + noise_precision * intercepts.masses[level])
            new = variance * noise_precision * scratch[level] + math.sqrt(variance) * rng.standard_normal()
            scratch[level], values[level] = new - values[level], new
        for row, level in enumerate(levels):
            residual[row] -= scratch[level]


@kernel
def subtract_intercepts(intercepts: Intercepts, residual: Array) -> None:
    for levels in intercepts.levels:
        for row, level in enumerate(levels):
            residual[row] -= intercepts.values[level]
