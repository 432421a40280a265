"""A conditional effect with no fixed form: posterior draws of a function, moved to the doubly robust average."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from drcate.core.arrays import Array, Matrix, PerDrawAndRow, PerRow, interpolated
from drcate.inference.projection import multiplier

ROWS_AT_ONCE = 4096
LEAST_CHAINS = 3
BAND_ALLOWANCE = 2  # the least whole factor with which the bands held, on the designs that it was developed on
ALLOWANCE_ALPHA = 0.05  # a band of another level is widened in the same ratio, so that the bands stay nested

Route = Literal["outcome model", "second stage"]


class FunctionDraws(Protocol):
    @property
    def chains(self) -> int:
        """This many chains took turns at the draws."""

    def draws(self, x: Matrix) -> PerDrawAndRow: ...


@dataclass(frozen=True)
class Linked:
    """These are the draws of a latent function, through a link that is given as a table."""

    function: FunctionDraws
    latents: Array  # evenly spaced
    means: Array

    @property
    def chains(self) -> int:
        return self.function.chains

    def draws(self, x: Matrix) -> PerDrawAndRow:
        return interpolated(self.function.draws(x), self.latents, self.means)


@dataclass(frozen=True)
class FunctionSums:
    """These weighted sums give every contrast of the arms from one set of functions. Only a single sum has `draws`."""

    functions: Sequence[FunctionDraws]
    weights: Matrix  # (sums, functions)
    centres: Matrix | None = None  # (functions, draws): what is taken from each
    offsets: Array | None = None  # (draws,): what is added to the sum

    @classmethod
    def single(cls, function: FunctionDraws) -> "FunctionSums":
        return cls([function], np.ones((1, 1)))

    @property
    def chains(self) -> int:
        return self.functions[0].chains

    def plus(self, function: FunctionDraws, weights: Array) -> "FunctionSums":
        """Returns the sums, before any centring, with a further function times these weights."""
        return FunctionSums([*self.functions, function], np.column_stack([self.weights, weights]))

    def of(self, combinations: Matrix) -> "FunctionSums":
        return replace(self, weights=combinations @ self.weights)

    def centred(self, x: Matrix, shares: PerRow) -> "FunctionSums":
        """Returns the sums, with each draw of each function moved to a mean of 0 over these rows."""
        batches = [slice(start, start + ROWS_AT_ONCE) for start in range(0, len(x), ROWS_AT_ONCE)]
        means = [sum(function.draws(x[rows]) @ shares[rows] for rows in batches) for function in self.functions]
        return replace(self, centres=np.array(means))

    def about(self, average: float, stderr: float) -> "FunctionSums":
        """Returns a centred sum, moved to an average that has this SE."""
        assert self.centres is not None
        normals = np.random.default_rng(0).standard_normal(self.centres.shape[1:])
        return replace(self, offsets=average + stderr * (normals - normals.mean()) / normals.std())

    def each(self, x: Matrix) -> Array:
        """Returns the draws of every sum, as (sums, draws, rows)."""
        used = np.flatnonzero(np.abs(self.weights).max(axis=0) > 1e-12 * np.abs(self.weights).max()).tolist() or [0]
        values = np.array([self.functions[k].draws(x) for k in used])
        if self.centres is not None:
            values -= self.centres[used, :, None]
        return np.tensordot(self.weights[:, used], values, 1)

    def means(self, x: Matrix) -> Matrix:
        """Returns every sum's mean over the draws, as (sums, rows)."""
        batches = [x[start : start + ROWS_AT_ONCE] for start in range(0, len(x), ROWS_AT_ONCE)]
        means = np.block([[function.draws(rows).mean(axis=0) for rows in batches] for function in self.functions])
        return self.weights @ (means if self.centres is None else means - self.centres.mean(axis=1, keepdims=True))

    def draws(self, x: Matrix) -> PerDrawAndRow:
        (values,) = self.each(x)
        return values if self.offsets is None else values + self.offsets[:, None]


class KnownMoments(NamedTuple):
    function: FunctionSums
    v: Matrix
    moments: Matrix  # (2, rows): the mean and the sd of the draws


@dataclass(frozen=True)
class FlexibleEffect:
    """It answers as a `ProjectedEffect` does."""

    function: FunctionSums
    route: Route
    order: Array  # the column of the modifiers for each of the function's inputs
    shift: float = 0.0
    df: float = math.inf  # of the t limits
    known: KnownMoments | None = None  # at the fitted rows, about which most questions are

    def with_average(self, average: float, v: Matrix, weights: PerRow | None) -> "FlexibleEffect":
        known = KnownMoments(self.function, v, self._before_shift(v))
        return replace(self, shift=average - float(np.average(known.moments[0], weights=weights)), known=known)

    def draws(self, v: Matrix) -> PerDrawAndRow:
        return self.function.draws(v[:, self.order]) + self.shift

    def effect(self, v: Matrix) -> PerRow:
        return self.moments(v)[0]

    def stderr(self, v: Matrix) -> PerRow:
        return self.moments(v)[1]

    def moments(self, v: Matrix) -> tuple[PerRow, PerRow]:
        """The shift is how far two estimates of the average disagree, so it counts in the SE."""
        effect, spread = self._before_shift(v)
        return effect + self.shift, np.hypot(spread, self.shift)

    def _before_shift(self, v: Matrix) -> Matrix:
        if self.known and self.known.function is self.function and self.known.v is v:
            return self.known.moments
        parts = [(draws.mean(axis=0), draws.std(axis=0, ddof=1)) for draws in self._in_batches(v)]
        return np.concatenate([np.empty((2, 0)), *parts], axis=1)

    def band_multiplier(self, v: Matrix, alpha: float) -> float:
        """Returns how many SEs make intervals that hold the effect at all these points.

        Among many rows, a few lie at a step or in a corner that every draw misses. So the band exceeds the pointwise
        intervals by more than it takes to hold a whole draw.
        """
        return self.band_multipliers(v, np.array([alpha])).item()

    def band_multipliers(self, v: Matrix, alphas: Array) -> Array:
        alphas = np.append(ALLOWANCE_ALPHA, alphas)
        pointwise = np.array([multiplier(alpha, self.df) for alpha in alphas])
        if not len(v):
            return pointwise[1:]
        largest = np.max([self._largest_errors(draws) for draws in self._in_batches(v)], axis=0)
        # The draws cannot show a share below one in their number. Beyond it, the tail is taken to be normal.
        least = np.maximum(alphas, 1 / len(largest))
        of_draws = np.maximum(pointwise, np.sqrt(np.quantile(largest, 1 - least) ** 2 + 2 * np.log(least / alphas)))
        return of_draws[1:] * (pointwise[0] + BAND_ALLOWANCE * (of_draws[0] - pointwise[0])) / of_draws[0]

    def _largest_errors(self, draws: PerDrawAndRow) -> Array:
        """Returns each draw's, in sds. The truth is no part of the fit, so only other chains judge a draw."""
        chains = self.function.chains if LEAST_CHAINS <= self.function.chains <= len(draws) else 1
        largest = np.empty(len(draws))
        for chain in range(chains):
            judged = slice(chain, None, chains)
            others = np.delete(draws, judged, axis=0) if chains > 1 else draws
            errors = np.abs(draws[judged] - others.mean(axis=0)) / others.std(axis=0, ddof=1).clip(min=1e-300)
            largest[judged] = errors.max(axis=1)
        return largest

    def _in_batches(self, v: Matrix) -> Iterator[PerDrawAndRow]:
        starts = range(0, len(v), ROWS_AT_ONCE)
        return (self.function.draws(v[start : start + ROWS_AT_ONCE, self.order]) for start in starts)
