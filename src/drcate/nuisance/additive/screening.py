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
MOST_INTERACTIONS = 6  # of two factors, and as many of three
MOST_WITH_STEPS, MOST_IN_THREES = 60, 16  # lines
ROUGH_CUTS, FINE_CUTS = np.array([0.25, 0.5, 0.75]), np.linspace(0.1, 0.9, 81)
PROMISING = 3.3  # SEs
LEAST_CODES = 5  # a curve passes through fewer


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


def strongest_interactions(lines: Matrix, signal: PerRow, y: PerRow) -> list[Interaction]:
    """Returns the products of a step with a line or a step, and those of any three, that promise most."""
    found = []
    for most, levels, factors in ((MOST_WITH_STEPS, ROUGH_CUTS, 2), (MOST_IN_THREES, ROUGH_CUTS[1:2], 3)):
        leading = _leading(lines, signal, y, most)
        parts = [*(Interaction((int(j),), ()) for j in leading), *_steps(lines, leading, levels)]
        values, of = np.column_stack([part(lines) for part in parts]), np.array([_first_line(part) for part in parts])
        is_new = np.triu(of[:, None] != of)
        if factors == 2:
            strength = _strengths(values, values, signal) * is_new * (np.arange(len(parts)) >= len(leading))
        else:  # a line may come twice, which gives a curve whose size depends on the third
            strength = np.array([_strengths(values, values, signal * third) for third in values.T])
            may_follow = is_new | np.diag(np.arange(len(parts)) < len(leading))
            strength *= may_follow[:, :, None] & may_follow & (of[:, None, None] != of)
        best = np.argsort(-strength, axis=None, kind="stable")[:MOST_INTERACTIONS]
        for chosen in np.transpose(np.unravel_index(best[strength.flat[best] > PROMISING], strength.shape)):
            product = Interaction(*(sum(pieces, ()) for pieces in zip(*(parts[k] for k in chosen), strict=True)))
            found.append(_with_best_cuts(product, lines, signal))
    return list(dict.fromkeys(found))


def interaction_count(lines: int) -> int:
    """Returns about how many unlike interactions of so many lines the search looks through."""
    return 2 * min(lines, MOST_WITH_STEPS) ** 2 + min(lines, MOST_IN_THREES) ** 3


def _first_line(part: Interaction) -> int:
    return part.lines[0] if part.lines else part.steps[0].line


def _steps(lines: Matrix, which: Array | list[int], levels: Array) -> Iterator[Interaction]:
    """Yields steps at about these quantiles, midway between two values. A flag has none, since its line is one."""
    for j in which:
        if len(values := np.unique(column := lines[:, j])) > 2:
            under = np.searchsorted(values, np.quantile(column, levels, method="inverted_cdf")).clip(
                max=len(values) - 2
            )
            for cut in np.unique(values[under] + values[under + 1]) / 2:
                yield Interaction((), (Step(int(j), float(cut), float(np.mean(column > cut))),))


def _with_best_cuts(product: Interaction, lines: Matrix, signal: PerRow) -> Interaction:
    steps = list(product.steps)
    for k, step in enumerate(steps):
        rest = Interaction(product.lines, (*steps[:k], *steps[k + 1 :]))(lines)
        options = [option.steps[0] for option in _steps(lines, [step.line], FINE_CUTS)]
        steps[k] = options[_strengths(np.column_stack([one(lines) for one in options]), rest[:, None], signal).argmax()]
    return product._replace(steps=tuple(steps))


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
