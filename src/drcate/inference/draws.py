"""The posterior draws of the nuisance functions, and the scores that they give.

The rows are the last axis of every array. A mean over the draws lacks the draws' axis.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array, Matrix
from drcate.core.sampling import SamplingDesign

TakeDraws = Callable[[int], Array]  # it returns so many further draws of one model, as (functions, draws, rows)


class NuisanceDraws(dict[str, Array]):
    """This is a batch of posterior draws under the models' names, each as (functions, draws, rows).

    The treatment knows what the functions of the propensity are. Those of any other model are the coding's arms.
    """

    @property
    def propensity(self) -> Array:
        return self["propensity"]

    @property
    def outcome(self) -> Array:
        return self["outcome"]

    @property
    def count(self) -> int:
        return self.outcome.shape[1]

    def map(self, function: Callable[[Array], Array]) -> "NuisanceDraws":
        return NuisanceDraws({name: function(values) for name, values in self.items()})


@dataclass(frozen=True)
class PseudoOutcomes:
    """These are the scores Z as the products w Z, with the weights w that all the columns share. No weights means 1."""

    weighted: Array  # (columns, draws, rows)
    weights: Array | None = None  # (draws, rows)

    def map(self, function: Callable[[Array], Array]) -> "PseudoOutcomes":
        return PseudoOutcomes(function(self.weighted), None if self.weights is None else function(self.weights))

    def only_column(self) -> "PseudoOutcomes":
        """Returns the scores without the columns' axis, for code that takes one effect at a time."""
        (column,) = self.weighted
        return PseudoOutcomes(column, self.weights)

    def plus(self, levels: Array) -> "PseudoOutcomes":
        """Returns these draws with a number added to each column's Z."""
        return PseudoOutcomes(
            self.weighted + levels[:, None, None] * (1 if self.weights is None else self.weights), self.weights
        )

    def less(self, effect: Array) -> "PseudoOutcomes":
        """Returns the scores less each row's effect."""
        fitted = effect * (1 if self.weights is None else self.weights)
        return PseudoOutcomes(self.weighted - fitted.astype(self.weighted.dtype), self.weights)

    def under(self, design: SamplingDesign) -> "PseudoOutcomes":
        """Returns the scores with the sampling weights in w."""
        if not design.is_weighted:
            return self
        weights = design.weighted(np.ones(1) if self.weights is None else self.weights)
        return PseudoOutcomes(design.weighted(self.weighted), np.broadcast_to(weights, self.weighted.shape[1:]))

    def regressed_on(self, regressors: Matrix) -> Array:
        """Returns the least-squares coefficients of each column in turn. These scores must be a mean over the draws."""
        if self.weights is None:
            return np.linalg.lstsq(regressors, self.weighted.T)[0].T.ravel()
        root = np.sqrt(self.weights).clip(min=1e-150)
        return np.linalg.lstsq(regressors * root[:, None], (self.weighted / root).T)[0].T.ravel()
