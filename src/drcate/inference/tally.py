"""What is remembered of the posterior draws as they stream past."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.folds import Fold, in_order
from drcate.core.sample import Sample
from drcate.inference.scores import NuisanceDraws, PseudoOutcomes
from drcate.inference.treatments.treatment import Treatment
from drcate.inference.weighting import Weighting

KEPT_DRAWS = 250
KEPT_CELLS, KEPT_NUISANCE_CELLS = 50_000_000, 10_000_000
LEAST_KEPT = 20


def thinned(draws: int, rows: int = 1, may_stop_at: int | None = None) -> Sequence[int]:
    """The draws to keep for later projections: few enough that memory does not grow with their number."""
    return _some_of(range(draws), int(np.clip(KEPT_CELLS // rows, 2 * LEAST_KEPT, KEPT_DRAWS)), may_stop_at)


def _some_of(numbers: Sequence[int], most: int, may_stop_at: int | None) -> Sequence[int]:
    """If the drawing may stop early, enough of them come before that."""
    if may_stop_at is None:
        return numbers[:: max(1, -(-len(numbers) // most))]
    early = min(bisect_left(numbers, may_stop_at), max(2 * LEAST_KEPT, most // 2), most)
    # An odd step meets each of the chains that take turns.
    return [*numbers[:early], *numbers[early :: -(-len(numbers) // max(LEAST_KEPT, most - early)) | 1]]


class DrawsToKeep(NamedTuple):
    """By their numbers. A fit that keeps none can answer no later question."""

    scores: Sequence[int] = range(0)
    nuisances: Sequence[int] = range(0)

    @classmethod
    def of(cls, scores: Sequence[int], rows: int, arms: int = 2, may_stop_at: int | None = None) -> "DrawsToKeep":
        """`rows` is the size of one fold."""
        most = int(np.clip(2 * KEPT_NUISANCE_CELLS // (arms * rows), LEAST_KEPT, KEPT_DRAWS // 2))
        return cls(scores, _some_of(scores, most, may_stop_at))


@dataclass(frozen=True)
class RowScores:
    """For each row, means over all the draws, and a float32 copy of some of them."""

    draws: int
    mean: PseudoOutcomes
    kept: PseudoOutcomes
    propensity: Matrix  # (propensities, rows), before any clipping
    clipped: PerRow  # the share of the draws
    arm_parts: Matrix | None  # (parts, rows); see `Treatment.arm_parts`
    kept_nuisances: NuisanceDraws  # the outcome's are less y, so that float32 loses nothing to its level

    @classmethod
    def joined(cls, parts: Sequence["RowScores"], folds: Sequence[Fold]) -> "RowScores":
        """Those of each fold's test rows, in the data's order."""

        def join(arrays: Sequence[Any]) -> Any:
            return None if arrays[0] is None else in_order(arrays, folds)

        def join_scores(scores: Sequence[PseudoOutcomes]) -> PseudoOutcomes:
            return PseudoOutcomes(join([own.weighted for own in scores]), join([own.weights for own in scores]))

        nuisances = [part.kept_nuisances for part in parts]
        return cls(
            parts[0].draws,
            join_scores([part.mean for part in parts]),
            join_scores([part.kept for part in parts]),
            join([part.propensity for part in parts]),
            join([part.clipped for part in parts]),
            join([part.arm_parts for part in parts]),
            NuisanceDraws(join([own.propensity for own in nuisances]), join([own.outcome for own in nuisances])),
        )

    def nuisances_one_by_one(self, y: Array) -> Iterator[NuisanceDraws]:
        """`y` is the outcome, as `Treatment.as_arms` gives it."""
        kept = self.kept_nuisances
        for k in range(len(kept)):
            yield NuisanceDraws(kept.propensity[:, k : k + 1].astype(np.float64), kept.outcome[:, k : k + 1] + y)


class ScoreTally:
    """Turns each batch of draws into scores, and keeps running sums, so that memory grows with `keep` alone.

    The batches must come in order.
    """

    def __init__(self, sample: Sample, treatment: Treatment, weighting: Weighting, keep: DrawsToKeep) -> None:
        self._sample, self._treatment, self._weighting, self._keep = sample, treatment, weighting, keep
        (columns, arms), rows = treatment.contrasts.shape, len(sample.y)
        has_weights = weighting.varies_by_draw or sample.design.is_weighted
        self._draws = 0
        self._sums = PseudoOutcomes(np.zeros((columns, rows)), np.zeros(rows) if has_weights else None)
        self._kept = self._sums.map(lambda sums: np.empty((*sums.shape[:-1], len(keep.scores), rows), np.float32))
        self._propensity, self._clipped = np.zeros((treatment.propensities, rows)), np.zeros(rows)
        self._arm_parts = np.zeros((len(treatment.arm_parts), rows)) if keep.scores else None
        self._kept_nuisances = NuisanceDraws(
            *(np.empty((count, len(keep.nuisances), rows), np.float32) for count in (treatment.propensities, arms))
        )

    def add(self, draws: NuisanceDraws) -> PseudoOutcomes:
        y, t = self._sample.y, self._sample.t
        batch = self._weighting.scores(self._treatment, y, t, draws).under(self._sample.design)
        places, kept = self._among(self._keep.scores, len(draws))
        self._sums.weighted[:] += batch.weighted.sum(axis=1)
        self._kept.weighted[:, places] = batch.weighted[:, kept]
        if batch.weights is not None:
            assert self._sums.weights is not None and self._kept.weights is not None
            self._sums.weights[:] += batch.weights.sum(axis=0)
            self._kept.weights[places] = batch.weights[kept]

        self._propensity += draws.propensity.sum(axis=1)
        if self._weighting.needs_overlap:
            self._clipped += self._treatment.times_clipped(draws.propensity)
        if self._arm_parts is not None:
            self._treatment.add_arm_parts(self._arm_parts, y, t, draws)
        places, kept = self._among(self._keep.nuisances, len(draws))
        self._kept_nuisances.propensity[:, places] = draws.propensity[:, kept]
        self._kept_nuisances.outcome[:, places] = draws.outcome[:, kept] - self._treatment.as_arms(y)
        self._draws += len(draws)
        return batch

    @property
    def mean(self) -> PseudoOutcomes:
        return self._sums.map(lambda sums: sums / self._draws)

    def result(self) -> RowScores:
        def mean(sums: Array) -> Array:
            return sums / self._draws

        kept, nuisances = (bisect_left(numbers, self._draws) for numbers in self._keep)
        return RowScores(
            self._draws,
            self.mean,
            self._kept.map(lambda values: values[..., :kept, :]),
            mean(self._propensity),
            mean(self._clipped),
            None if self._arm_parts is None else mean(self._arm_parts),
            self._kept_nuisances.map(lambda values: values[:, :nuisances]),
        )

    def _among(self, numbers: Sequence[int], count: int) -> tuple[slice, list[int]]:
        """Where those of the next `count` draws that are in `numbers` go, and where they are in their batch."""
        places = slice(bisect_left(numbers, self._draws), bisect_left(numbers, self._draws + count))
        return places, [number - self._draws for number in numbers[places]]
