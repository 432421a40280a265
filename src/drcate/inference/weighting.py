"""How much each row counts in the second stage, and what that means for the estimand."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.core.defaults import TargetPopulation, WeightingName
from drcate.inference.scores import NuisanceDraws, PseudoOutcomes
from drcate.inference.treatments.treatment import Treatment


@dataclass(frozen=True)
class Weighting(ABC):
    name: ClassVar[WeightingName]
    target: ClassVar[TargetPopulation]  # the population of its average effect
    needs_overlap: ClassVar[bool]  # it divides by the propensity, so it clips, and rows without overlap matter
    varies_by_draw: ClassVar[bool]
    poor_share: ClassVar[float]  # of rows with an extreme propensity, beyond which overlap is poor

    average_in_words: ClassVar[str]
    projection_in_words: ClassVar[str]
    poor_overlap_remedy: ClassVar[str]
    axis_note: ClassVar[str]

    @abstractmethod
    def scores(self, treatment: Treatment, y: PerRow, t: PerRow, draws: NuisanceDraws) -> PseudoOutcomes: ...

    @abstractmethod
    def representer(self, treatment: Treatment, t: PerRow, propensity: Array) -> Array:
        """w alpha: the weights that should balance the covariates."""

    @abstractmethod
    def precision(self, treatment: Treatment, propensity: Array) -> PerRow:
        """What the propensity says of a score's precision, beyond what w already holds."""


class EqualWeighting(Weighting):
    """The paper's estimator."""

    name = "none"
    target = "all"
    needs_overlap = True
    varies_by_draw = False
    poor_share = 0.1

    average_in_words = "The average effect is over the whole population."
    projection_in_words = "The conditional effect is a projection on the basis."
    poor_overlap_remedy = (
        "A few rows may decide the result. Try weighting='overlap' (--weighting overlap), which targets the rows that "
        "could have had either treatment."
    )
    axis_note = ""

    def scores(self, treatment: Treatment, y: PerRow, t: PerRow, draws: NuisanceDraws) -> PseudoOutcomes:
        return treatment.scores(y, t, draws)

    def representer(self, treatment: Treatment, t: PerRow, propensity: Array) -> Array:
        return treatment.representer(t, propensity)

    def precision(self, treatment: Treatment, propensity: Array) -> PerRow:
        return treatment.precision(propensity)


class OverlapWeighting(Weighting):
    name = "overlap"
    target = "overlap"
    needs_overlap = False
    varies_by_draw = True
    poor_share = 0.75  # it needs only some rows in the middle

    average_in_words = (
        "The average effect is over the overlap population, which weights each row by e(1 - e), and so needs a right "
        "propensity model."
    )
    projection_in_words = "Where the basis is wrong, the conditional effect is a projection with those weights."
    poor_overlap_remedy = (
        "The result speaks for the few other rows. Check for covariates that nearly determine the treatment."
    )
    axis_note = "(overlap-weighted)"

    def scores(self, treatment: Treatment, y: PerRow, t: PerRow, draws: NuisanceDraws) -> PseudoOutcomes:
        representer = self.representer(treatment, t, draws.propensity)
        return treatment.pseudo_outcomes(y, t, draws, representer, treatment.overlap_weights(draws.propensity))

    def representer(self, treatment: Treatment, t: PerRow, propensity: Array) -> Array:
        return treatment.overlap_representer(t, propensity)

    def precision(self, treatment: Treatment, propensity: Array) -> PerRow:
        return np.ones(propensity.shape[-1])


WEIGHTINGS = {weighting.name: weighting for weighting in (EqualWeighting(), OverlapWeighting())}
