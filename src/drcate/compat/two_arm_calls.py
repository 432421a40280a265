"""The estimator's functions as they were called before a treatment and a weighting were values."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Matrix, PerDrawAndRow, PerRow
from drcate.core.defaults import WeightingName as Weighting
from drcate.core.folds import WHOLE, Fold
from drcate.core.sample import Sample
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.estimator.fitting.fitted_models import take_draws
from drcate.inference import doubly_robust
from drcate.inference.projection import Projection
from drcate.inference.scores import NuisanceDraws, PseudoOutcomes
from drcate.inference.stages.basis import Basis
from drcate.inference.tally import DrawsToKeep, RowScores, ScoreTally
from drcate.inference.treatments.two_arms import TwoArms
from drcate.inference.weighting import WEIGHTINGS
from drcate.nuisance.posterior import Posterior


class Draws(NamedTuple):
    propensity: PerDrawAndRow
    m0: PerDrawAndRow
    m1: PerDrawAndRow


def pseudo_outcomes(y: PerRow, t: PerRow, draws: Draws, weighting: Weighting, clip: float) -> PseudoOutcomes:
    return WEIGHTINGS[weighting].scores(TwoArms(clip), y, t, _stacked(draws)).only_column()


def stream_draws(propensity: Posterior, outcome: Posterior, draws: int, rows: int) -> Iterator[Draws]:
    return (Draws(*batch.propensity, *batch.outcome) for batch in take_draws(propensity, outcome, draws, rows))


def row_weights(t: PerRow, propensity: PerRow, weighting: Weighting, clip: float) -> PerRow:
    return np.abs(WEIGHTINGS[weighting].representer(TwoArms(clip), t, propensity))


class Tally:
    def __init__(
        self,
        y: PerRow,
        t: PerRow,
        weighting: Weighting,
        clip: float,
        keep: range = range(0),
        sampling: SamplingDesign = INDEPENDENT,
    ) -> None:
        no_columns = np.empty((len(y), 0))
        self._design, self._weighting = sampling, WEIGHTINGS[weighting]
        sample = Sample(no_columns, no_columns, t, y, design=sampling)
        self._tally = ScoreTally(sample, TwoArms(clip), self._weighting, DrawsToKeep(keep))

    def add(self, draws: Draws) -> PseudoOutcomes:
        return self._tally.add(_stacked(draws)).only_column()

    def mean(self, name: str) -> PerRow:
        return _row_means(self._tally.result(), name)

    @property
    def mean_pseudo_outcomes(self) -> PseudoOutcomes:
        return self._tally.result().mean.only_column()

    def project(self, design: Matrix, resamples: int, rng: np.random.Generator) -> Projection:
        scores = self._tally.result()
        return doubly_robust.project_kept(scores, WHOLE, [design], self._weighting, self._design, resamples, rng)[0]


class TwoArmFit(doubly_robust.DoublyRobustFit):
    def row_means(self, name: str) -> PerRow:
        return _row_means(self.scores, name)


def fit_doubly_robust(
    sample: Sample,
    basis: Basis,
    folds: Sequence[Fold],
    draws_for: Callable[[Fold], Iterable[Draws]],
    *,
    weighting: Weighting,
    clip: float,
    resamples: int,
    seed: int,
    keep: range = range(0),
) -> TwoArmFit:
    fit = doubly_robust.regress_scores(
        sample,
        TwoArms(clip),
        WEIGHTINGS[weighting],
        basis,
        folds,
        lambda fold, _: map(_stacked, draws_for(fold)),
        resamples=resamples,
        seed=seed,
        keep=keep,
    )
    return TwoArmFit(**vars(fit))


def _stacked(draws: Draws) -> NuisanceDraws:
    arrays = np.array(np.broadcast_arrays(*draws), np.float64)
    return NuisanceDraws(arrays[:1], arrays[1:])


def _row_means(scores: RowScores, name: str) -> PerRow:
    weights = np.zeros(len(scores.clipped)) if scores.mean.weights is None else scores.mean.weights
    means = {"propensity": scores.propensity[0], "clipped": scores.clipped, "weighted": scores.mean.weighted[0]}
    return (means | {"weights": weights})[name]
