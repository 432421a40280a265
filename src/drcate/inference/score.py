"""A score is a treatment times an outcome, for a target population. `treatments/treatment.py` has its formula."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.core.defaults import TargetPopulation, WeightingName
from drcate.core.sample import Sample
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes
from drcate.inference.treatments.treatment import Terms, Treatment


@dataclass(frozen=True)
class Outcome(ABC):
    """This is the outcome's half of the score: the models that it needs, and the response Y* that they make of it.

    Given the treatment and the covariates, Y* has the mean m. The score's residual is Y* - m(T, X).
    """

    models: ClassVar[tuple[str, ...]]  # the one called "outcome" is m

    @abstractmethod
    def training_sample(self, model: str, sample: Sample) -> Sample:
        """Returns the rows to which a model is fitted, with its own response as their `y`."""

    @abstractmethod
    def response(self, sample: Sample, draws: NuisanceDraws) -> Array:
        """Returns Y*, as (rows,) if no draw changes it, and else as (draws, rows)."""

    @abstractmethod
    def level(self, sample: Sample) -> PerRow:
        """Returns a number near each row's m. Kept draws are stored less it, so that float32 loses nothing to it."""


class SeenOutcome(Outcome):
    """This outcome is seen in full in every row."""

    models = ("outcome",)

    def training_sample(self, model: str, sample: Sample) -> Sample:
        return sample

    def response(self, sample: Sample, draws: NuisanceDraws) -> Array:
        return sample.y

    def level(self, sample: Sample) -> PerRow:
        return sample.y


@dataclass(frozen=True)
class Weighting:
    """This says how much each row counts in the second stage, and what that means for the estimand."""

    name: WeightingName
    target: TargetPopulation  # the population of its average effect
    needs_overlap: bool  # it divides by the propensity, so it clips, and rows without overlap matter
    varies_by_draw: bool

    average_in_words: str
    population_of_arms: str
    projection_in_words: str
    axis_note: str


EQUAL = Weighting(
    name="none",
    target="all",
    needs_overlap=True,
    varies_by_draw=False,
    average_in_words="The average effect is over the whole population.",
    population_of_arms="the whole population",
    projection_in_words="The conditional effect is a projection on the basis.",
    axis_note="",
)
OVERLAP = Weighting(
    name="overlap",
    target="overlap",
    needs_overlap=False,
    varies_by_draw=True,
    average_in_words="The average effect is over the overlap population, which weights each row by e(1 - e), and so "
    "needs a right propensity model.",
    population_of_arms="the overlap population, which weights each row by 1 / (the sum of 1 / e over the arms)",
    projection_in_words="Where the basis is wrong, the conditional effect is a projection with those weights.",
    axis_note="(overlap-weighted)",
)
WEIGHTINGS = {weighting.name: weighting for weighting in (EQUAL, OVERLAP)}


@dataclass(frozen=True)
class Score:
    treatment: Treatment
    outcome: Outcome = field(default_factory=SeenOutcome)
    weighting: Weighting = EQUAL

    def __call__(self, sample: Sample, draws: NuisanceDraws) -> PseudoOutcomes:
        response = self.outcome.response(sample, draws)
        return self.treatment.scores(response, sample.t, draws, self.weighting.target).under(sample.design)

    def zero_terms(self, rows: int) -> dict[str, Array]:
        return self.treatment.zero_terms(rows) | {"response": np.zeros(rows)}

    def add_terms(self, sums: Terms, sample: Sample, draws: NuisanceDraws) -> None:
        response = self.outcome.response(sample, draws)
        sums["response"][:] += draws.count * response if response.ndim == 1 else response.sum(axis=0)
        self.treatment.add_terms(sums, response, sample.t, draws)

    def level(self, sample: Sample) -> Array:
        """Returns what is taken from the kept draws of the outcome model, as (arms, 1, rows)."""
        return self.treatment.coding.constant[:, None, None] * self.outcome.level(sample)
