"""A conditional effect that is a projection on a fixed basis."""

from dataclasses import dataclass

from drcate.core.arrays import Array, Matrix, PerDrawAndRow, PerRow
from drcate.inference.projection import Projection
from drcate.inference.stages.basis import Basis


@dataclass(frozen=True)
class ProjectedEffect:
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
