"""What each cluster adds to the outcome and to the effect. Without it, the model would take that for signal."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_solve, solve_triangular
from scipy.sparse import csr_array

from drcate.core.arrays import Array, PerRow
from drcate.nuisance.bart.additive_chain import AdditiveChain
from drcate.nuisance.bart.sparse_blocks import JITTER

PRIOR_SD = 0.2  # the median of a half-Cauchy prior, in sds of the outcome
STEPS = (0.7, 0.1)  # of the logarithm of the sd: the first suits a few clusters, and the second thousands


class ClusterTerm:
    """Row i gets `multipliers[i]` times a normal value of its cluster. It is no part of a prediction.

    The chain's response is kept net of this term, so that the compiled sweep need not know of it.
    """

    def __init__(self, clusters: Array, multipliers: PerRow) -> None:
        self._clusters, self._multipliers = clusters, multipliers
        self._members = csr_array((multipliers, (clusters, np.arange(len(clusters)))))
        self.values, self.sd = np.zeros(clusters.max() + 1), PRIOR_SD

    @property
    def at_rows(self) -> PerRow:
        return self._multipliers * self.values[self._clusters]

    def redraw(self, chain: AdditiveChain, rng: Generator) -> None:
        """Together with the additive terms. One at a time, each would hold the other in place."""
        blocks, rows = chain.blocks, slice(chain.size)
        sizes = np.diff(blocks.first)
        active = np.flatnonzero(np.repeat(blocks.included, sizes))
        prior_variances = np.repeat(blocks.variances[blocks.family] * blocks.factors, sizes)[active]
        columns = blocks.columns[active, rows].astype(np.float64)
        precisions = chain.noise_precision[0] * (blocks.weights[rows].astype(np.float64) if len(blocks.weights) else 1)
        before, weighted = self.at_rows, columns * precisions

        residual = chain.residual[rows] + before
        masses = self._members @ (precisions * self._multipliers)
        sums = self._members @ (precisions * residual)
        self._redraw_sd(masses, sums, rng)
        variances, shared = 1 / (masses + self.sd**-2), self._members @ weighted.T

        # The coefficients, with the clusters' values integrated out; then those values.
        gram = weighted @ columns.T
        precision = gram - shared.T * variances @ shared + np.diag(1 / prior_variances + JITTER * np.diag(gram))
        slope = weighted @ residual - shared.T @ (variances * sums) - blocks.coefficients[active] / prior_variances
        root = np.linalg.cholesky(precision)
        noise = solve_triangular(root.T, rng.standard_normal(len(active)), check_finite=False)
        step = cho_solve((root, True), slope, check_finite=False) + noise
        self.values = variances * (sums - shared @ step) + np.sqrt(variances) * rng.standard_normal(len(sums))

        blocks.coefficients[active] += step
        change = self.at_rows - before
        chain.response[rows] -= change
        chain.residual[rows] -= change + step @ columns

    def _redraw_sd(self, masses: Array, sums: Array, rng: Generator) -> None:
        def log_density(sd: float) -> float:
            """Of its logarithm, with the clusters' values integrated out."""
            likelihood = np.sum(sums**2 / (masses + sd**-2) - np.log1p(masses * sd**2)) / 2
            return float(likelihood + np.log(sd / (1 + (sd / PRIOR_SD) ** 2)))

        for step in STEPS:
            proposed = self.sd * np.exp(step * rng.standard_normal())
            if -rng.exponential() < log_density(proposed) - log_density(self.sd):
                self.sd = proposed


def cluster_terms(clusters: Array | None, slopes: Sequence[PerRow]) -> list[ClusterTerm]:
    """An intercept for each cluster of several rows, and a coefficient of each of `slopes` where that varies within it.

    In the other clusters these could not be told from the noise, or from each other.
    """
    if clusters is None:
        return []
    sizes = np.bincount(clusters)
    multipliers = [1.0 * (sizes > 1)[clusters]]
    for slope in slopes:
        deviations = slope - (np.bincount(clusters, slope) / sizes)[clusters]
        multipliers.append(slope * (np.bincount(clusters, deviations**2) > 1e-12)[clusters])
    return [ClusterTerm(clusters, own) for own in multipliers if own.any()]
