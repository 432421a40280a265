"""Searches the residuals of a pilot fit for the terms that it lacks. There are too many to offer them all.

`signal` is the residual times the centred multiplier of one part of the model, such as the effect.
"""

from collections.abc import Iterator

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.nuisance.additive.features import Interaction, Step

MOST_LEARNING_ROWS = 20_000
MOST_PRODUCTS = 45  # of each part; all those of ten covariates
MOST_PAIRED = 300
MOST_INTERACTIONS, SHORTLIST = 8, 5
MOST_IN_TWOS, MOST_IN_THREES = 60, 16  # lines
ROUGH_CUTS = np.array([0.25, 0.5, 0.75])
LEAST_FINE_CUTS, ROWS_PER_FINE_CUT = 81, 25  # a cut that is off by some share of the rows biases by about as much
PROMISING, STRIKING = 3.3, 3.8  # SEs: for one column, and for one of thousands of products
LEAST_CODES, MANY_CODES = 11, 25  # a curve and a few splits can follow fewer than the first
MOST_IN_TWO_CODES, UNRELATED = 2 / 3, 0.3  # a share of the likeness, and the correlation of adjacent values
MOST_SLOPES, LEAST_WITHIN = 2, 0.2  # of one factor; and the share of a line's variance that lies within its levels


def thinned(rows: int) -> slice:
    """Returns the rows from which terms are learnt."""
    return slice(None, None, -(-rows // MOST_LEARNING_ROWS))


def strongest_pairs(lines: Matrix, signal: PerRow, y: PerRow) -> Array:
    """Returns the pairs of lines whose products promise most, as (2, products)."""
    paired = _leading(lines, signal, y, MOST_PAIRED)
    first, second = np.triu_indices(len(paired), 1)
    strength = _strengths(lines[:, paired], lines[:, paired], signal)[first, second]
    chosen = np.sort(np.argsort(-strength, kind="stable")[:MOST_PRODUCTS])
    return paired[np.array([first[chosen], second[chosen]])]


def strongest_interactions(
    lines: Matrix, residual: PerRow, multipliers: Matrix, y: PerRow, clusters: Array | None = None
) -> list[list[Interaction]]:
    """Returns each part's interactions, by forward selection, since a strong one makes many like it seem to be there.

    A plain product of two lines takes its turn, but is not returned.
    """
    searches = [_Products(lines, residual, y, most, order) for most, order in ((MOST_IN_TWOS, 2), (MOST_IN_THREES, 3))]
    found: list[list[Interaction]] = [[] for _ in multipliers]
    for of_part, multiplier in zip(found, multipliers, strict=True):
        for _ in range(MOST_INTERACTIONS):
            signal = residual * multiplier
            if not (options := [product for search in searches for product in search.promising(signal, clusters)]):
                break
            options = [_with_best_cuts(product, lines, signal) for product in options]
            columns = np.array([product(lines) for product in options]) * multiplier
            sizes = np.sum(columns**2, axis=1)
            best = np.argmax((columns @ residual) ** 2 / sizes)
            residual = residual - columns[best] * (columns[best] @ residual / sizes[best])
            if options[best] not in of_part and (options[best].steps or len(options[best].lines) > 2):
                of_part.append(options[best])
    return found


class _Products:
    """These are all the products of two, or of three, among the leading lines and their steps."""

    def __init__(self, lines: Matrix, residual: PerRow, y: PerRow, most: int, order: int) -> None:
        leading = _leading(lines, residual, y, most)
        steps = _steps(lines, leading, ROUGH_CUTS if order == 2 else np.array([0.5]))
        self._factors = [*(Interaction((int(j),), ()) for j in leading), *(Interaction((), (step,)) for step in steps)]
        self._values, self._order = np.array([factor(lines) for factor in self._factors], np.float32), order
        of = np.array([(*factor.lines, *(step.line for step in factor.steps))[0] for factor in self._factors])
        is_allowed = np.triu(of[:, None] != of)
        if order == 3:  # a line may come twice, which gives a curve whose size depends on the third
            is_allowed |= np.diag(np.arange(len(of)) < len(leading))
            is_allowed = is_allowed[:, :, None] & is_allowed & (of[:, None, None] != of)
        self._scales = is_allowed / np.sqrt(self._totals(self._values**2, np.ones(len(y)))).clip(min=1e-3)

    def _totals(self, values: Matrix, weights: PerRow) -> Array:
        weighted = values * weights.astype(np.float32)
        if self._order == 2:
            return weighted @ values.T
        totals = np.zeros((len(values),) * 3)
        for k, first in enumerate(weighted):
            totals[k, k:, k:] = values[k:] * first @ values[k:].T
        return totals

    def promising(self, signal: PerRow, clusters: Array | None) -> Iterator[Interaction]:
        """Yields those of the best fitting whose z is large too, which no few rows or clusters can make it."""
        fit = np.abs(self._totals(self._values, signal)) * self._scales
        best = np.argsort(-fit, axis=None, kind="stable")[:SHORTLIST]
        for chosen in np.transpose(np.unravel_index(best[fit.flat[best] > 0], fit.shape)):
            terms = signal * np.prod(self._values[chosen], axis=0)
            if abs(terms.sum()) > STRIKING * np.linalg.norm(
                terms if clusters is None else np.bincount(clusters, terms)
            ):
                pieces = zip(*(self._factors[k] for k in chosen), strict=True)
                yield Interaction(*(sum(piece, ()) for piece in pieces))


def interaction_count(lines: int) -> int:
    """Returns about how many unlike interactions of so many lines the search looks through, with their cuts."""
    return 40 * min(lines, MOST_IN_TWOS) ** 2 + 10 * min(lines, MOST_IN_THREES) ** 3


def _steps(lines: Matrix, which: Array, levels: Array) -> Iterator[Step]:
    for j in which:
        yield from (
            Step(int(j), float(cut), float(share)) for cut, share in zip(*_cuts(lines[:, j], levels), strict=True)
        )


def _cuts(line: PerRow, levels: Array) -> tuple[Array, Array]:
    """Returns cuts at about these quantiles, and the share above each. A flag has none, since its line is a step."""
    values, counts = np.unique(line, return_counts=True)
    below = counts.cumsum() / len(line)
    places = np.unique(np.searchsorted(below, levels[: None if len(values) > 2 else 0]).clip(max=len(values) - 2))
    return (values[places] + values[places + 1]) / 2, 1 - below[places]


def _with_best_cuts(product: Interaction, lines: Matrix, signal: PerRow) -> Interaction:
    steps, levels = list(product.steps), np.linspace(0.1, 0.9, max(LEAST_FINE_CUTS, len(lines) // ROWS_PER_FINE_CUT))
    for k, step in enumerate(steps):
        rest = Interaction(product.lines, (*steps[:k], *steps[k + 1 :]))(lines)
        cuts, shares = _cuts(lines[:, step.line], levels)
        ranges = np.searchsorted(cuts, lines[:, step.line])
        sums, squares = (
            np.bincount(ranges, values, len(cuts) + 1)[::-1].cumsum()[::-1] for values in (rest * signal, rest**2)
        )
        sizes = (1 - 2 * shares) * squares[1:] + shares**2 * squares[0]
        best = np.argmax((sums[1:] - shares * sums[0]) ** 2 / sizes.clip(min=1e-9))
        steps[k] = Step(step.line, float(cuts[best]), float(shares[best]))
    return product._replace(steps=tuple(steps))


def acts_as_codes(column: PerRow, signals: Matrix) -> bool:
    """Returns whether rows that share a value are alike in some signal, and not for a reason that suits a number.

    What a curve leaves of a step is alike in adjacent values, or if they are few, it lies in one or two.
    """
    if not LEAST_CODES <= len(np.unique(column)) <= len(column) / 2:
        return False
    values, levels, counts = np.unique(column, return_inverse=True, return_counts=True)
    for signal in signals:
        (within, z), means = _likeness(levels, counts, signal), np.bincount(levels, signal) / np.sqrt(counts)
        is_spread = len(values) >= MANY_CODES or np.sort(within)[-2:].sum() < MOST_IN_TWO_CODES * within.sum()
        if z > PROMISING and is_spread and means[1:] @ means[:-1] < (UNRELATED + 2 / z) * within.sum():
            return True
    return False


def slopes_that_vary(levels: Array, lines: Matrix, residual: PerRow, multiplier: PerRow, y: PerRow) -> list[int]:
    """Returns the few lines whose slope, in the part that has this multiplier, clearly differs between the levels."""
    _, levels, counts = np.unique(levels, return_inverse=True, return_counts=True)

    def centred(values: PerRow) -> PerRow:
        return values - (np.bincount(levels, values) / counts)[levels]

    varying = np.flatnonzero([np.mean(centred(line) ** 2) > LEAST_WITHIN * line.var() > 0 for line in lines.T])
    leading, signal = varying[_leading(lines[:, varying], residual, y, MOST_IN_TWOS)], centred(residual) * multiplier
    z = np.array([_likeness(levels, counts, signal * centred(lines[:, j]))[1] for j in leading])
    return [int(leading[k]) for k in np.argsort(-z, kind="stable")[:MOST_SLOPES] if z[k] > STRIKING]


def _likeness(levels: Array, counts: Array, signal: PerRow) -> tuple[Array, float]:
    """Returns how alike the rows of each level are in the signal, and the z statistic of the sum of that."""
    sums, squares, fourths = (np.bincount(levels, signal**power) for power in (1, 2, 4))
    within = (sums**2 - squares) / counts
    return within, within.sum() / np.sqrt(2 * np.sum((squares**2 - fourths) / counts**2).clip(min=1e-12))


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
