"""The numeric data that every model and method takes."""

from dataclasses import dataclass, replace

from drcate.core.arrays import Array, Matrix, PerRow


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

    def __getitem__(self, rows: Array | slice) -> "Sample":
        return replace(self, x=self.x[rows], v=self.v[rows], t=self.t[rows], y=self.y[rows])

    @property
    def has_binary_outcome(self) -> bool:
        return bool(((self.y == 0) | (self.y == 1)).all())
