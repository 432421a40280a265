"""One comparison within a treatment that has several columns. It reads that treatment's own nuisance functions."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import Coding
from drcate.inference.scores import NuisanceDraws
from drcate.inference.treatments.treatment import Comparison, Target, Treatment


class ManyColumns(Treatment):
    """Each of its columns is one arm of the outcome model."""

    @property
    @abstractmethod
    def coding(self) -> Coding: ...

    @property
    def contrasts(self) -> Matrix:
        return np.eye(len(self.coding.constant))

    def plug_in(self, outcome: Array) -> Array:
        return outcome

    def as_arms(self, values: PerRow) -> Array:
        return self.coding.constant[:, None, None] * values

    def residual(self, y: PerRow, t: PerRow, outcome: Array) -> Array:
        return y - np.einsum("a...r,ra->...r", outcome, self.coding(t))

    def mean_outcome(self, parts: Matrix) -> Matrix:
        return parts[: len(self.contrasts)]

    @abstractmethod
    def between(self, pair: Matrix, bias: Matrix | None = None) -> "Contrast":
        """See `Contrast`."""

    @abstractmethod
    def directions(self, level: Array) -> tuple[Matrix, Matrix]:
        """Contrasts of the columns whose noise is about uncorrelated, and the way back from them to the columns.

        `level` is the mean code of the rows' own treatments. The contrasts leave that level out.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrast(Comparison):
    """Its two means are the rows of `pair` times the parent's columns."""

    kind: ClassVar[str] = "contrast"

    parent: ManyColumns
    pair: Matrix
    bias: Matrix | None = None

    @property
    def weights(self) -> Array:
        """Of the parent's columns."""
        return self.pair[1] - self.pair[0]

    @property
    def contrasts(self) -> Matrix:
        return self.weights[None]

    @property
    def smoothing_bias(self) -> Matrix | None:
        return self.bias

    @property
    def propensities(self) -> int:
        return self.parent.propensities

    @property
    def arm_parts(self) -> tuple[str, ...]:
        return self.parent.arm_parts

    def allows(self, t: PerRow) -> bool:
        return self.parent.allows(t)

    def as_arms(self, values: PerRow) -> Array:
        return self.parent.as_arms(values)

    def residual(self, y: PerRow, t: PerRow, outcome: Array) -> Array:
        return self.parent.residual(y, t, outcome)

    def representer(self, t: PerRow, propensity: Array) -> Array:
        return np.tensordot(self.contrasts, self.parent.representer(t, propensity), 1)

    def overlap_weights(self, propensity: Array) -> Array:
        return self.parent.overlap_weights(propensity)

    def overlap_representer(self, t: PerRow, propensity: Array) -> Array:
        return np.tensordot(self.contrasts, self.parent.overlap_representer(t, propensity), 1)

    def times_clipped(self, propensity: Array) -> PerRow:
        return self.parent.times_clipped(propensity)

    def add_arm_parts(self, sums: Matrix, y: PerRow, t: PerRow, draws: NuisanceDraws) -> None:
        self.parent.add_arm_parts(sums, y, t, draws)

    def mean_outcome(self, parts: Matrix) -> Matrix:
        return self.parent.mean_outcome(parts)

    def bounded(self, propensity: Array) -> Array:
        return self.parent.bounded(propensity)

    def arm_ratios(self, y: PerRow, t: PerRow, parts: Matrix, target: Target, arm: int) -> list[tuple[Array, Array]]:
        """For a target in which all the parent's columns have one denominator."""
        used = np.flatnonzero(self.pair[arm]).tolist()
        ratios = [self.parent.arm_ratios(y, t, parts, target, column)[0] for column in used or [0]]
        top = sum(self.pair[arm, column] * own for column, (own, _) in zip(used, ratios, strict=False))
        return [(top + np.zeros(len(t)), ratios[0][1])]
