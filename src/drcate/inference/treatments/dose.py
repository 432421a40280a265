"""A continuous treatment. Each column is a coefficient of the dose-response curve, in an orthonormal spline."""

import math
from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.doses import DoseBasis
from drcate.core.errors import DrcateError
from drcate.inference.scores import NuisanceDraws
from drcate.inference.treatments.contrast import Contrast, ManyColumns
from drcate.inference.treatments.treatment import Target

NO_OVERLAP_WEIGHTS = "A dose has no overlap weights, and no treated rows or controls. Its target is everyone."


def largest_weight(rows: int, clip: float) -> float:
    """At most 1 / clip. In a small sample it is less, so that no one row can decide the curve."""
    return min(1 / clip, max(5, math.sqrt(rows) * math.log(rows) / 10)) if clip else math.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class Dose(ManyColumns):
    """The propensity is a row's weight: the density of its dose, over that density given its covariates."""

    kind = "dose"
    propensities = 1

    basis: DoseBasis
    cap: float

    @property
    def coding(self) -> DoseBasis:
        return self.basis

    @property
    def arm_parts(self) -> tuple[str, ...]:
        return (*(f"m {column}" for column in range(len(self.contrasts))), "weighted residual")

    def allows(self, t: PerRow) -> bool:
        return bool(np.isin(self.basis.knots, t).all())

    def between(self, pair: Matrix, bias: Matrix | None = None) -> "DoseContrast":
        return DoseContrast(self.clip, parent=self, pair=pair, bias=bias)

    def directions(self, level: Array) -> tuple[Matrix, Matrix]:
        smoothest = self.contrasts[1 : self.basis.unsmoothed + 2]
        return smoothest, smoothest.T

    def representer(self, t: PerRow, propensity: Array) -> Array:
        functions = np.ascontiguousarray(self.basis(t).T)  # or else the scores would take its order
        return (functions if propensity.ndim == 2 else functions[:, None]) * self.bounded(propensity)

    def overlap_weights(self, propensity: Array) -> Array:
        raise DrcateError(NO_OVERLAP_WEIGHTS)

    def overlap_representer(self, t: PerRow, propensity: Array) -> Array:
        raise DrcateError(NO_OVERLAP_WEIGHTS)

    def times_clipped(self, propensity: Array) -> PerRow:
        return np.sum(propensity[0] > self.cap, axis=0)

    def add_arm_parts(self, sums: Matrix, y: PerRow, t: PerRow, draws: NuisanceDraws) -> None:
        sums[:-1] += draws.outcome.sum(axis=1)
        sums[-1] += np.sum(self.bounded(draws.propensity[0]) * self.residual(y, t, draws.outcome), axis=0)

    def arm_ratios(self, y: PerRow, t: PerRow, parts: Matrix, target: Target, arm: int) -> list[tuple[Array, Array]]:
        if target != "all":
            raise DrcateError(NO_OVERLAP_WEIGHTS)
        return [(parts[arm] + self.basis(t)[:, arm] * parts[-1], np.ones(len(t)))]

    def extrapolates(self, target: Target, arm: int) -> bool:
        return True

    def arm_chances(self, propensity: Array) -> Matrix:
        return np.ones((propensity.shape[-1], 1))

    def bounded(self, propensity: Array) -> Array:
        return propensity.clip(max=self.cap)


class DoseContrast(Contrast):
    """Its sides are the doses at which a row's outcome counts for the effect, and those at which it counts against."""

    def extrapolates(self, target: Target, arm: int) -> bool:
        return True

    def arm_chances(self, propensity: Array) -> Matrix:
        return np.ones((propensity.shape[-1], 2))

    def sides(self, t: PerRow) -> PerRow:
        return 1.0 * (self.parent.coding(t) @ self.weights > 0)

    def chance(self, propensity: Array) -> PerRow:
        return np.full(propensity.shape[-1], np.nan)

    def representer_contrast(self, t: PerRow, propensity: Array) -> Array:
        return self.representer(t, propensity) ** 2

    def treatment_residual(self, t: PerRow, propensity: Array) -> Array:
        representer = self.representer(t, propensity)
        return representer / np.mean(representer**2)

    def precision(self, propensity: Array) -> PerRow:
        return np.ones(propensity.shape[-1])
