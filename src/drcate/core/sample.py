"""The numeric data that every model and method takes."""

from dataclasses import dataclass, replace
from typing import Self

from drcate.core.arrays import Array, Matrix, PerRow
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
    """Points with their 0/1 treatment `t` and outcome `y`.

    Each of `large_factors` is the columns of `x` that indicate the levels, all but the first, of one variable with
    many levels. A model that picks a few columns would leave most of such a confounder in.

    A row counts in the likelihood of a nuisance model as if there were `copies` of it, which need not be whole.
    """

    t: PerRow
    y: PerRow
    large_factors: tuple[range, ...] = ()
    design: SamplingDesign = INDEPENDENT
    propensity: PerRow | None = None  # if it is known
    copies: PerRow | None = None  # all positive

    def __getitem__(self, rows: Array | slice) -> Self:
        parts = {name: getattr(self, name) for name in ("x", "v", "t", "y", "design", "propensity", "copies")}
        return replace(self, **{name: part[rows] for name, part in parts.items() if part is not None})

    @property
    def clusters(self) -> Array | None:
        return self.design.clusters

    @property
    def has_binary_outcome(self) -> bool:
        return bool(((self.y == 0) | (self.y == 1)).all())
