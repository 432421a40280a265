"""A score is a treatment times an outcome, for a target population. `treatments/treatment.py` has its formula."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.defaults import TargetPopulation, WeightingName
from drcate.core.sample import Sample
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes
from drcate.inference.stages.flexible import FunctionSums
from drcate.inference.treatments.arms import LEAST_CHANCE
from drcate.inference.treatments.treatment import Terms, Treatment

UNKNOWN_SD = 0.5  # of the outcome model's error where no row can correct it, in sds of the outcome


class Outcome(ABC):
    """This is the outcome's half of the score: the models that it needs, and the response Y* that they make of it.

    Given the treatment and the covariates, Y* has the mean m. The score's residual is Y* - m(T, X).

    A new kind is read in `inputs/data.py` and chosen in `estimator/fitting/outcomes.py`. It gets its words in
    `estimator/kinds/unseen.py`, and lists its arrays in `estimator/saving/schema.py`.
    """

    has_fixed_parts: ClassVar[bool] = False  # does m rest on estimates that its draws take as known?

    @property
    @abstractmethod
    def models(self) -> tuple[str, ...]:
        """These are their names. The first gives m."""

    @abstractmethod
    def training_sample(self, model: str, sample: Sample) -> Sample:
        """Returns the rows to which a model is fitted, with its own response as their `y`."""

    def with_means(self, draws: NuisanceDraws) -> NuisanceDraws:
        """Returns the models' draws, with those of m as the "outcome"."""
        return draws

    def as_means(self, surface: FunctionSums) -> FunctionSums:
        """Returns the first model's functions as those of m."""
        return surface

    @abstractmethod
    def response(self, sample: Sample, draws: NuisanceDraws, treatment: Treatment) -> Array:
        """Returns Y*, as (rows,) if no draw changes it, and else as (draws, rows)."""

    def unadjusted(self, sample: Sample) -> PerRow:
        """Returns Y* under models that have no covariates."""
        return sample.y

    def unseen_variances(self, sample: Sample, terms: Terms, treatment: Treatment) -> PerRow:
        return treatment.unseen_variances(sample, terms)

    def lack_of_follow_up(self, sample: Sample, means: Terms, treatment: Treatment) -> Matrix:
        """Returns the share of the outcome model's error that is left for want of seen outcomes, as (means, rows)."""
        return np.zeros((len(treatment.means), len(sample)))


class SeenOutcome(Outcome):
    """This outcome is seen in full in every row."""

    @property
    def models(self) -> tuple[str, ...]:
        return ("outcome",)

    def training_sample(self, model: str, sample: Sample) -> Sample:
        return sample

    def response(self, sample: Sample, draws: NuisanceDraws, treatment: Treatment) -> Array:
        return sample.y


@dataclass(frozen=True, eq=False)
class PartlySeenOutcome(Outcome):
    """Its response divides by a chance of being seen. The product of that and the arm's chance is at least `clip`."""

    clip: float

    def least_chance(self, balancing: Array) -> Array:
        """Returns that of being seen, given 1 over the chance of the arm."""
        return (self.clip * balancing).clip(LEAST_CHANCE, 1)

    @abstractmethod
    def chances_of_being_seen(self, means: Terms) -> Matrix:
        """Returns them under the models' posterior means, as (arms, rows)."""

    def chances_on_the_way(self, means: Terms) -> Iterator[Matrix]:
        """Yields those of each of some equal parts of the outcome."""
        yield self.chances_of_being_seen(means)

    def lack_of_follow_up(self, sample: Sample, means: Terms, treatment: Treatment) -> Matrix:
        propensity = means["propensity"]
        least, lack = self.least_chance(1 / treatment.bounded(treatment.chances(propensity))), 0 * sample.y
        for count, chances in enumerate(self.chances_on_the_way(means), 1):
            lack = lack + ((1 - treatment.means @ chances / least).clip(min=0) - lack) / count
        return lack * (1 - treatment.lack_of_overlap(sample, propensity))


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

    def response(self, sample: Sample, draws: NuisanceDraws) -> Array:
        return self.outcome.response(sample, draws, self.treatment)

    def __call__(self, sample: Sample, draws: NuisanceDraws, response: Array) -> PseudoOutcomes:
        return self.treatment.scores(response, sample.t, draws, self.weighting.target).under(sample.design)

    def zero_terms(self, rows: int) -> dict[str, Array]:
        return self.treatment.zero_terms(rows) | {"response": np.zeros(rows)}

    def add_terms(self, sums: Terms, sample: Sample, draws: NuisanceDraws, response: Array) -> None:
        sums["response"][:] += draws.count * response if response.ndim == 1 else response.sum(axis=0)
        self.treatment.add_terms(sums, response, sample.t, draws)

    def level(self, sample: Sample) -> Array:
        """Returns what is taken from the kept draws of m, so that float32 loses nothing to it, as (arms, 1, rows)."""
        return self.treatment.coding.constant[:, None, None] * sample.y
