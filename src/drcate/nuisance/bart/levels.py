"""An intercept for each level of a factor, beside the forest. Trees would reach only a few of many levels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drcate.compiled.jit import kernel
from drcate.compiled.vectors import padded_weights
from drcate.core.arrays import Array, Matrix

MEDIAN_SD = 0.2  # of the half-Cauchy prior on an sd that is learnt, in sds of the outcome
STEPS = (0.7, 0.1)  # of the logarithm of that sd: the first suits a few levels, and the second thousands


class Factor(NamedTuple):
    """This is one column whose values are the levels, or the indicators of all the levels but the first."""

    columns: range
    values: Array  # in order. One further level stands for any other value
    slope: int | None = None  # the covariate whose slope each level has, in place of an intercept

    @classmethod
    def of(cls, x: Matrix, columns: range) -> "Factor":
        return cls(columns, np.unique(_keys(x, columns)))

    def levels(self, x: Matrix) -> Array:
        keys = _keys(x, self.columns)
        places = np.searchsorted(self.values, keys)
        return np.where(self.values.take(places, mode="clip") == keys, places, len(self.values))


def _keys(x: Matrix, columns: range) -> Array:
    return x[:, columns] @ np.arange(1, len(columns) + 1)


class Intercepts(NamedTuple):
    """These are the intercepts of all the factors, whose levels are numbered in one sequence."""

    levels: Array  # (factors, rows): each row's level
    multipliers: Array  # (factors, rows): with which its intercept enters
    first_level: Array  # factor k has the levels first_level[k] to first_level[k + 1] - 1
    masses: Array  # (levels,): the sum of the rows' weights, times their squared multipliers
    values: Array  # (levels,)
    scratch: Array  # (levels,)
    sds: Array  # (factors,): of the normal priors
    learns_sds: bool
    weights: Array  # (rows,); empty if they are all 1


def levels_of(x: Matrix, factors: Sequence[Factor]) -> Array:
    """Returns each row's levels, as (factors, rows)."""
    within = [factor.levels(x) for factor in factors]
    return np.array(within, np.int64).reshape(len(factors), len(x)) + _first_levels(factors)[:-1, None]


def start_intercepts(
    x: Matrix, factors: Sequence[Factor], sd: float | None, weights: Array | None = None, multipliers: Array | float = 1
) -> Intercepts:
    """Without an `sd`, each factor learns its own."""
    levels, first_level = levels_of(x, factors), _first_levels(factors)
    (values, scratch), sds = np.zeros((2, first_level[-1])), np.full(len(factors), sd or MEDIAN_SD)
    multipliers = np.full(levels.shape, multipliers, np.float32)
    intercepts = Intercepts(levels, multipliers, first_level, values, values, scratch, sds, sd is None, np.empty(0))
    return with_weights(intercepts, weights)


def with_weights(intercepts: Intercepts, weights: Array | None) -> Intercepts:
    of_rows = intercepts.multipliers**2 * (1 if weights is None else weights)
    masses = np.bincount(intercepts.levels.ravel(), of_rows.ravel(), len(intercepts.values)).astype(np.float64)
    return intercepts._replace(masses=masses, weights=padded_weights(weights))


def _first_levels(factors: Sequence[Factor]) -> Array:
    return np.cumsum([0, *(len(factor.values) + 1 for factor in factors)])


@kernel
def redraw_intercepts(intercepts: Intercepts, residual: Array, noise_precision: float, rng: Generator) -> None:
    values, scratch, weights = intercepts.values, intercepts.scratch, intercepts.weights
    for factor, levels in enumerate(intercepts.levels):
        multipliers = intercepts.multipliers[factor]
        first, stop = intercepts.first_level[factor], intercepts.first_level[factor + 1]
        masses, sums = intercepts.masses[first:stop], scratch[first:stop]
        for level in range(len(sums)):
            sums[level] = masses[level] * values[first + level]
        for row, level in enumerate(levels):
            scratch[level] += residual[row] * multipliers[row] * (weights[row] if len(weights) else 1.0)
        if intercepts.learns_sds:
            intercepts.sds[factor] = redrawn_sd(intercepts.sds[factor], masses, sums, noise_precision, rng)
        for level in range(first, stop):
            variance = 1 / (intercepts.sds[factor] ** -2 + noise_precision * intercepts.masses[level])
            new = variance * noise_precision * scratch[level] + math.sqrt(variance) * rng.standard_normal()
            scratch[level], values[level] = new - values[level], new
        for row, level in enumerate(levels):
            residual[row] -= multipliers[row] * scratch[level]


@kernel
def redrawn_sd(sd: float, masses: Array, sums: Array, precision: float, rng: Generator) -> float:
    """Takes Metropolis steps in the sd of some levels' intercepts, with those integrated out."""
    present = _log_density(sd, masses, sums, precision)
    for step in STEPS:
        proposed = sd * math.exp(step * rng.standard_normal())
        density = _log_density(proposed, masses, sums, precision)
        if -rng.standard_exponential() < density - present:
            sd, present = proposed, density
    return sd


@kernel
def _log_density(sd: float, masses: Array, sums: Array, precision: float) -> float:
    """Returns the log posterior of the sd's logarithm."""
    total = 0.0
    for level, mass in enumerate(masses):
        total += (precision * sums[level]) ** 2 / (precision * mass + sd**-2) - math.log1p(precision * mass * sd**2)
    return total / 2 + math.log(sd / (1 + (sd / MEDIAN_SD) ** 2))


@kernel
def subtract_intercepts(intercepts: Intercepts, residual: Array) -> None:
    for factor, levels in enumerate(intercepts.levels):
        for row, level in enumerate(levels):
            residual[row] -= intercepts.multipliers[factor, row] * intercepts.values[level]
