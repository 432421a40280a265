"""Tests of the effect's shape: that it does not vary, and that the basis lacks no term of a richer one."""

import heapq
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Matrix, PerRow
from drcate.core.orthogonal import orthonormal_and_triangle
from drcate.core.ranks import uniform_scores
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import PseudoOutcomes
from drcate.inference.projection import Projection, WaldTest, wald_test
from drcate.inference.stages.basis import Basis
from drcate.nuisance.additive.screening import interaction_count, strongest_interactions, thinned

LEVEL = 0.01
CELLS_AT_ONCE = 3_000_000
CURVE_DEGREE = 4
MOST_PAIRED = 20  # columns, for 190 products
SCREENED_ROWS, SHORTLIST = 5000, 10  # from so many rows on, only so many terms get the full test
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
    regressors: Matrix,
    v: Matrix,
    names: Sequence[str],
    mean: PseudoOutcomes,
    draws: PseudoOutcomes,
    design: SamplingDesign = INDEPENDENT,
) -> LackOfFit | None:
    """Tests one column, given its `mean` and some of its `draws`. It returns None if no basis is richer."""
    tests = ScoreTests(regressors, mean, draws, design)
    found, count = tests.of_best(_richer_terms(_rank_shares(v), names, tests.fitted))
    if not found:
        return None
    worst = min(found, key=lambda name: found[name].p_value)
    return LackOfFit(worst, count, min(1.0, count * found[worst].p_value))


def any_heterogeneity(v: Matrix, mean: PseudoOutcomes, draws: PseudoOutcomes, design: SamplingDesign) -> WaldTest:
    """Tests whether even a constant is too poor a basis. It rests on no prior, and takes any number of modifiers.

    Half of the level goes to one test of all the lines, and half to each line, curve and product in turn.
    The statistic is that of the test that decides.
    """
    tests, names = ScoreTests(np.ones((len(v), 1)), mean, draws, design), [str(j) for j in range(v.shape[1])]
    shares = _rank_shares(v)
    lines = ndtri(shares).T
    each_line = zip(names, lines.T[:, :, None], strict=True)
    singles, count = tests.of_best(itertools.chain(each_line, _richer_terms(shares, names, mean.weighted)))
    joint = tests.of_each([("lines", lines)] if 0 < ROWS_PER_COLUMN * len(names) <= len(v) else [])
    adjusted = [test._replace(p_value=min(1.0, test.p_value * count * (1 + len(joint)))) for test in singles.values()]
    adjusted += [test._replace(p_value=min(1.0, 2 * test.p_value)) for test in joint.values()]
    return min(adjusted, key=lambda test: (test.p_value, -test.statistic), default=WaldTest(0.0, 0, 1.0))


def any_misfit(v: Matrix, effect: PerRow, mean: PseudoOutcomes, draws: PseudoOutcomes, design: SamplingDesign) -> float:
    """Returns the p-value that a fitted effect lacks no term. `mean` and `draws` are what it leaves of the scores."""
    tests, names = ScoreTests(np.ones((len(v), 1)), mean, draws, design), [str(j) for j in range(v.shape[1])]
    shares = _rank_shares(v)
    lines, rows = ndtri(shares).T, thinned(len(v))
    left = mean.weighted[rows] / (mean.weighted.std() or 1)
    (searched,) = strongest_interactions(lines[rows], left, np.ones((1, len(left))), effect[rows])
    each_line = zip(names, lines.T[:, :, None], strict=True)
    interactions = ((str(product), product(lines)[:, None]) for product in searched)
    # The three kinds share the level, or else the few lines would pay for the search of thousands of interactions.
    kinds = [tests.of_best(each_line), tests.of_best(_richer_terms(shares, names, effect))]
    kinds.append((tests.of_each(interactions), interaction_count(len(names))))
    return len(kinds) * min((test.p_value * count for found, count in kinds for test in found.values()), default=1.0)


class ScoreTests:
    """These test terms that might join `regressors`. The variance has two parts: the rows' and the draws'."""

    def __init__(self, regressors: Matrix, mean: PseudoOutcomes, draws: PseudoOutcomes, design: SamplingDesign) -> None:
        self._design = design
        self._root = root = np.ones(len(regressors)) if mean.weights is None else np.sqrt(mean.weights).clip(min=1e-150)
        self._columns = orthonormal_and_triangle(regressors * root[:, None])[0]
        response = mean.weighted / root
        fitted = self._columns @ (self._columns.T @ response)
        self.fitted, self._residual = fitted / root, response - fitted
        self._spread = self._residual / (1 - np.sum(self._columns**2, axis=1)).clip(min=0.05)
        per_draw = draws.weighted if draws.weights is None else draws.weighted - draws.weights * self.fitted
        self._wobble = (per_draw - per_draw.sum(axis=0) / max(1, len(per_draw))).astype(np.float32, copy=False)
        self._wobble /= np.float32(np.sqrt(max(1, len(per_draw) - 1)))

    def of_each(self, terms: Iterable[tuple[str, Matrix]]) -> dict[str, WaldTest]:
        """Tests each term, apart from those that add nothing or rest on too few rows."""
        found: dict[str, WaldTest] = {}
        waiting = iter(terms)
        while some := dict(itertools.islice(waiting, max(1, CELLS_AT_ONCE // len(self._root)))):
            found |= self._of_some(some)
        return found

    def of_best(self, terms: Iterable[tuple[str, Matrix]]) -> tuple[dict[str, WaldTest], int]:
        """Tests those that may give the smallest p-value, and counts the terms that were in the running.

        In a large sample a rough statistic picks them. That can only raise the smallest p-value.
        """
        if len(self._root) < SCREENED_ROWS:
            found = self.of_each(terms)
            return found, len(found)
        residual, shortlist, count = self._residual * self._root, list[tuple[float, int, str, Matrix]](), 0
        squares = residual**2
        for count, (name, term) in enumerate(terms, 1):  # one at a time, since together they would not fit in memory
            statistic = np.sum((residual @ term) ** 2 / (squares @ term**2).clip(min=1e-300))
            promise = float((statistic - term.shape[1]) / np.sqrt(term.shape[1]))
            shortlist = heapq.nlargest(SHORTLIST, [*shortlist, (promise, -count, name, term)])
        found = self.of_each((name, term) for *_, name, term in shortlist)
        return found, count - len(shortlist) + len(found)

    def of_columns(self, term: Matrix, further: Matrix) -> WaldTest:
        """Tests a term that is known to be regular. `further` adds to the covariance of its coefficients."""
        left = term * self._root[:, None]
        added, triangle = orthonormal_and_triangle(left - self._columns @ (self._columns.T @ left))
        by_draw = (added.T / self._root).astype(np.float32) @ self._wobble.T
        return self._test(added, by_draw, triangle @ further @ triangle.T)

    def _of_some(self, terms: dict[str, Matrix]) -> dict[str, WaldTest]:
        """Tests several terms at once, so that the basis and the draws are read only once for them all."""
        left = np.concatenate([term.T for term in terms.values()], dtype=np.float64)
        left *= self._root
        sizes = np.einsum("ij,ij->i", left, left)
        left -= (left @ self._columns) @ self._columns.T
        by_draw = (left / self._root).astype(np.float32) @ self._wobble.T
        ends, found = np.cumsum([term.shape[1] for term in terms.values()]), {}
        for name, start, stop in zip(terms, [0, *ends], ends, strict=False):
            squares, directions = np.linalg.eigh(left[start:stop] @ left[start:stop].T)
            new = squares > 1e-12 * sizes[start:stop].sum()
            to_orthonormal = (directions[:, new] / np.sqrt(squares[new])).T
            added = np.dot(to_orthonormal, left[start:stop]).T
            if 0 < added.shape[1] < self._design.df and _rows_under(added) >= ROWS_PER_COLUMN:
                found[name] = self._test(added, to_orthonormal @ by_draw[start:stop])
        return found

    def _test(self, added: Matrix, by_draw: Matrix, further: Matrix | float = 0.0) -> WaldTest:
        score = added.T @ self._residual
        covariance = self._design.covariance_of_totals(added * self._spread[:, None]) + by_draw @ by_draw.T + further
        return wald_test(float(score @ np.linalg.pinv(covariance, hermitian=True) @ score), len(score), self._design.df)


def _rank_shares(v: Matrix) -> Matrix:
    """Returns the ranks as shares, in (columns, rows)."""
    return np.reshape([uniform_scores(column) for column in v.T], v.T.shape)


def _richer_terms(shares: Matrix, names: Sequence[str], effect: PerRow) -> Iterator[tuple[str, Matrix]]:
    """Curves in each modifier, and products of those that the fitted effect follows most. Ranks tame long tails."""
    strength = []
    for name, rank in zip(names, (2 * share - 1 for share in shares), strict=True):
        strength.append(abs(rank @ effect) / (np.linalg.norm(rank) or 1))
        if ((rank > rank.min()) & (rank < rank.max())).any():
            yield f"a curve in {name}", np.polynomial.legendre.legvander(rank, CURVE_DEGREE)[:, 1:]
    for j, k in itertools.combinations(sorted(np.argsort(strength)[-MOST_PAIRED:]), 2):
        yield f"the product of {names[j]} and {names[k]}", ((2 * shares[j] - 1) * (2 * shares[k] - 1))[:, None]


def _rows_under(added: Matrix) -> float:
    """Returns the effective number of rows for each column, judged by their leverages."""
    return float(1 / np.sum(np.sum(added**2, axis=1) ** 2) * added.shape[1])


def coefficients_are_zero(
    fit: DoublyRobustFit, projection: Projection, basis: Basis, v: Matrix, columns: list[int] | None = None
) -> WaldTest:
    """`projection` is of the fit's scores on `basis` at `v`. By default all columns but the intercept are tested.

    The inverse of a covariance from resamples is too large by about the ratio of its columns to the resamples. That
    matters once it nears the statistic's own spread.
    """
    columns = list(range(1, len(projection.coefficients))) if columns is None else columns
    wald, design = projection.test_of_zero(columns), fit.sample.design
    if 2 * len(columns) ** 2 <= fit.resample_count or len(columns) < 2:
        return wald
    if design.is_clustered:  # a score statistic could not exceed the number of clusters
        return wald_test(wald.statistic, wald.df, 1 / (1 / projection.df + 1 / fit.resample_count))
    regressors, scores = basis(v), fit.scores
    tests = ScoreTests(np.delete(regressors, columns, 1), scores.mean.only_column(), scores.kept.only_column(), design)
    further = np.broadcast_to(projection.unidentified_covariance, projection.covariance.shape)
    if not scores.kept.weighted.size:  # as in a study. The test then has no posterior term of its own
        further = further + projection.posterior_covariance
    return tests.of_columns(regressors[:, columns], further[np.ix_(columns, columns)])
