"""What flows through the estimator: draws of the nuisance functions, and the columns of scores that they give.

The rows are the last axis of every array. A mean over the draws lacks the draws' axis.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array, Matrix
from drcate.core.sampling import SamplingDesign


@dataclass(frozen=True)
class NuisanceDraws:
    """A batch of posterior draws. Only the treatment knows what the first axis of each array means."""

    propensity: Array  # (propensities, draws, rows)
    outcome: Array  # (arms, draws, rows)

    def __len__(self) -> int:
        return self.outcome.shape[1]

    def map(self, function: Callable[[Array], Array]) -> "NuisanceDraws":
        return NuisanceDraws(function(self.propensity), function(self.outcome))


@dataclass(frozen=True)
class PseudoOutcomes:
    """The scores Z as the products w Z, with the weights w, which all the columns share. No weights means 1."""

    weighted: Array  # (columns, draws, rows)
    weights: Array | None = None  # (draws, rows)

    def map(self, function: Callable[[Array], Array]) -> "PseudoOutcomes":
        return PseudoOutcomes(function(self.weighted), None if self.weights is None else function(self.weights))

    def only_column(self) -> "PseudoOutcomes":
        """Without the columns' axis, for what takes one effect at a time."""
        (column,) = self.weighted
        return PseudoOutcomes(column, self.weights)

    def under(self, design: SamplingDesign) -> "PseudoOutcomes":
        """With the sampling weights in w."""
        if not design.is_weighted:
            return self
        weights = design.weighted(np.ones(1) if self.weights is None else self.weights)
        return PseudoOutcomes(design.weighted(self.weighted), np.broadcast_to(weights, self.weighted.shape[1:]))

    def regressed_on(self, regressors: Matrix) -> Array:
        """The least-squares coefficients of each column in turn, when this is the mean of the draws."""
        if self.weights is None:
            return np.linalg.lstsq(regressors, self.weighted.T)[0].T.ravel()
        root = np.sqrt(self.weights).clip(min=1e-150)
        return np.linalg.lstsq(regressors * root[:, None], (self.weighted / root).T)[0].T.ravel()
