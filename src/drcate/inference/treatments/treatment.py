"""A treatment gives columns of scores. Under one draw, column j of a row's score is

    Z_j = L_j[m] + alpha_j (Y - m(T)),

where m is the outcome model, L_j a linear contrast of its arms, and alpha_j the Riesz representer of that contrast.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import TargetPopulation
from drcate.inference.scores import NuisanceDraws, PseudoOutcomes

Target = TargetPopulation | int  # or the rows of one of several arms


@dataclass(frozen=True, eq=False)
class Treatment(ABC):
    """The one value that knows what kind of treatment `t` is, and what the nuisance functions of that kind mean.

    `propensity` and `outcome` are the arrays of `NuisanceDraws`, with or without the draws' axis.
    """

    kind: ClassVar[str]  # its name in a saved fit

    clip: float = 0.0
    is_known: bool = False  # the propensity was given, as in a trial

    def pseudo_outcomes(
        self, y: PerRow, t: PerRow, draws: NuisanceDraws, representer: Array, weights: Array | None = None
    ) -> PseudoOutcomes:
        """The score. With `weights` it is w Z, and `representer` must then be w alpha."""
        plug_in = self.plug_in(draws.outcome)
        correction = representer * self.residual(y, t, draws.outcome)
        return PseudoOutcomes(correction + (plug_in if weights is None else weights * plug_in), weights)

    def scores(self, y: PerRow, t: PerRow, draws: NuisanceDraws) -> PseudoOutcomes:
        """The paper's pseudo-outcomes. A kind may override this with a quicker route to the same numbers."""
        return self.pseudo_outcomes(y, t, draws, self.representer(t, draws.propensity))

    def as_arms(self, values: PerRow) -> Array:
        """An outcome that is these values under every treatment, in a shape that broadcasts with the draws."""
        return values

    def plug_in(self, outcome: Array) -> Array:
        """L[m], with the columns as its first axis."""
        return np.tensordot(self.contrasts, outcome, 1)

    @abstractmethod
    def allows(self, t: PerRow) -> bool:
        """Is this a treatment of this kind, with some rows in every arm?"""

    # The parts of the score.

    @property
    @abstractmethod
    def contrasts(self) -> Matrix:
        """L, as (columns, arms)."""

    @property
    @abstractmethod
    def propensities(self) -> int:
        """The length of a propensity's first axis."""

    @abstractmethod
    def residual(self, y: PerRow, t: PerRow, outcome: Array) -> Array:
        """Y - m(T)."""

    @abstractmethod
    def representer(self, t: PerRow, propensity: Array) -> Array:
        """alpha, from the clipped propensity, with the columns as its first axis."""

    @abstractmethod
    def overlap_weights(self, propensity: Array) -> Array:
        """How much a row counts in the overlap population."""

    @abstractmethod
    def overlap_representer(self, t: PerRow, propensity: Array) -> Array:
        """The overlap weights times alpha, found with no division, and so with no clipping."""

    @abstractmethod
    def times_clipped(self, propensity: Array) -> PerRow:
        """In how many of the draws each row is clipped."""

    # The arms' means, from which come other target populations and ratios.

    @property
    def of_means(self) -> Matrix:
        """How the columns are made from the means, as (columns, means)."""
        return self.contrasts

    @property
    def smoothing_bias(self) -> Matrix | None:
        """If the means were smoothed, a square root of the covariance of the bias that this may leave."""
        return None

    @property
    @abstractmethod
    def arm_parts(self) -> tuple[str, ...]:
        """The names of the per-row sums that those means need."""

    @abstractmethod
    def add_arm_parts(self, sums: Matrix, y: PerRow, t: PerRow, draws: NuisanceDraws) -> None:
        """Adds those of the draws to (parts, rows)."""

    @abstractmethod
    def mean_outcome(self, parts: Matrix) -> Matrix:
        """(arms, rows), from the means of the parts."""

    @abstractmethod
    def arm_ratios(self, y: PerRow, t: PerRow, parts: Matrix, target: Target, arm: int) -> list[tuple[Array, Array]]:
        """The arm's mean is the sum of these ratios of totals. The first denominator is the target population."""

    @abstractmethod
    def extrapolates(self, target: Target, arm: int) -> bool:
        """Does the arm's mean in that population rest on the rows that had no chance of the arm?"""

    # What the checks ask.

    @abstractmethod
    def arm_chances(self, propensity: Array) -> Matrix:
        """The chance of each arm, as (rows, means)."""

    @abstractmethod
    def bounded(self, propensity: Array) -> Array:
        """Clipped, so that the representer is finite."""

    def precision(self, propensity: Array) -> PerRow:
        """Of a row's scores, as far as its propensity says."""
        return self.overlap_weights(propensity)


class Comparison(Treatment):
    """A treatment with one column, which is the second of two means less the first."""

    @property
    def of_means(self) -> Matrix:
        return np.array([[-1.0, 1.0]])

    @abstractmethod
    def sides(self, t: PerRow) -> PerRow:
        """1 for the rows that it counts as treated, 0 for its controls, and -1 for any others."""

    @abstractmethod
    def chance(self, propensity: Array) -> PerRow:
        """Of the treated side, rather than the control."""

    @abstractmethod
    def representer_contrast(self, t: PerRow, propensity: Array) -> Array:
        """L[alpha], or else anything whose mean is that of alpha squared."""

    def treatment_residual(self, t: PerRow, propensity: Array) -> Array:
        """What stands for T - e: a regression of the outcome's residual on it gives the error in the effect."""
        return self.representer(t, propensity) / self.representer_contrast(t, propensity)
