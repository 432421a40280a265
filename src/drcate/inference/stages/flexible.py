"""A conditional effect with no fixed form: posterior draws of a function, moved to the doubly robust average."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from drcate.core.arrays import Array, Matrix, PerDrawAndRow, PerRow
from drcate.inference.projection import multiplier

ROWS_AT_ONCE = 4096
LEAST_CHAINS = 3

Route = Literal["outcome model", "second stage"]


class FunctionDraws(Protocol):
    @property
    def chains(self) -> int:
        """How many took turns at the draws."""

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
        return self.band_multipliers(v, np.array([alpha])).item()

    def band_multipliers(self, v: Matrix, alphas: Array) -> Array:
        pointwise = np.array([multiplier(alpha, self.df) for alpha in alphas])
        if not len(v):
            return pointwise
        largest = np.max([self._largest_errors(draws) for draws in self._in_batches(v)], axis=0)
        # The draws cannot show a share below one in their number. Beyond it, the tail is taken to be normal.
        least = np.maximum(alphas, 1 / len(largest))
        return np.maximum(pointwise, np.sqrt(np.quantile(largest, 1 - least) ** 2 + 2 * np.log(least / alphas)))

    def _largest_errors(self, draws: PerDrawAndRow) -> Array:
        """Of each draw, in sds. The truth is no part of the fit, so a draw is judged by the other chains alone."""
        chains = self.function.chains if LEAST_CHAINS <= self.function.chains <= len(draws) else 1
        largest = np.empty(len(draws))
        for chain in range(chains):
            own = slice(chain, None, chains)
            others = np.delete(draws, own, axis=0) if chains > 1 else draws
            errors = np.abs(draws[own] - others.mean(axis=0)) / others.std(axis=0, ddof=1).clip(min=1e-300)
            largest[own] = errors.max(axis=1)
        return largest

    def _in_batches(self, v: Matrix) -> Iterator[PerDrawAndRow]:
        return (self.draws(v[start : start + ROWS_AT_ONCE]) for start in range(0, len(v), ROWS_AT_ONCE))
