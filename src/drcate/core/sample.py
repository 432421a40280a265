"""The numeric data that every model and method takes."""

from dataclasses import dataclass, replace
from typing import Self

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import Coding
from drcate.core.sampling import INDEPENDENT, SamplingDesign


@dataclass(frozen=True)
class Points:
    """Covariates `x` and effect modifiers `v`, one row per unit. `x` includes the modifiers."""

    x: Matrix
    v: Matrix

    def __len__(self) -> int:
        return len(self.x)


@dataclass(frozen=True)
class Sample(Points):
    """Points with their treatment `t` and outcome `y`. It is 0 or 1, unless there is a `coding`.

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
    coding: Coding | None = None

    def __getitem__(self, rows: Array | slice) -> Self:
        parts = {name: getattr(self, name) for name in ("x", "v", "t", "y", "design", "propensity", "copies")}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    @property
    def clusters(self) -> Array | None:
        return self.design.clusters

    @property
    def has_binary_treatment(self) -> bool:
        return bool(((self.t == 0) | (self.t == 1)).all())

    @property
    def has_binary_outcome(self) -> bool:
        return bool(((self.y == 0) | (self.y == 1)).all())
