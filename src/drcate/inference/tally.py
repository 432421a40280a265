"""What is remembered of the posterior draws as they stream past."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.inference.projection import Projection
from drcate.inference.stages.least_squares import SecondStage, finish_together
from drcate.inference.treatments.arms import Parts, add_parts, named, no_parts
from drcate.inference.treatments.binary import Draws, PseudoOutcomes, Weighting, pseudo_outcomes

KEPT_DRAWS = 250
KEPT_CELLS, KEPT_NUISANCE_CELLS = 50_000_000, 10_000_000
LEAST_KEPT = 20


def thinned(draws: int, rows: int = 1) -> range:
    """The draws to keep for later projections: few enough that memory does not grow with their number."""
    most = int(np.clip(KEPT_CELLS // rows, 2 * LEAST_KEPT, KEPT_DRAWS))
    return range(0, draws, -(-draws // most))


def _nuisances_to_keep(rows: int) -> int:
    return int(np.clip(KEPT_NUISANCE_CELLS // rows, LEAST_KEPT, KEPT_DRAWS // 2))


class Tally:
    """Running means over the draws for one set of rows, and a copy of the draws numbered in `keep`.

    Draws must be added in order. Each sum is (rows,) and covers every draw so far, so memory grows with `keep` alone.
    A tally that keeps draws also keeps what the arms' means need.
    """

    sampling = INDEPENDENT
    arm_sums: Matrix | None = None

    def __init__(
        self,
        y: PerRow,
        t: PerRow,
        weighting: Weighting,
        clip: float,
        keep: range = range(0),
        sampling: SamplingDesign = INDEPENDENT,
    ) -> None:
        self._y, self._t, self._weighting, self._clip, self.sampling = y, t, weighting, clip, sampling
        self._keep = keep
        self._kept: list[PseudoOutcomes] = []
        self._sums = {name: np.zeros(len(y)) for name in ("weighted", "weights", "propensity", "clipped")}
        self._draws = 0
        self.arm_sums = no_parts(len(y)) if keep else None
        self._kept_nuisances: list[Array] = []

    def add(self, draws: Draws) -> PseudoOutcomes:
        batch = pseudo_outcomes(self._y, self._t, draws, self._weighting, self._clip)
        if (
            batch.weights is None
            and not self._clip <= draws.propensity.min() <= draws.propensity.max() <= 1 - self._clip
        ):
            outside = (draws.propensity < self._clip) | (draws.propensity > 1 - self._clip)
            self._sums["clipped"] += outside.sum(axis=0)
        batch = batch.times(self.sampling.weights)
        self._sums["weighted"] += batch.weighted.sum(axis=0)
        self._sums["propensity"] += draws.propensity.sum(axis=0)
        if batch.weights is not None:
            self._sums["weights"] += batch.weights.sum(axis=0)
        kept = [b for b in range(len(batch.weighted)) if self._draws + b in self._keep]
        if kept:
            weights = None if batch.weights is None else batch.weights[kept].astype(np.float32)
            self._kept.append(PseudoOutcomes(batch.weighted[kept].astype(np.float32), weights))
        if self.arm_sums is not None:
            self._add_arm_parts(draws, self.arm_sums)
        self._draws += len(batch.weighted)
        return batch

    def _add_arm_parts(self, draws: Draws, sums: Matrix) -> None:
        add_parts(sums, self._y, self._t, draws, self._clip)
        keep = self._keep[:: -(-len(self._keep) // _nuisances_to_keep(len(self._y)))]
        # Less the outcome, so that float32 loses nothing to its level.
        for b in range(len(draws.m0)):
            if self._draws + b in keep:
                rows = draws.propensity[b], draws.m0[b] - self._y, draws.m1[b] - self._y
                self._kept_nuisances.append(np.array(rows, np.float32))

    @property
    def weighting(self) -> Weighting:
        return self._weighting

    @property
    def draws(self) -> int:
        return self._draws

    @property
    def clip(self) -> float:
        return self._clip

    @property
    def mean_arm_parts(self) -> Parts:
        return {} if self.arm_sums is None else named(self.arm_sums / self._draws)

    def kept_nuisances(self) -> Iterator[Draws]:
        """One draw at a time."""
        for e, m0, m1 in self._kept_nuisances:
            yield Draws(e[None].astype(np.float64), (m0 + self._y)[None], (m1 + self._y)[None])

    def kept_arm_parts(self) -> Iterator[Parts]:
        for draws in self.kept_nuisances():
            yield named(add_parts(no_parts(len(self._y)), self._y, self._t, draws, self._clip))

    def mean(self, name: str) -> PerRow:
        """Each row's mean over the draws of 'propensity', 'clipped', 'weights' or 'weighted'."""
        return self._sums[name] / self._draws

    @property
    def mean_pseudo_outcomes(self) -> PseudoOutcomes:
        weights = self.mean("weights") if self._sums["weights"].any() else None
        return PseudoOutcomes(self.mean("weighted"), weights)

    @property
    def kept_draws(self) -> PseudoOutcomes:
        return PseudoOutcomes.joined(self._kept, np.concatenate)

    def project(self, design: Matrix, resamples: int, rng: np.random.Generator) -> Projection:
        return self.project_each([design], resamples, rng)[0]

    def project_each(self, designs: Sequence[Matrix], resamples: int, rng: np.random.Generator) -> list[Projection]:
        """Regress on other bases after the fact, from the kept draws."""
        stages, mean = [SecondStage(design, self.sampling) for design in designs], self.mean_pseudo_outcomes
        for batch in self._kept:
            for stage in stages:
                stage.add(batch)
        projections = finish_together(stages, mean, resamples, rng)
        if self._weighting == "overlap":
            return projections
        # With fixed weights the estimate is linear in the draws, so it can use all of them.
        return [
            replace(projection, coefficients=mean.regressed_on(design))
            for projection, design in zip(projections, designs, strict=True)
        ]
