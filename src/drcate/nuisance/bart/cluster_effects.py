"""What each cluster adds to the outcome and to the effect. Without it, the model would take that for signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from drcate.compiled.jit import entry_point, kernel
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.nuisance.bart.additive_chain import AdditiveChain
from drcate.nuisance.bart.columns import Columns, add_column, dot_with_column
from drcate.nuisance.bart.levels import MEDIAN_SD, redrawn_sd
from drcate.nuisance.bart.sparse_blocks import JITTER, SparseBlocks, product_of

REDRAWS_PER_JOINT = 3  # a joint one costs half a sweep


class ClusterSums(NamedTuple):
    """These sums over each cluster's rows hold for as long as the rows' weights do."""

    clusters: Array
    multipliers: PerRow
    weighted: PerRow  # the multipliers times the weights
    masses: Array  # (clusters,): of `weighted` times the multipliers
    shared: Matrix  # (columns, clusters): of `weighted` times each column
    is_known: Array  # (columns,): most never enter the model, so each is summed when it does


class ClusterTerm:
    """This gives row i `multipliers[i]` times a normal value of its cluster. It is no part of a prediction.

    The chain's response is kept net of this term, so that the compiled sweep need not know of it.
    """

    def __init__(self, clusters: Array, multipliers: PerRow) -> None:
        self._clusters, self._multipliers = clusters.astype(np.int64), multipliers.astype(np.float64)
        self.values, self.sd, self._redraws = np.zeros(clusters.max() + 1), MEDIAN_SD, 0
        self._summed: tuple[SparseBlocks, ClusterSums] | None = None

    @property
    def at_rows(self) -> PerRow:
        return self._multipliers * self.values[self._clusters]

    def redraw(self, chain: AdditiveChain, rng: Generator) -> None:
        """Redraws the values, and every few times the additive terms with them, or each would hold the other still."""
        blocks, noise, fixed = chain.blocks, chain.noise_precision[0], self._sums(chain)
        moving, self._redraws = blocks.included & (self._redraws % REDRAWS_PER_JOINT == 0), self._redraws + 1
        active, precision, slope, sums = _given_the_rest(blocks, moving, fixed, self.values, chain.residual, noise)
        masses, shared = noise * fixed.masses, noise * fixed.shared[active]
        self.sd = _redrawn_sd(self.sd, masses, sums, rng)
        variances = 1 / (masses + self.sd**-2)

        # The coefficients, with the clusters' values integrated out; then those values.
        scaled = shared * np.sqrt(variances)
        step = _normal_given(precision - scaled @ scaled.T, slope - shared @ (variances * sums), rng)
        values = variances * (sums - step @ shared) + np.sqrt(variances) * rng.standard_normal(len(sums))
        _move(blocks, active, step, fixed, values - self.values, chain.response, chain.residual)
        self.values = values

    def _sums(self, chain: AdditiveChain) -> ClusterSums:
        if self._summed is None or self._summed[0] is not chain.blocks:
            weights, columns = chain.blocks.weights[: chain.size], len(chain.blocks.coefficients)
            weighted = self._multipliers * (weights if len(weights) else 1)
            masses = np.bincount(self._clusters, weighted * self._multipliers)
            unknown = np.zeros((columns, len(masses))), np.zeros(columns, np.bool_)
            self._summed = chain.blocks, ClusterSums(self._clusters, self._multipliers, weighted, masses, *unknown)
        return self._summed[1]


@entry_point
def _given_the_rest(
    blocks: SparseBlocks, moving: Array, fixed: ClusterSums, values: Array, residual: Array, noise: float
) -> tuple[Array, Matrix, Array, Array]:
    """Returns the moving blocks' columns, the precision and the slope of a step in them, and the clusters' sums.

    All are as if the clusters' values were 0.
    """
    active, priors, count = np.empty(len(fixed.shared), np.int64), np.empty(len(fixed.shared)), 0
    for block in range(len(blocks.family)):
        if moving[block]:
            for column in range(blocks.first[block], blocks.first[block + 1]):
                active[count] = column
                priors[count] = 1 / (blocks.variances[blocks.family[block]] * blocks.factors[block])
                count += 1
    precision, slope, sums = np.empty((count, count)), np.empty(count), np.empty(len(values))
    for j in range(count):
        column = active[j]
        if not fixed.is_known[column]:
            _sum_column(fixed, blocks.columns, column)
        for k in range(j, count):
            precision[j, k] = precision[k, j] = noise * product_of(blocks, column, active[k])
        precision[j, j] += priors[j] + JITTER * precision[j, j]
        total = dot_with_column(blocks.columns, column, residual, blocks.weights)
        for cluster in range(len(values)):
            total += fixed.shared[column, cluster] * values[cluster]
        slope[j] = noise * total - blocks.coefficients[column] * priors[j]
    for cluster in range(len(values)):
        sums[cluster] = fixed.masses[cluster] * values[cluster]
    for row in range(len(fixed.clusters)):
        sums[fixed.clusters[row]] += fixed.weighted[row] * residual[row]
    for cluster in range(len(values)):
        sums[cluster] *= noise
    return active[:count], precision, slope, sums


@kernel
def _sum_column(fixed: ClusterSums, columns: Columns, column: int) -> None:
    series, (first, second, third) = columns.series, columns.factors[column]
    for row in range(len(fixed.clusters)):
        value = series[first, row] * series[second, row] * series[third, row]
        fixed.shared[column, fixed.clusters[row]] += fixed.weighted[row] * value
    fixed.is_known[column] = True


@entry_point
def _move(
    blocks: SparseBlocks,
    active: Array,
    step: Array,
    fixed: ClusterSums,
    changes: Array,
    response: Array,
    residual: Array,
) -> None:
    for j in range(len(active)):
        blocks.coefficients[active[j]] += step[j]
        add_column(residual, -step[j], blocks.columns, active[j])
    for row in range(len(fixed.clusters)):
        change = fixed.multipliers[row] * changes[fixed.clusters[row]]
        response[row] -= change
        residual[row] -= change


@entry_point
def _redrawn_sd(sd: float, masses: Array, sums: Array, rng: Generator) -> float:
    return redrawn_sd(sd, masses, sums, 1.0, rng)


def _normal_given(precision: Matrix, slope: Array, rng: Generator) -> Array:
    """Draws a normal of this precision, with the mean precision^-1 `slope`. scipy's checks would outlast LAPACK."""
    if not len(slope):
        return slope
    root, failure = lapack.dpotrf(precision, lower=True)
    if failure:
        raise np.linalg.LinAlgError("The terms' precision is not positive definite.")
    return lapack.dpotrs(root, slope + root @ rng.standard_normal(len(slope)), lower=True)[0]


def cluster_terms(clusters: Array | None, slopes: Sequence[PerRow]) -> list[ClusterTerm]:
    """Returns an intercept for each cluster of several rows, and a coefficient of each slope that varies within it.

    In the other clusters these could not be told from the noise, or from each other.
    """
    if clusters is None:
        return []
    sizes = np.bincount(clusters)
    multipliers = [1.0 * (sizes > 1)[clusters]]
    for slope in slopes:
        deviations = slope - (np.bincount(clusters, slope) / sizes)[clusters]
        multipliers.append(slope * (np.bincount(clusters, deviations**2) > 1e-12)[clusters])
    return [ClusterTerm(clusters, of_rows) for of_rows in multipliers if of_rows.any()]
