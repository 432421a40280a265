"""Searches the residuals of a pilot fit for the terms that it lacks. There are too many to offer them all.

`signal` is the residual times the centred multiplier of one part of the model, such as the effect.
"""

from collections.abc import Iterator

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.nuisance.additive.features import SubgroupSlope

MOST_PRODUCTS = 45  # of each part; all those of ten covariates
MOST_PAIRED = 300
MOST_SUBGROUP_SLOPES, MOST_SPLITTERS = 6, 100
ROUGH_CUTS, FINE_CUTS = np.array([0.15, 0.3, 0.5, 0.7, 0.85]), np.linspace(0.1, 0.9, 81)
PROMISING = 3.0  # SEs
LEAST_CODES = 5  # a curve passes through fewer


def strongest_pairs(lines: Matrix, signal: PerRow, y: PerRow) -> Array:
    """Returns the pairs of lines whose products promise most, as (2, products)."""
    paired = _leading(lines, signal, y, MOST_PAIRED)
    first, second = np.triu_indices(len(paired), 1)
    strength = _strengths(lines[:, paired], lines[:, paired], signal)[first, second]
    chosen = np.sort(np.argsort(-strength, kind="stable")[:MOST_PRODUCTS])
    return paired[np.array([first[chosen], second[chosen]])]


def subgroup_slopes(lines: Matrix, signal: PerRow, y: PerRow) -> Iterator[SubgroupSlope]:
    """Yields the slopes that seem to change where another line passes a cut. Products cover those of a flag."""
    varied = np.flatnonzero(((lines > lines.min(axis=0)) & (lines < lines.max(axis=0))).any(axis=0))
    if not len(varied := varied[_leading(lines[:, varied], signal, y, MOST_SPLITTERS)]):
        return
    some = lines[:, varied]
    above = (some > cuts for cuts in np.quantile(some, ROUGH_CUTS, axis=0, method="inverted_cdf"))
    strength = np.max([_strengths(flags - flags.mean(axis=0), some, signal) for flags in above], axis=0)
    strength[np.diag_indices(len(varied))] = 0  # a curve does that
    for place in np.argsort(-strength, axis=None, kind="stable")[:MOST_SUBGROUP_SLOPES]:
        if strength.flat[place] > PROMISING:
            splitter, line = varied[list(divmod(place, len(varied)))]
            values = np.unique(column := lines[:, splitter])
            under = np.searchsorted(values, np.quantile(column, FINE_CUTS, method="inverted_cdf")).clip(
                max=len(values) - 2
            )
            cuts = np.unique(values[under] + values[under + 1]) / 2
            shares = (flags := column[:, None] > cuts).mean(axis=0)
            best = _strengths(flags - shares, lines[:, [line]], signal).argmax()
            yield SubgroupSlope(int(line), int(splitter), float(cuts[best]), float(shares[best]))


def acts_as_codes(column: PerRow, signals: Matrix) -> bool:
    """Returns whether the rows that share a value of this column are alike in any of the signals."""
    values, levels = np.unique(column, return_inverse=True)
    for signal in signals if LEAST_CODES <= len(values) <= len(column) / 2 else ():
        sums, squares, fourths = (np.bincount(levels, signal**power) for power in (1, 2, 4))
        if np.sum(sums**2 - squares) > PROMISING * np.sqrt(2 * np.sum(squares**2 - fourths).clip(min=1e-12)):
            return True
    return False


def _leading(lines: Matrix, signal: PerRow, y: PerRow, count: int) -> Array:
    """Returns the lines that go most with the outcome, or with the size of the signal, as those of a product do."""
    if lines.shape[1] <= count:
        return np.arange(lines.shape[1])
    sizes, squares = np.abs(signal) - np.abs(signal).mean(), lines**2 - np.mean(lines**2, axis=0)
    promise = _strengths(np.ones((len(y), 1)), lines, y - y.mean()) ** 2
    promise += _strengths(np.ones((len(y), 1)), squares, sizes) ** 2
    return np.sort(np.argsort(-promise[0], kind="stable")[:count])


def _strengths(left: Matrix, right: Matrix, signal: PerRow) -> Matrix:
    """Returns the z statistic of the signal against each product of a left column and a right one."""
    left = left.T * signal
    return np.abs(left @ right) / np.sqrt(left**2 @ right**2).clip(min=1e-9)
