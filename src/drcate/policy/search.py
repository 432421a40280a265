"""The best first cut of a tree of depth 1 or 2, by cumulative histograms of the rewards.

`bins` is (binnings, rows) and `rewards` is (rows, arms). In a histogram's last axis, the rows' count follows the arms.
"""

import numpy as np

from drcate.compiled.jit import entry_point, kernel
from drcate.core.arrays import Array, Matrix


@entry_point
def best_cut(bins: Array, sizes: Array, rewards: Matrix, first: int, depth: int, least: int) -> tuple[float, int]:
    """Returns the total reward of the best tree that starts with a cut of the binning `first`, and that cut."""
    size, arms = sizes[first], rewards.shape[1]
    left, right = np.full(size, -np.inf), np.full(size, -np.inf)
    sums = np.zeros((size, sizes.max() if depth > 1 else 1, arms + 1))
    _accumulate(sums, bins[first], np.zeros_like(bins[first]), 1, rewards)
    for cut in range(size - 1):
        if least <= sums[cut, 0, arms] <= len(rewards) - least:
            best_left = best_right = -np.inf
            for arm in range(arms):
                best_left = max(best_left, sums[cut, 0, arm])
                best_right = max(best_right, sums[size - 1, 0, arm] - sums[cut, 0, arm])
            left[cut], right[cut] = best_left, best_right
    for second in range(len(bins) if depth > 1 else 0):
        _accumulate(sums, bins[first], bins[second], sizes[second], rewards)
        _improve(sums, sizes[second] - 1, least, left, right)
    cut = int(np.argmax(left + right))
    return left[cut] + right[cut], cut


@kernel
def _accumulate(sums: Array, first: Array, second: Array, width: int, rewards: Matrix) -> None:
    """Gives each cell the totals of the rows that are at or under it in both binnings."""
    arms = rewards.shape[1]
    for a in range(len(sums)):
        for b in range(width):
            for k in range(arms + 1):
                sums[a, b, k] = 0
    for row in range(len(rewards)):
        for k in range(arms):
            sums[first[row], second[row], k] += rewards[row, k]
        sums[first[row], second[row], arms] += 1
    for a in range(len(sums)):
        for k in range(arms + 1):
            running = 0.0
            for b in range(width):
                running += sums[a, b, k]
                sums[a, b, k] = running + (sums[a - 1, b, k] if a else 0.0)


@kernel
def _improve(sums: Array, last: int, least: int, left: Array, right: Array) -> None:
    """Raises `left` and `right`, for each first cut, to the best that a second cut does on that side of it."""
    top, arms = len(sums) - 1, sums.shape[2] - 1
    for a in range(top):
        if left[a] == -np.inf or (a and sums[a, last, arms] == sums[a - 1, last, arms]):
            continue
        for b in range(last):
            low_low = low_high = high_low = high_high = -np.inf
            for k in range(arms):
                corner, of_left, of_low = sums[a, b, k], sums[a, last, k], sums[top, b, k]
                low_low, low_high = max(low_low, corner), max(low_high, of_left - corner)
                high_low = max(high_low, of_low - corner)
                high_high = max(high_high, sums[top, last, k] - of_left - of_low + corner)
            count, on_left, under = sums[a, b, arms], sums[a, last, arms], sums[top, b, arms]
            if least <= count <= on_left - least:
                left[a] = max(left[a], low_low + low_high)
            if least <= under - count <= sums[top, last, arms] - on_left - least:
                right[a] = max(right[a], high_low + high_high)
