"""The scores of the posterior draws, and what is remembered of them as they stream past."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix
from drcate.core.folds import Fold, in_order
from drcate.core.sample import Sample
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes
from drcate.inference.score import Score

KEPT_DRAWS = 250
KEPT_CELLS, KEPT_NUISANCE_CELLS = 50_000_000, 10_000_000
LEAST_KEPT = 20
FAR_FROM_ZERO = 1000  # sds of the outcome


def thinned(draws: int, rows: int = 1, may_stop_at: int | None = None) -> Sequence[int]:
    """Returns the draws to keep for later projections: so few that memory does not grow with their number."""
    return _some_of(range(draws), int(np.clip(KEPT_CELLS // rows, 2 * LEAST_KEPT, KEPT_DRAWS)), may_stop_at)


def _some_of(numbers: Sequence[int], most: int, may_stop_at: int | None) -> Sequence[int]:
    """Returns about `most` of the numbers. If the drawing may stop early, enough of them come before that."""
    if may_stop_at is None:
        return numbers[:: max(1, -(-len(numbers) // most))]
    early = min(bisect_left(numbers, may_stop_at), max(2 * LEAST_KEPT, most // 2), most)
    # An odd step meets each of the chains that take turns.
    return [*numbers[:early], *numbers[early :: -(-len(numbers) // max(LEAST_KEPT, most - early)) | 1]]


class DrawsToKeep(NamedTuple):
    """These are the numbers of the draws to keep. A fit that keeps none can answer no later question."""

    scores: Sequence[int] = range(0)
    nuisances: Sequence[int] = range(0)

    @classmethod
    def of(cls, scores: Sequence[int], rows: int, arms: int = 2, may_stop_at: int | None = None) -> "DrawsToKeep":
        """`rows` is the size of one fold."""
        most = int(np.clip(2 * KEPT_NUISANCE_CELLS // (arms * rows), LEAST_KEPT, KEPT_DRAWS // 2))
        return cls(scores, _some_of(scores, most, may_stop_at))


@dataclass(frozen=True)
class RowScores:
    """For each row, this holds means over all the draws, and a float32 copy of some draws."""

    draws: int
    mean: PseudoOutcomes
    kept: PseudoOutcomes
    means: dict[str, Array]  # of each model, of being "clipped", and of the terms of the score if any draws were kept
    kept_nuisances: NuisanceDraws  # those of the outcome model are less `Score.level`
    kept_level: Array | None = None  # (columns,): what was taken from each Z in `kept`, if it lies far from 0

    @property
    def propensity(self) -> Matrix:
        """This is the posterior mean before any clipping, as (functions, rows)."""
        return self.means["propensity"]

    @classmethod
    def joined(cls, parts: Sequence["RowScores"], folds: Sequence[Fold]) -> "RowScores":
        """Joins the scores of each fold's test rows, in the data's order."""

        def join(arrays: Sequence[Any]) -> Any:
            return None if arrays[0] is None else in_order(arrays, folds)

        def join_scores(scores: Sequence[PseudoOutcomes]) -> PseudoOutcomes:
            return PseudoOutcomes(join([part.weighted for part in scores]), join([part.weights for part in scores]))

        def join_by_name(named: Sequence[dict[str, Array]]) -> dict[str, Array]:
            return {name: join([part[name] for part in named]) for name in named[0]}

        return cls(
            parts[0].draws,
            join_scores([part.mean for part in parts]),
            join_scores([part.kept for part in parts]),
            join_by_name([part.means for part in parts]),
            NuisanceDraws(join_by_name([part.kept_nuisances for part in parts])),
            parts[0].kept_level,
        )


def level_to_remove(sample: Sample, score: Score) -> Array | None:
    """Returns each column's level, if that is so far from 0 that float32 would lose the differences between scores."""
    y, treatment = sample.y, score.treatment
    is_far = not treatment.is_contrast and abs(y.mean()) > FAR_FROM_ZERO * y.std()
    return y.mean() * treatment.coding.constant if is_far else None


class ScoreTally:
    """This turns each batch of draws into scores, and keeps running sums, so that memory grows with `keep` alone.

    The batches must come in order.
    """

    def __init__(self, sample: Sample, score: Score, keep: DrawsToKeep, level: Array | None) -> None:
        self._sample, self._score, self._keep, self._level, self._draws = sample, score, keep, level, 0
        rows, has_weights = len(sample), score.weighting.varies_by_draw or sample.design.is_weighted
        columns = len(score.treatment.contrasts)
        self._sums = PseudoOutcomes(np.zeros((columns, rows)), np.zeros(rows) if has_weights else None)
        self._kept = self._sums.map(lambda sums: np.empty((*sums.shape[:-1], len(keep.scores), rows), np.float32))
        self._terms = {"clipped": np.zeros(rows)} | (score.zero_terms(rows) if keep.scores else {})
        self._kept_nuisances = NuisanceDraws()

    def add(self, draws: NuisanceDraws) -> PseudoOutcomes:
        response = self._score.response(self._sample, draws)
        batch = self._score(self._sample, draws, response)
        places, kept = self._among(self._keep.scores, draws.count)
        self._sums.weighted[:] += batch.weighted.sum(axis=1)
        some = batch.map(lambda values: values[..., kept, :])
        self._kept.weighted[:, places] = (some if self._level is None else some.plus(-self._level)).weighted
        if batch.weights is not None:
            assert self._sums.weights is not None and self._kept.weights is not None
            self._sums.weights[:] += batch.weights.sum(axis=0)
            self._kept.weights[places] = batch.weights[kept]
        self._add_nuisances(draws, response)
        self._draws += draws.count
        return batch

    def _add_nuisances(self, draws: NuisanceDraws, response: Array) -> None:
        sample, score, (places, kept) = self._sample, self._score, self._among(self._keep.nuisances, draws.count)
        if not self._kept_nuisances:
            shape = len(self._keep.nuisances), len(sample)
            self._kept_nuisances = draws.map(lambda values: np.empty((len(values), *shape), np.float32))
            self._terms |= {name: np.zeros((len(draws[name]), len(sample))) for name in draws if name != "outcome"}
        for name, values in draws.items():
            if name != "outcome":
                self._terms[name] += values.sum(axis=1)
                self._kept_nuisances[name][:, places] = values[:, kept]
        if kept:
            self._kept_nuisances.outcome[:, places] = draws.outcome[:, kept] - score.level(sample)
        if self._keep.scores:
            score.add_terms(self._terms, sample, draws, response)
        if score.weighting.needs_overlap:
            self._terms["clipped"] += score.treatment.times_clipped(draws.propensity)

    @property
    def mean(self) -> PseudoOutcomes:
        return self._sums.map(lambda sums: sums / self._draws)

    def result(self) -> RowScores:
        kept, nuisances = (bisect_left(numbers, self._draws) for numbers in self._keep)
        return RowScores(
            self._draws,
            self.mean,
            self._kept.map(lambda values: values[..., :kept, :]),
            {name: sums / self._draws for name, sums in self._terms.items()},
            self._kept_nuisances.map(lambda values: values[:, :nuisances]),
            self._level,
        )

    def _among(self, numbers: Sequence[int], count: int) -> tuple[slice, list[int]]:
        """Returns the places among `numbers` of those in the next batch of draws, and their places in that batch."""
        places = slice(bisect_left(numbers, self._draws), bisect_left(numbers, self._draws + count))
        return places, [number - self._draws for number in numbers[places]]
