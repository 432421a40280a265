"""Rows that come in clusters: they share some covariates, some noise, and perhaps their treatment."""

from typing import Literal, NamedTuple

import numpy as np

from drcate.core.arrays import Array


class Clustering(NamedTuple):
    number: int
    covariates: tuple[int, ...]  # the columns of x that are the same throughout a cluster
    sd: float  # of a cluster's own intercept
    effect_sd: float  # of its own addition to the effect
    size_sd: float  # of the logarithm of its size
    treated_by: Literal["row", "cluster"]

    def draw_members(self, n: int, rng: np.random.Generator) -> Array:
        """Each row's cluster. None is empty."""
        sizes = np.exp(self.size_sd * rng.standard_normal(self.number))
        ends = np.round((n - self.number) * sizes.cumsum() / sizes.sum()).astype(int)
        return np.repeat(np.arange(self.number), 1 + np.diff(ends, prepend=0))
