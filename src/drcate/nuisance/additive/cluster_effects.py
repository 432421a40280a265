"""What each cluster adds to the outcome and to the effect. Without it, the model would take that for signal."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from drcate.compiled.jit import entry_point
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.nuisance.bart.additive_chain import AdditiveChain
from drcate.nuisance.bart.levels import MEDIAN_SD, redrawn_sd
from drcate.nuisance.bart.sparse_blocks import JITTER


class ClusterTerm:
    """This gives row i `multipliers[i]` times a normal value of its cluster. It is no part of a prediction.

    The chain's response is kept net of this term, so that the compiled sweep need not know of it.
    """

    def __init__(self, clusters: Array, multipliers: PerRow) -> None:
        self._clusters, self._multipliers = clusters.astype(np.int64), multipliers.astype(np.float64)
        self.values, self.sd = np.zeros(clusters.max() + 1), MEDIAN_SD

    @property
    def at_rows(self) -> PerRow:
        return self._multipliers * self.values[self._clusters]

    def redraw(self, chain: AdditiveChain, rng: Generator) -> None:
        """Redraws the values together with the additive terms. One at a time, each would hold the other in place."""
        blocks, rows = chain.blocks, slice(chain.size)
        sizes = blocks.first[1:] - blocks.first[:-1]
        active = blocks.included.repeat(sizes).nonzero()[0]
        prior_precisions = 1 / (blocks.variances[blocks.family] * blocks.factors).repeat(sizes)[active]
        precisions = np.full(chain.size, chain.noise_precision[0])
        if len(blocks.weights):
            precisions *= blocks.weights[rows]
        roots, columns, before = np.sqrt(precisions), blocks.columns[active, rows], self.at_rows
        scaled, residual = columns * roots, roots * (chain.residual[rows] + before)

        multipliers = roots * self._multipliers
        sums, masses, shared = _by_cluster(self._clusters, len(self.values), multipliers, residual, scaled)
        self.sd = _redrawn_sd(self.sd, masses, sums, rng)
        variances = 1 / (masses + self.sd**-2)

        # The coefficients, with the clusters' values integrated out; then those values.
        precision = scaled @ scaled.T
        precision.flat[:: len(active) + 1] += prior_precisions + JITTER * precision.diagonal()
        precision -= shared * variances @ shared.T
        slope = scaled @ residual - shared @ (variances * sums) - blocks.coefficients[active] * prior_precisions
        step = _normal_given(precision, slope, rng)
        self.values = variances * (sums - step @ shared) + np.sqrt(variances) * rng.standard_normal(len(sums))

        blocks.coefficients[active] += step
        change = self.at_rows - before
        chain.response[rows] -= change
        chain.residual[rows] -= change + step @ scaled / roots


@entry_point
def _by_cluster(
    clusters: Array, count: int, multipliers: PerRow, residual: PerRow, columns: Matrix
) -> tuple[Array, Array, Matrix]:
    """Returns each cluster's sums of the multipliers times the residual, times themselves, and times each column."""
    sums, masses, shared = np.zeros(count), np.zeros(count), np.zeros((len(columns), count))
    for row, cluster in enumerate(clusters):
        sums[cluster] += multipliers[row] * residual[row]
        masses[cluster] += multipliers[row] ** 2
        for column in range(len(columns)):
            shared[column, cluster] += multipliers[row] * columns[column, row]
    return sums, masses, shared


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
