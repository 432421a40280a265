"""The paper's estimator on plain arrays, for any source of posterior draws."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.folds import Fold
from drcate.core.sample import Sample
from drcate.core.seeds import random_stream
from drcate.inference.projection import Projection
from drcate.inference.stages.basis import Basis
from drcate.inference.stages.flexible import FlexibleEffect
from drcate.inference.stages.least_squares import SecondStage, finish_together
from drcate.inference.tally import Tally
from drcate.inference.treatments.arms import Parts
from drcate.inference.treatments.binary import Draws, PseudoOutcomes, Weighting


@dataclass(frozen=True)
class DoublyRobustFit:
    basis: Basis
    cate: Projection
    ate: Projection
    folds: Sequence[Fold]
    tallies: Sequence[Tally]
    resamples: int
    seed: int
    flexible: FlexibleEffect | None = None  # with one, the basis is only an intercept
    unknown_offsets: Matrix | None = None  # see `Projection.allowing_for`

    @property
    def conditional(self) -> Projection | FlexibleEffect:
        """The conditional effect, which takes the result of `design`."""
        return self.flexible or self.cate

    def design(self, v: Matrix) -> Matrix:
        return v if self.flexible else self.basis(v)

    def row_means(self, name: str) -> PerRow:
        """`Tally.mean` for all rows, in the data's order."""
        return self._in_order([tally.mean(name) for tally in self.tallies])

    @property
    def mean_pseudo_outcomes(self) -> PseudoOutcomes:
        return PseudoOutcomes.joined([tally.mean_pseudo_outcomes for tally in self.tallies], self._in_order)

    @property
    def kept_draws(self) -> PseudoOutcomes:
        return PseudoOutcomes.joined([tally.kept_draws for tally in self.tallies], self._in_order)

    @property
    def mean_arm_parts(self) -> Parts:
        return self._joined_parts([tally.mean_arm_parts for tally in self.tallies])

    def kept_arm_parts(self) -> Iterator[Parts]:
        return map(self._joined_parts, zip(*(tally.kept_arm_parts() for tally in self.tallies), strict=False))

    def _joined_parts(self, of_folds: Sequence[Parts]) -> Parts:
        return {name: self._in_order([parts[name] for parts in of_folds]) for name in of_folds[0]}

    def _in_order(self, parts: list[Array]) -> Array:
        """Joins the folds' arrays, whose last axis is their rows."""
        if len(parts) == 1:
            return parts[0]
        joined = np.empty((*parts[0].shape[:-1], sum(part.shape[-1] for part in parts)), parts[0].dtype)
        for fold, part in zip(self.folds, parts, strict=True):
            joined[..., fold.test] = part
        return joined

    def project(self, basis: Basis, v: Matrix) -> Projection:
        return self.project_each([(basis, v)])[0]

    def project_each(self, modifiers: Sequence[tuple[Basis, Matrix]]) -> list[Projection]:
        """The second stage for each set of other modifiers of the same rows, with no new nuisance fit."""
        for basis, v in modifiers:
            _check_rows_with_weight(basis, v, self.tallies[0].sampling.weights)
        by_fold = []
        for fold, tally in zip(self.folds, self.tallies, strict=True):
            designs = [basis.checked(v[fold.test], fold.description) for basis, v in modifiers]
            by_fold.append(tally.project_each(designs, self.resamples, _resampler(self.seed, fold)))
        return [
            self._widened(Projection.average(parts), basis(v))
            for (basis, v), *parts in zip(modifiers, *by_fold, strict=True)
        ]

    def allowing_for(self, offsets: Matrix, v: Matrix) -> "DoublyRobustFit":
        fit, design = replace(self, unknown_offsets=offsets), self.basis(v)
        return replace(fit, cate=fit._widened(self.cate, design), ate=fit._widened(self.ate, design[:, :1]))

    def _widened(self, projection: Projection, design: Matrix) -> Projection:
        if self.unknown_offsets is None or self.tallies[0].weighting == "overlap":
            return projection
        return projection.allowing_for(self.unknown_offsets, design, self.mean_pseudo_outcomes.weights)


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
) -> DoublyRobustFit:
    """Estimate the CATE and the average effect. `draws_for` gives the posterior at a fold's test rows."""
    _check_rows_with_weight(basis, sample.v, sample.design.weights)
    by_fold = [_stages(basis, sample, fold) for fold in folds]  # every basis is checked before any model is fitted
    cates, ates, tallies = [], [], []
    for fold, stages in zip(folds, by_fold, strict=True):
        tally = Tally(sample.y[fold.test], sample.t[fold.test], weighting, clip, keep, sample.design[fold.test])
        for draws in draws_for(fold):
            batch = tally.add(draws)
            for stage in stages:
                stage.add(batch)
        cate, ate = finish_together(stages, tally.mean_pseudo_outcomes, resamples, _resampler(seed, fold))
        cates.append(cate)
        ates.append(ate)
        tallies.append(tally)
    return DoublyRobustFit(basis, Projection.average(cates), Projection.average(ates), folds, tallies, resamples, seed)


def _stages(basis: Basis, sample: Sample, fold: Fold) -> tuple[SecondStage, SecondStage]:
    """Of the conditional effect, and of the average."""
    design, sampling = basis.checked(sample.v[fold.test], fold.description), sample.design[fold.test]
    return SecondStage(design, sampling), SecondStage(design[:, :1], sampling)


def _check_rows_with_weight(basis: Basis, v: Matrix, weights: PerRow | None) -> None:
    if weights is not None and not weights.all():
        basis.checked(v[weights > 0], "the rows whose weight is not 0")


def _resampler(seed: int, fold: Fold) -> np.random.Generator:
    return random_stream(seed, "bootstrap", fold.name)
