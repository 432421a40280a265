"""The grid of cuts that a tree may use."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow

MOST_SUBSET_LEVELS = 6


class Variable(NamedTuple):
    values: PerRow  # numbers, with NaN for a gap; or the numbers of the rows' levels
    levels: int = 0
    is_ordered: bool = False  # then its levels are cut only in their order, apart from any gap
    has_gaps: bool = False  # as its last level

    def of(self, rows: Array) -> "Variable":
        return self._replace(values=self.values[rows])


class Cut(NamedTuple):
    """This sends a row left if it is at most `threshold`, or has one of `left_levels`."""

    variable: int
    threshold: float = 0.0
    gaps_go_left: bool = False
    left_levels: tuple[int, ...] | None = None

    def goes_left(self, values: PerRow) -> Array:
        if self.left_levels is not None:
            return np.isin(values, self.left_levels)
        return np.where(np.isnan(values), self.gaps_go_left, values <= self.threshold)


class Binning(NamedTuple):
    """This puts one variable's values in ordered bins. Its cut k sends the bins up to k left."""

    variable: int
    bins: Array  # of the rows
    size: int
    levels: tuple[int, ...] | None = None  # in that order
    gaps_first: bool = False

    def cut(self, k: int, everyone: PerRow, rows: Array) -> Cut:
        """Returns cut k of these rows, given the values of all the rows."""
        values, bins = everyone[rows], self.bins[rows]
        if self.levels is not None:
            return Cut(self.variable, left_levels=tuple(sorted(self.levels[: k + 1])))
        seen = ~np.isnan(values)
        low, high = values[seen & (bins <= k)].max(initial=-np.inf), values[seen & (bins > k)].min(initial=np.inf)
        if math.isfinite(low) and math.isfinite(high):  # the next value of all the rows, so that the cut falls on none
            high = everyone[everyone > low].min()
        return Cut(self.variable, _round_number(low, high), self.gaps_first)


def binnings_of(variables: Sequence[Variable], rewards: Matrix, weights: PerRow, cuts: int) -> list[Binning]:
    found: list[Binning] = []
    for j, (values, levels, is_ordered, has_gaps) in enumerate(variables):
        if not levels:
            found += _of_numbers(j, values, weights, cuts)
            continue
        codes, are_few = values.astype(int), levels <= MOST_SUBSET_LEVELS
        if is_ordered:
            orders = [tuple(np.roll(range(levels), shift).tolist()) for shift in range(1 + has_gaps)]
        else:
            orders = _every_subset(levels) if are_few else _by_advantage(codes, levels, rewards, weights)
        found += [Binning(j, np.argsort(order)[codes], levels, order) for order in orders]
    return [binning for binning in found if binning.size > 1]


def _of_numbers(j: int, values: PerRow, weights: PerRow, cuts: int) -> Iterator[Binning]:
    """Yields a bin for each value if they are few, and else bins at quantiles. Gaps may join either end."""
    seen = ~np.isnan(values)
    tops, which = np.unique(values[seen], return_inverse=True)
    if len(tops) > cuts + 1:
        below = np.bincount(which, weights[seen]).cumsum() / weights[seen].sum()
        places = np.searchsorted(below, np.arange(1, cuts + 2) / (cuts + 1) - 1e-10)
        tops = np.unique(tops[places.clip(max=len(tops) - 1)])
    bins = np.searchsorted(tops[:-1], values)
    yield Binning(j, np.where(seen, bins, len(tops)), len(tops) + (not seen.all()))
    if not seen.all():
        yield Binning(j, np.where(seen, bins + 1, 0), len(tops) + 1, gaps_first=True)


@functools.cache
def _every_subset(levels: int) -> list[tuple[int, ...]]:
    """Returns a few orders of the levels, such that each way to divide them in two is a cut of one."""

    def divisions(order: tuple[int, ...]) -> set[frozenset[int]]:
        return {frozenset(order[:k] if 0 in order[:k] else order[k:]) for k in range(1, levels)}

    candidates = {order: divisions(order) for order in itertools.permutations(range(levels))}
    orders, left = [], set().union(*candidates.values())
    while left:
        orders.append(max(candidates, key=lambda order: len(candidates[order] & left)))
        left -= candidates[orders[-1]]
    return orders


def _by_advantage(codes: Array, levels: int, rewards: Matrix, weights: PerRow) -> list[tuple[int, ...]]:
    """Returns, for each arm, the levels in the order of its mean advantage over the others."""
    advantages = rewards - rewards.mean(axis=1, keepdims=True)
    sizes = np.bincount(codes, weights, levels).clip(min=1e-300)
    of_arms = advantages.T[: 1 if rewards.shape[1] == 2 else None]
    return [tuple(np.argsort(np.bincount(codes, gains, levels) / sizes, kind="stable").tolist()) for gains in of_arms]


def _round_number(low: float, high: float) -> float:
    """Returns the shortest number well between the two, so that the printed rule is the rule itself.

    No rounding of either, as by a float32 column, then crosses it.
    """
    if math.isinf(low) or math.isinf(high):
        return float(low if math.isinf(low) else high)
    roundings = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return next((cut for cut in roundings if min(cut - low, high - cut) > (high - low) / 4), float(low))
