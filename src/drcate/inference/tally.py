"""What is remembered of the posterior draws as they stream past."""

from dataclasses import replace

import numpy as np

from drcate.core.arrays import Matrix, PerRow
from drcate.inference.projection import Projection
from drcate.inference.stages.least_squares import SecondStage
from drcate.inference.treatments.binary import Draws, PseudoOutcomes, Weighting, pseudo_outcomes

KEPT_DRAWS = 250


def thinned(draws: int) -> range:
    """The draws to keep for later projections: few enough that memory does not grow with their number."""
    return range(0, draws, -(-draws // KEPT_DRAWS))


class Tally:
    """Running means over the draws for one set of rows, and a copy of the draws numbered in `keep`.

    Draws must be added in order. Each sum is (rows,) and covers every draw so far, so memory grows with `keep` alone.
    """

    def __init__(self, y: PerRow, t: PerRow, weighting: Weighting, clip: float, keep: range = range(0)) -> None:
        self._y, self._t, self._weighting, self._clip = y, t, weighting, clip
        self._keep = keep
        self._kept: list[PseudoOutcomes] = []
        self._sums = {name: np.zeros(len(y)) for name in ("weighted", "weights", "propensity", "clipped")}
        self._draws = 0

    def add(self, draws: Draws) -> PseudoOutcomes:
        batch = pseudo_outcomes(self._y, self._t, draws, self._weighting, self._clip)
        self._sums["weighted"] += batch.weighted.sum(axis=0)
        self._sums["propensity"] += draws.propensity.sum(axis=0)
        if batch.weights is None:
            outside = (draws.propensity < self._clip) | (draws.propensity > 1 - self._clip)
            self._sums["clipped"] += outside.sum(axis=0)
        else:
            self._sums["weights"] += batch.weights.sum(axis=0)
        kept = [b for b in range(len(batch.weighted)) if self._draws + b in self._keep]
        if kept:
            weights = None if batch.weights is None else batch.weights[kept].astype(np.float32)
            self._kept.append(PseudoOutcomes(batch.weighted[kept].astype(np.float32), weights))
        self._draws += len(batch.weighted)
        return batch

    def mean(self, name: str) -> PerRow:
        """Each row's mean over the draws of 'propensity', 'clipped', 'weights' or 'weighted'."""
        return self._sums[name] / self._draws

    @property
    def mean_pseudo_outcomes(self) -> PseudoOutcomes:
        weights = self.mean("weights") if self._weighting == "overlap" else None
        return PseudoOutcomes(self.mean("weighted"), weights)

    @property
    def kept_draws(self) -> PseudoOutcomes:
        return PseudoOutcomes.joined(self._kept, np.concatenate)

    def project(self, design: Matrix, resamples: int, rng: np.random.Generator) -> Projection:
        """Regress on another basis after the fact, from the kept draws."""
        stage = SecondStage(design)
        for batch in self._kept:
            stage.add(batch)
        projection = stage.finish(self.mean_pseudo_outcomes, resamples, rng)
        if self._weighting == "overlap":
            return projection
        # Without weights the estimate is linear in the draws, so it can use all of them.
        return replace(projection, coefficients=np.linalg.lstsq(design, self.mean("weighted"))[0])
