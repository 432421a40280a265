"""The functions of the effect modifiers on which the CATE is projected."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drcate.core import defaults
from drcate.core.arrays import Array, Matrix, PerDrawAndRow, PerRow
from drcate.core.errors import DrcateError, listing
from drcate.core.orthogonal import triangle_of
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.inference.projection import Projection

BasisKind = Literal["linear", "spline"]


class Basis:
    """This is an intercept, and each modifier either as it is or as a natural cubic spline.

    Knots, centres and scales are fixed from `v`. Calling the basis gives standardised columns, which
    keep the regression well conditioned whatever the units.
    """

    def __init__(
        self,
        v: Matrix,
        kind: BasisKind = defaults.PAPERS_BASIS,
        spline_df: int = defaults.SPLINE_DF,
        names: Sequence[str] | None = None,
        design: SamplingDesign = INDEPENDENT,
    ) -> None:
        self.modifiers = list(names or (f"x{j + 1}" for j in range(v.shape[1])))
        self.knots = [_knots(column, spline_df if kind == "spline" else 1, design) for column in v.T]
        columns = self._expand(v)
        self.center = columns.mean(axis=0)
        self.scale = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), np.inf)

    @classmethod
    def restored(cls, modifiers: list[str], knots: list[Array], center: Array, scale: Array) -> "Basis":
        basis = cls.__new__(cls)
        basis.modifiers, basis.knots, basis.center, basis.scale = modifiers, knots, center, scale
        return basis

    @classmethod
    def intercept(cls) -> "Basis":
        """It takes any modifiers, and reads none."""
        return cls(np.empty((1, 0)))

    @property
    def names(self) -> list[str]:
        names = ["intercept"]
        for name, knots in zip(self.modifiers, self.knots, strict=True):
            names += [name] if len(knots) < 3 else [f"{name} (spline {k})" for k in range(1, len(knots))]
        return names

    @property
    def _owners(self) -> list[int]:
        """This lists the modifier of each term after the intercept."""
        return [j for j, knots in enumerate(self.knots) for _ in range(max(1, len(knots) - 1))]

    def __call__(self, v: Matrix) -> Matrix:
        regressors = np.ones((len(v), 1 + len(self.center)))
        regressors[:, 1:] = (self._expand(v) - self.center) / self.scale
        return regressors

    @property
    def to_original_units(self) -> Array:
        """This matrix turns coefficients of the standardised columns into those of the raw ones."""
        change = np.diag(np.append(1.0, 1 / self.scale))
        change[0, 1:] = -self.center / self.scale
        return change

    def columns_of(self, modifiers: Collection[int]) -> list[int]:
        """Returns the places in the basis of these columns of `v`."""
        return [1 + place for place, owner in enumerate(self._owners) if owner in modifiers]

    def checked(self, v: Matrix, where: str = "the data") -> Matrix:
        """Returns the basis at `v`, and refuses one on which a regression would be singular."""
        regressors = self(v)
        rows, columns = regressors.shape
        if rows < rows_needed(columns):
            raise DrcateError(
                f"The basis has {columns} columns and needs at least {rows_needed(columns)} rows, but there "
                f"are {rows} in {where}. Use fewer modifiers or the linear basis."
            )
        _, singular_values, directions = np.linalg.svd(triangle_of(regressors))
        null_space = directions[singular_values < 1e-6 * singular_values[0]]
        if len(null_space):
            involved = np.flatnonzero(np.abs(null_space).max(axis=0) > 1e-3)
            names = dict.fromkeys(self.modifiers[self._owners[j - 1]] for j in involved if j > 0)
            raise DrcateError(
                f"These modifiers are constant or collinear in {where}: {listing(names)}. "
                "Leave one of them out of the modifiers, or merge rare categories."
            )
        return regressors

    def _expand(self, v: Matrix) -> Matrix:
        if self.knots and v.shape[1] != len(self.knots):
            raise ValueError(f"The basis has {len(self.knots)} modifiers, not {v.shape[1]}")
        if self.knots and max(map(len, self.knots)) < 3:
            return np.ascontiguousarray(v, np.float64)
        blocks = [v[:, j] if len(knots) < 3 else _natural_spline(v[:, j], knots) for j, knots in enumerate(self.knots)]
        return np.column_stack([np.empty((len(v), 0)), *blocks])


def rows_needed(columns: int) -> int:
    """A resample holds about 63% of the rows, so with fewer than this most resamples are singular."""
    return 2 * columns


def _knots(column: Array, df: int, design: SamplingDesign) -> Array:
    if df == 1 and not design.is_weighted:  # the same, without sorting
        return np.unique([column.min(), column.max()])
    # Quantiles that are observed values: ties then merge knots, and a binary column keeps only two.
    return np.unique(design.quantiles(column, np.linspace(0, 1, df + 1)))


def _natural_spline(x: Array, knots: Array) -> Array:
    """Column k is 1 at knot k + 1 and 0 at the other knots, and linear beyond the boundary."""
    from scipy.interpolate import CubicSpline  # slow to import, and the linear basis does without

    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


@dataclass(frozen=True)
class ProjectedEffect:
    """This conditional effect is a projection on a fixed basis."""

    basis: Basis
    projection: Projection

    @property
    def df(self) -> float:
        return self.projection.df

    def draws(self, v: Matrix) -> PerDrawAndRow:
        return self.projection.draws(self.basis(v))

    def effect(self, v: Matrix) -> PerRow:
        return self.projection.effect(self.basis(v))

    def stderr(self, v: Matrix) -> PerRow:
        return self.projection.stderr(self.basis(v))

    def moments(self, v: Matrix) -> tuple[PerRow, PerRow]:
        return self.projection.moments(self.basis(v))

    def band_multiplier(self, v: Matrix, alpha: float) -> float:
        return self.projection.band_multiplier(self.basis(v), alpha)

    def band_multipliers(self, v: Matrix, alphas: Array) -> Array:
        return self.projection.band_multipliers(self.basis(v), alphas)
