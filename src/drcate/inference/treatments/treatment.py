"""The doubly robust score, and the treatment's half of it.

Under one draw, a row's score for arm a of the outcome model m is

    h Z_a = h m_a(X) + code_a(T) w (Y* - m(T, X)).

The treatment gives the code and two weights: h picks the target population, and w makes the rows with the treatment T
resemble that population. The outcome gives the response Y*. The columns of scores are linear contrasts L of the arms,
so the Riesz representer of a column is alpha = L[code(T)] w.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import DIFFERENCE, TWO_ARMS, Coding
from drcate.core.defaults import TargetPopulation
from drcate.core.sample import Sample
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes, TakeDraws

Target = TargetPopulation | int  # a number stands for the rows of that arm
Terms = Mapping[str, Array]  # the terms of the score by name, summed or averaged over draws
FitMean = Callable[[Sample, str, int], TakeDraws]  # it fits the mean of t, given a name for its seed and extra draws


class ScoreWeights(NamedTuple):
    population: Array | None  # h, where None means 1
    balancing: Array  # w


class Ratio(NamedTuple):
    """Its value is the total of `top` over the total of `bottom`. Both are (means, rows)."""

    top: Matrix
    bottom: Matrix


@dataclass(frozen=True, eq=False)
class Treatment(ABC):
    """This value alone knows what kind of treatment `t` is, and what a propensity of that kind means.

    As it stands, each arm of the outcome model is one mean and one column of scores. `between` makes a contrast, which
    has two means and one column. A `propensity` may have the draws' axis, or be a mean over it.

    A new kind needs a `Coding`, and a `Fitted` for its summary. It is read in `inputs/treatments.py`, chosen in
    `estimator/kinds/choosing.py`, restored in `estimator/saving/restoring.py`, and listed in `test_every_kind.py`.
    """

    least_mean_square: ClassVar[float]  # that a contrast's representer can have

    clip: float = 0.0
    is_known: bool = False  # the propensity was given, as in a trial
    coding: Coding = TWO_ARMS
    pair: Matrix | None = None  # the two means of a contrast, as weights of the arms
    bias: Matrix | None = None  # if those means were smoothed, a square root of the covariance of their bias

    def between(self, pair: Matrix, bias: Matrix | None = None) -> Self:
        return replace(self, pair=pair, bias=bias)

    @property
    def is_contrast(self) -> bool:
        return self.pair is not None

    @property
    def means(self) -> Matrix:
        """These are the weights of the arms in each mean, as (means, arms)."""
        return np.eye(self.coding.arms) if self.pair is None else self.pair

    @property
    def of_means(self) -> Matrix:
        """These are the weights of the means in each column, as (columns, means)."""
        return np.array([DIFFERENCE]) if self.is_contrast else self.means

    @property
    def contrasts(self) -> Matrix:
        """This is L, as (columns, arms)."""
        return self.of_means @ self.means

    # The score.

    @abstractmethod
    def weights(self, t: PerRow, propensity: Array, target: Target = "all") -> ScoreWeights: ...

    def residual(self, response: Array, t: PerRow, outcome: Array) -> Array:
        return response - self.coding.at(t, outcome)

    def arm_scores(self, t: PerRow, outcome: Array, correction: Array) -> Array:
        """Returns h Z for each arm, given h m and w (Y* - m(T)). It is linear, so it takes their means too."""
        codes = np.ascontiguousarray(self.coding(t).T)  # or else the scores would take its order in memory
        return outcome + (codes if correction.ndim == 1 else codes[:, None]) * correction

    def scores(
        self, response: Array, t: PerRow, draws: NuisanceDraws, target: TargetPopulation = "all"
    ) -> PseudoOutcomes:
        """Returns the paper's pseudo-outcomes. A kind may override this with a quicker route to the same numbers."""
        population, balancing = self.weights(t, draws.propensity, target)
        outcome = draws.outcome if population is None else population * draws.outcome
        of_arms = self.arm_scores(t, outcome, balancing * self.residual(response, t, draws.outcome))
        return PseudoOutcomes(np.tensordot(self.contrasts, of_arms, 1) if self.is_contrast else of_arms, population)

    def representer(self, t: PerRow, propensity: Matrix, target: TargetPopulation = "all") -> Matrix:
        """Returns h alpha under a mean propensity, as (columns, rows). These weights should balance the covariates."""
        return self.contrasts @ self.coding(t).T * self.weights(t, propensity, target).balancing

    # The terms of the score, whose means give each arm's mean in any population.

    def zero_terms(self, rows: int) -> dict[str, Array]:
        return {"outcome": np.zeros((self.coding.arms, rows)), "correction": np.zeros(rows)}

    def add_terms(self, sums: Terms, response: Array, t: PerRow, draws: NuisanceDraws) -> None:
        correction = self.weights(t, draws.propensity).balancing * self.residual(response, t, draws.outcome)
        sums["outcome"][:] += draws.outcome.sum(axis=1)
        sums["correction"][:] += correction.sum(axis=0)

    def ratios(self, t: PerRow, terms: Terms, target: Target) -> list[Ratio]:
        """Returns ratios whose sum is each mean in the target population. The first bottom is that population."""
        scores = self.means @ self.arm_scores(t, terms["outcome"], terms["correction"])
        return [Ratio(scores, np.ones(scores.shape))]

    def extrapolates(self, target: Target) -> Array:
        """Returns whether each mean in that population rests on rows that had no chance of its treatment."""
        return np.ones(len(self.means), bool)

    # The propensity.

    @abstractmethod
    def fit_propensity(self, fit_mean: FitMean, train: Sample, at: Sample) -> TakeDraws:
        """Builds the propensity at the rows of `at` from models of the mean of a response."""

    @abstractmethod
    def two_arm_samples(self, train: Sample, model: str) -> list[Sample]:
        """Returns each arm against the rest, for an outcome model that knows only two arms."""

    @abstractmethod
    def can_be_fitted_to(self, t: PerRow) -> bool: ...

    @abstractmethod
    def bounded(self, propensity: Array) -> Array:
        """Returns the propensity clipped, so that the representer is finite."""

    @abstractmethod
    def times_clipped(self, propensity: Array) -> PerRow:
        """Returns the number of draws in which each row is clipped."""

    # What the checks and the flexible effect ask of a mean propensity.

    @abstractmethod
    def chances(self, propensity: Matrix) -> Matrix:
        """Returns each row's chance of each mean's treatment, as (means, rows)."""

    def lack_of_overlap(self, sample: Sample, propensity: Matrix) -> Matrix:
        """Returns the share of the outcome model's error that no weights can correct, as (means, rows)."""
        return np.zeros((len(self.means), len(sample)))

    def remainders(self, sample: Sample) -> Array:
        """Returns each mean's likely bias from confounders too weak for either model to find, in sds of the noise."""
        return np.zeros(len(self.means))

    def unseen_variances(self, sample: Sample, terms: Terms) -> PerRow:
        """Returns the variance of each row's response that the residuals fail to show."""
        return np.zeros(len(sample))

    @abstractmethod
    def assignment(self, t: PerRow) -> PerRow:
        """Returns the mean for which each row's outcome counts, or -1. In a contrast, 1 is treated and 0 a control."""

    @abstractmethod
    def precision(self, propensity: Matrix) -> PerRow:
        """Returns the precision of each row's scores, as far as its propensity tells it."""

    @abstractmethod
    def representer_square(self, t: PerRow, propensity: Matrix) -> Matrix:
        """Returns L[alpha], or else anything whose mean is that of alpha squared."""

    def treatment_residual(self, t: PerRow, propensity: Matrix) -> Matrix:
        """Returns what stands for T - e: the slope of the outcome's residual on it is the error in the effect."""
        return self.representer(t, propensity) / self.representer_square(t, propensity)

    @abstractmethod
    def directions(self, level: Array) -> tuple[Matrix, Matrix]:
        """Returns contrasts of the arms whose noise is about uncorrelated, and the way back from them to the arms.

        `level` is the mean code of the rows' own treatments. The contrasts leave that level out.
        """
