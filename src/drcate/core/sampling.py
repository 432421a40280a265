"""How the rows were sampled: their weights, clusters and strata."""

import math
from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array, PerRow


@dataclass(frozen=True)
class SamplingDesign:
    """Clusters and strata are numbered from 0 with no gaps, and each cluster lies within one stratum."""

    weights: PerRow | None = None
    clusters: Array | None = None
    strata: Array | None = None

    def __getitem__(self, rows: Array | slice) -> "SamplingDesign":
        clusters, strata = (None if part is None else numbered(part[rows]) for part in (self.clusters, self.strata))
        return SamplingDesign(None if self.weights is None else self.weights[rows], clusters, strata)

    @property
    def is_simple(self) -> bool:
        return self.weights is None and self.clusters is None and self.strata is None

    @property
    def df(self) -> float:
        """Of the t limits: clusters less strata. Without clusters the limits are normal."""
        if self.clusters is None:
            return math.inf
        return float(self.clusters.max() - (0 if self.strata is None else self.strata.max()))

    def row_weights(self, rows: int) -> PerRow:
        return np.ones(rows) if self.weights is None else self.weights

    def units(self, rows: int) -> tuple[Array, Array]:
        """What was sampled, a cluster or a row: the unit of each row, and the stratum of each unit."""
        unit = np.arange(rows) if self.clusters is None else self.clusters
        stratum = np.zeros(unit.max() + 1, int)
        if self.strata is not None:
            stratum[unit] = self.strata
        return unit, stratum


INDEPENDENT = SamplingDesign()


def numbered(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def totals(groups: Array, values: Array) -> Array:
    """Of each column of `values` within each group."""
    return np.column_stack([np.empty((groups.max() + 1, 0)), *(np.bincount(groups, column) for column in values.T)])
