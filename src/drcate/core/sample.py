"""The numeric data that every model and method takes."""

from dataclasses import dataclass, replace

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
    """

    t: PerRow
    y: PerRow
    large_factors: tuple[range, ...] = ()
    design: SamplingDesign = INDEPENDENT
    propensity: PerRow | None = None  # if it is known

    def __getitem__(self, rows: Array | slice) -> "Sample":
        known = None if self.propensity is None else self.propensity[rows]
        parts = {name: getattr(self, name)[rows] for name in ("x", "v", "t", "y", "design")}
        return replace(self, propensity=known, **parts)

    @property
    def clusters(self) -> Array | None:
        return self.design.clusters

    @property
    def has_binary_outcome(self) -> bool:
        return bool(((self.y == 0) | (self.y == 1)).all())
