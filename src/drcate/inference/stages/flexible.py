"""A conditional effect with no fixed form: posterior draws of a function, moved to the doubly robust average."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from drcate.core.arrays import Array, Matrix, PerDrawAndRow, PerRow
from drcate.inference.projection import multiplier

ROWS_AT_ONCE = 4096

Route = Literal["outcome model", "second stage"]


class FunctionDraws(Protocol):
    def draws(self, x: Matrix) -> PerDrawAndRow: ...


@dataclass(frozen=True)
class FlexibleEffect:
    """It answers as a `ProjectedEffect` does."""

    function: FunctionDraws
    route: Route
    order: Array  # the column of the modifiers for each of the function's inputs
    shift: float = 0.0
    df: float = math.inf  # of the t limits

    def with_average(self, average: float, v: Matrix, weights: PerRow | None) -> "FlexibleEffect":
        return replace(self, shift=self.shift + average - float(np.average(self.effect(v), weights=weights)))

    def draws(self, v: Matrix) -> PerDrawAndRow:
        return self.function.draws(v[:, self.order]) + self.shift

    def effect(self, v: Matrix) -> PerRow:
        return self.moments(v)[0]

    def stderr(self, v: Matrix) -> PerRow:
        return self.moments(v)[1]

    def moments(self, v: Matrix) -> tuple[PerRow, PerRow]:
        """The shift is how far two estimates of the average disagree, so it counts in the SE."""
        parts = [(draws.mean(axis=0), draws.std(axis=0, ddof=1)) for draws in self._in_batches(v)]
        effect, spread = np.concatenate([np.empty((2, 0)), *parts], axis=1)
        return effect, np.hypot(spread, self.shift)

    def band_multiplier(self, v: Matrix, alpha: float) -> float:
        """How many SEs make intervals that hold a whole draw at all these points."""
        pointwise = multiplier(alpha, self.df)
        largest = [
            np.max(np.abs(draws - draws.mean(axis=0)) / draws.std(axis=0, ddof=1).clip(min=1e-300), axis=1)
            for draws in self._in_batches(v)
        ]
        return max(pointwise, float(np.quantile(np.max(largest, axis=0), 1 - alpha))) if largest else pointwise

    def _in_batches(self, v: Matrix) -> Iterator[PerDrawAndRow]:
        return (self.draws(v[start : start + ROWS_AT_ONCE]) for start in range(0, len(v), ROWS_AT_ONCE))
