"""The tree that gives the largest total reward, of all those on a grid of cuts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.errors import DrcateError
from drcate.core.threads import stop_if_asked, together
from drcate.policy.cuts import Cut, Variable, binnings_of

MOST_CUTS = {1: 4095, 2: 255, 3: 127}
LEAST_CUTS = 7
USUAL_WORK, MOST_WORK = 1e8, 1e10  # in cells of histograms: about a second, and a few minutes
ROWS_PER_CELL = 10  # that take as long to add to a histogram
MOST_BYTES = 1e9  # of one histogram
TIE = 1e-11  # as a share of the rewards' total size
MOST_TIES = 4  # of first cuts that are as good, among which the smallest tree is sought


@dataclass(frozen=True)
class RuleTree:
    """This is a leaf, which gives `arm`, or a cut with its two branches."""

    arm: int = 0
    cut: Cut | None = None
    branches: tuple["RuleTree", ...] = ()

    def leaves(self, columns: Sequence[PerRow], rows: Array) -> Iterator[tuple["RuleTree", Array]]:
        """Yields each leaf with those of the rows that fall in it, from left to right."""
        if self.cut is None:
            yield self, rows
            return
        goes_left = self.cut.goes_left(columns[self.cut.variable][rows])
        for branch, side in zip(self.branches, (goes_left, ~goes_left), strict=True):
            yield from branch.leaves(columns, rows[side])

    def arms(self, columns: Sequence[PerRow], rows: int) -> Array:
        arms = np.empty(rows, int)
        for leaf, in_leaf in self.leaves(columns, np.arange(rows)):
            arms[in_leaf] = leaf.arm
        return arms

    def cuts(self) -> list[Cut]:
        return [self.cut, *(cut for branch in self.branches for cut in branch.cuts())] if self.cut else []


class TreeSettings(NamedTuple):
    depth: int
    least_leaf: int
    cuts: int  # of each numeric variable, at most


def usual_cuts(variables: Sequence[Variable], arms: int, depth: int) -> int:
    """Returns as many cuts as about a second allows."""
    count = (USUAL_WORK / arms) ** (1 / depth) / max(1, len(variables))
    return int(np.clip(count - 1, LEAST_CUTS, MOST_CUTS[depth]))


def best_tree(variables: Sequence[Variable], rewards: Matrix, weights: PerRow, settings: TreeSettings) -> RuleTree:
    """Returns the best tree for weighted `rewards`. A tie goes to the shallowest, so each cut changes a decision."""
    return Search(variables, rewards, weights, settings).tree(np.arange(len(rewards)), settings.depth)


def _check_size(sizes: Array, rows: int, arms: int, depth: int) -> None:
    """Refuses a search that would take too long or too much memory. `sizes` are the binnings' numbers of bins."""
    bins, largest = float(sizes.sum()), float(sizes.max(initial=0))
    passes = len(sizes) ** min(depth, 2) * (bins - len(sizes) if depth == 3 else 1)
    is_slow = arms * (bins**depth + passes * rows / ROWS_PER_CELL) > MOST_WORK
    if is_slow or 8 * (arms + 1) * largest ** min(depth, 2) > MOST_BYTES:
        remedies = [f"cuts to {MOST_CUTS[depth]} or fewer"] * (largest > MOST_CUTS[depth] + 2)
        remedies = remedies or ["the depth", "the number of modifiers", *["cuts"] * (largest > LEAST_CUTS + 2)]
        raise DrcateError(
            f"A tree of depth {depth}, over {bins - len(sizes):,.0f} cuts of {rows:,} rows, would take too "
            f"{'long' if is_slow else 'much memory'}. Lower {' or '.join(remedies)}."
        )


class Search:
    def __init__(self, variables: Sequence[Variable], rewards: Matrix, weights: PerRow, settings: TreeSettings) -> None:
        self._variables, self._least = variables, settings.least_leaf
        self._rewards = np.ascontiguousarray(rewards - rewards.mean(axis=1, keepdims=True))
        self._tie = TIE * np.abs(self._rewards).sum()
        self._binnings = binnings_of(variables, rewards, weights, settings.cuts)
        self._bins = np.array([binning.bins for binning in self._binnings], np.int32).reshape(-1, len(rewards))
        self._sizes = np.array([binning.size for binning in self._binnings], np.int64)
        _check_size(self._sizes, len(rewards), rewards.shape[1], settings.depth)

    def tree(self, rows: Array, depth: int) -> RuleTree:
        totals = self._rewards[rows].sum(axis=0)
        best, roots = totals.max(), []
        for tried in range(1, depth + 1):
            found = together(partial(self._best_in, rows, first, tried) for first in range(len(self._binnings)))
            if (top := max((value for value, _ in found), default=best)) > best + self._tie:
                best = top
                roots = [(first, cut, tried) for first, (value, cut) in enumerate(found) if value >= top - self._tie]
        if not roots:
            return RuleTree(int(np.argmax(totals >= best - self._tie)))
        return min((self._from_root(rows, *root) for root in roots[:MOST_TIES]), key=lambda tree: len(tree.cuts()))

    def _from_root(self, rows: Array, first: int, cut: int, depth: int) -> RuleTree:
        binning, bins = self._binnings[first], self._bins[first, rows]
        branches = tuple(self.tree(rows[side], depth - 1) for side in (bins <= cut, bins > cut))
        return RuleTree(cut=binning.cut(cut, self._variables[binning.variable].values, rows), branches=branches)

    def _best_in(self, rows: Array, first: int, depth: int) -> tuple[float, int]:
        from drcate.policy.search import best_cut  # numba is slow to import

        def of(rows: Array) -> tuple[Array, Array, Matrix]:
            return np.ascontiguousarray(self._bins[:, rows]), self._sizes, self._rewards[rows]

        def best_of_depth_2(rows: Array) -> float:
            stop_if_asked()
            bins, sizes, rewards = of(rows)
            with_cuts = (best_cut(bins, sizes, rewards, k, 2, self._least)[0] for k in range(len(sizes)))
            return max(rewards.sum(axis=0).max(), *with_cuts)

        if depth < 3:
            return best_cut(*of(rows), first, depth, self._least)
        bins, found = self._bins[first, rows], [(-np.inf, 0)]
        for cut in np.unique(bins)[:-1].tolist():
            if self._least <= np.count_nonzero(bins <= cut) <= len(rows) - self._least:
                found.append((best_of_depth_2(rows[bins <= cut]) + best_of_depth_2(rows[bins > cut]), cut))
        return max(found, key=lambda candidate: candidate[0])
