"""Does the effect have a shape that the basis lacks? Score tests of the terms of a richer basis, one at a time."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from drcate.core.arrays import Matrix, PerRow
from drcate.core.ranks import uniform_scores
from drcate.inference.treatments.binary import PseudoOutcomes

LEVEL = 0.01
CURVE_DEGREE = 4
MOST_PAIRED = 20  # columns, for 190 products
ROWS_PER_COLUMN = 10  # that a term must rest on, for its statistic to be near a chi-square


@dataclass(frozen=True)
class LackOfFit:
    """`p_value` is the smallest of `terms` tests, multiplied by their number. `term` is the one that gave it."""

    term: str
    terms: int
    p_value: float

    @property
    def rejects(self) -> bool:
        return self.p_value < LEVEL


def measure_lack_of_fit(
    design: Matrix, v: Matrix, names: Sequence[str], mean: PseudoOutcomes, draws: PseudoOutcomes
) -> LackOfFit | None:
    """`mean` is over all the posterior draws, and `draws` holds some of them. None if no basis is richer."""
    root = np.ones(len(v)) if mean.weights is None else np.sqrt(mean.weights).clip(min=1e-150)
    columns = np.linalg.qr(design * root[:, None])[0]
    response = mean.weighted / root
    fitted = columns @ (columns.T @ response)
    residual = response - fitted
    # The variance has the estimator's two terms: one from the rows, and one from the draws.
    spread = residual / (1 - np.sum(columns**2, axis=1)).clip(min=0.05)
    per_draw = draws.weighted if draws.weights is None else draws.weighted - draws.weights * (fitted / root)
    wobble = ((per_draw - per_draw.mean(axis=0)) / np.sqrt(max(1, len(per_draw) - 1))).astype(np.float32)

    p_values = {}
    for name, term in _richer_terms(v, names, fitted / root):
        added = _new_directions(term * root[:, None], columns)
        if added.shape[1] and _rows_under(added) >= ROWS_PER_COLUMN:
            p_values[name] = _score_test(added, residual, spread, wobble @ (added / root[:, None]).astype(np.float32))
    if not p_values:
        return None
    worst = min(p_values, key=p_values.__getitem__)
    return LackOfFit(worst, len(p_values), min(1.0, len(p_values) * p_values[worst]))


def _richer_terms(v: Matrix, names: Sequence[str], effect: PerRow) -> Iterator[tuple[str, Matrix]]:
    """Curves in each modifier, and products of those that the fitted effect follows most. Ranks tame long tails."""
    ranks = [2 * uniform_scores(column) - 1 for column in v.T]
    for name, rank in zip(names, ranks, strict=True):
        if len(np.unique(rank)) > 2:
            yield f"a curve in {name}", np.polynomial.legendre.legvander(rank, CURVE_DEGREE)[:, 1:]
    strength = [abs(rank @ effect) / np.linalg.norm(rank) for rank in ranks]
    for j, k in itertools.combinations(sorted(np.argsort(strength)[-MOST_PAIRED:]), 2):
        yield f"the product of {names[j]} and {names[k]}", (ranks[j] * ranks[k])[:, None]


def _new_directions(term: Matrix, columns: Matrix) -> Matrix:
    """Orthonormal columns for what `term` adds to `columns`."""
    directions, sizes, _ = np.linalg.svd(term - columns @ (columns.T @ term), full_matrices=False)
    return directions[:, sizes > 1e-6 * np.linalg.norm(term)]


def _rows_under(added: Matrix) -> float:
    """The effective number of rows for each column, judged by their leverages."""
    return float(1 / np.sum(np.sum(added**2, axis=1) ** 2) * added.shape[1])


def _score_test(added: Matrix, residual: PerRow, spread: PerRow, wobble: Matrix) -> float:
    score, by_row = added.T @ residual, added * spread[:, None]
    covariance = by_row.T @ by_row + wobble.T @ wobble
    return float(chdtrc(len(score), score @ np.linalg.pinv(covariance, hermitian=True) @ score))
