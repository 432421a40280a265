"""The doubly robust pseudo-outcome of every row under every posterior draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix, PerDrawAndRow, PerRow
from drcate.core.errors import DrcateError

Weighting = Literal["none", "overlap"]


class Draws(NamedTuple):
    """A batch of posterior draws."""

    propensity: PerDrawAndRow
    m0: PerDrawAndRow
    m1: PerDrawAndRow


@dataclass(frozen=True)
class PseudoOutcomes:
    """The product w Z and the weight w of each draw and row. No weights means that all are 1."""

    weighted: PerDrawAndRow
    weights: PerDrawAndRow | None = None

    @classmethod
    def joined(cls, parts: Sequence["PseudoOutcomes"], join: Callable[[list[Any]], Array]) -> "PseudoOutcomes":
        weights = None if parts[0].weights is None else join([part.weights for part in parts])
        return cls(join([part.weighted for part in parts]), weights)

    def times(self, row_weights: PerRow | None) -> "PseudoOutcomes":
        if row_weights is None:
            return self
        weights = row_weights if self.weights is None else row_weights * self.weights
        return PseudoOutcomes(row_weights * self.weighted, np.broadcast_to(weights, self.weighted.shape))

    def regressed_on(self, design: Matrix) -> Array:
        """The least-squares coefficients, when this is one draw or the mean of many."""
        if self.weights is None:
            return np.linalg.lstsq(design, self.weighted)[0]
        root = np.sqrt(self.weights).clip(min=1e-150)
        return np.linalg.lstsq(design * root[:, None], self.weighted / root)[0]


def pseudo_outcomes(y: PerRow, t: PerRow, draws: Draws, weighting: Weighting, clip: float) -> PseudoOutcomes:
    y, t, e, m0, m1 = as_compiled(y, t, *np.broadcast_arrays(*draws))
    if weighting == "overlap":
        weights, by_overlap = e * (1 - e), np.where(t == 1, (1 - e) * (y - m1), e * (m0 - y))
        return PseudoOutcomes(weights * (m1 - m0) + by_overlap, weights)
    from drcate.inference.treatments.fused import fill_pseudo_outcomes  # numba is slow to import

    scores = np.empty(e.shape)
    if fill_pseudo_outcomes(scores, y, t, e, m0, m1, float(clip)):
        raise DrcateError(
            "A draw gives a row no chance of the treatment it had, so its pseudo-outcome is infinite. "
            "Set clip above 0, or use overlap weighting."
        )
    return PseudoOutcomes(scores)


def as_compiled(*arrays: Array) -> list[Array]:
    """In the one layout that the compiled loops take."""
    return [np.require(array, np.float64, ("C", "W")) for array in arrays]
