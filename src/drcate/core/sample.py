"""The numeric data that every model and method takes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import TWO_ARMS, Coding
from drcate.core.sampling import INDEPENDENT, SamplingDesign, totals


@dataclass(frozen=True)
class Points:
    """These are covariates `x` and effect modifiers `v`, with a row for each unit. `x` includes the modifiers."""

    x: Matrix
    v: Matrix

    def __len__(self) -> int:
        return len(self.x)


@dataclass(frozen=True)
class Sample(Points):
    """These are points with their treatment `t` and their outcome `y`.

    Each of `large_factors` is the columns of `x` that indicate the levels, all but the first, of one variable with
    many levels. A model that picks a few columns would leave most of such a confounder in.

    A row counts in the likelihood of a nuisance model as if there were `copies` of it, which need not be whole.
    """

    t: PerRow
    y: PerRow
    large_factors: tuple[range, ...] = ()
    design: SamplingDesign = INDEPENDENT
    propensity: Array | None = None  # if it is known; with several arms, as (rows, arms)
    copies: PerRow | None = None  # all positive
    coding: Coding = TWO_ARMS

    def __getitem__(self, rows: Array | slice) -> Self:
        parts = {name: getattr(self, name) for name in ("x", "v", "t", "y", "design", "propensity", "copies")}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    @property
    def clusters(self) -> Array | None:
        return self.design.clusters

    @property
    def has_binary_outcome(self) -> bool:
        return is_binary(self.y)

    @property
    def treatment_responses(self) -> Matrix:
        return self.coding.responses(self.t)

    def with_treatment(self, response: PerRow) -> Self:
        """Returns the sample with one number for each row, such as an arm's indicator, in place of its treatment."""
        return replace(self, t=1.0 * response, coding=TWO_ARMS, propensity=None)

    def cluster_means(self) -> "Sample":
        """Returns a row for each cluster, for a model of a treatment that was given to whole clusters."""
        assert self.clusters is not None
        sizes = np.bincount(self.clusters)
        # Less the first row, so that a constant column stays exactly constant.
        x = self.x[0] + totals(self.clusters, self.x - self.x[0]) / sizes[:, None]
        t = np.bincount(self.clusters, self.t) / sizes
        # The propensity is a row's, so a cluster counts by its rows. Its size may depend on its arm.
        weights = np.bincount(self.clusters, self.copies)
        return Sample(x, x, t, t, copies=SamplingDesign(weights).effective_copies(np.ones(len(t))))


def is_binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())
