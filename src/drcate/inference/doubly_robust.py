"""The paper's estimator on plain arrays, for any treatment and any source of posterior draws."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drcate.core.arrays import Matrix, PerRow, batches
from drcate.core.defaults import RESAMPLES
from drcate.core.errors import DrcateError
from drcate.core.folds import Fold
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import random_stream
from drcate.inference.projection import Projection
from drcate.inference.scores import NuisanceDraws, PseudoOutcomes
from drcate.inference.stages.basis import Basis
from drcate.inference.stages.flexible import FlexibleEffect
from drcate.inference.stages.least_squares import SecondStage, finish_together
from drcate.inference.stages.projected import ProjectedEffect
from drcate.inference.tally import DrawsToKeep, RowScores, ScoreTally
from drcate.inference.treatments.treatment import Comparison, Treatment
from drcate.inference.weighting import Weighting

ConditionalEffect = ProjectedEffect | FlexibleEffect
IsPrecise = Callable[[], bool]  # are the draws so far enough for the estimates?


@dataclass(frozen=True)
class DoublyRobustFit:
    sample: Sample
    treatment: Treatment
    weighting: Weighting
    basis: Basis
    cate: Projection
    ate: Projection
    folds: Sequence[Fold]
    scores: RowScores
    resamples: int | None  # None takes the bootstrap's limit where that agrees with it
    seed: int
    flexible: FlexibleEffect | None = None  # with one, the basis is only an intercept
    unknown_offsets: Matrix | None = None  # (rows, arms): the sd of what is not identified in each arm's mean
    knots_by_weight: bool = True  # do sampling weights place the knots of later curves? Not in a fit of release 0.2

    @property
    def conditional(self) -> ConditionalEffect:
        return self.flexible or ProjectedEffect(self.basis, self.cate)

    @property
    def average(self) -> tuple[float, float]:
        """The average effect and its SE, of a fit with one column."""
        return self.ate.coefficients.item(), float(np.sqrt(self.ate.covariance.item()))

    @property
    def resample_count(self) -> int:
        """Wherever resamples are drawn."""
        return self.resamples or RESAMPLES

    @property
    def comparison(self) -> Comparison:
        assert isinstance(self.treatment, Comparison), "take a contrast of its columns first"
        return self.treatment

    @property
    def offset_loadings(self) -> Matrix:
        """How much of each of the unknown offsets is in each mean."""
        bias = self.treatment.smoothing_bias
        return np.eye(self.treatment.of_means.shape[1]) if bias is None else bias

    @property
    def sides(self) -> PerRow:
        return self.comparison.sides(self.sample.t)

    @property
    def chance(self) -> PerRow:
        """Each row's posterior mean chance of the treated side."""
        return self.comparison.chance(self.scores.propensity)

    @property
    def arm_parts(self) -> Matrix:
        if self.scores.arm_parts is None:
            raise DrcateError("This fit is from drcate 0.1, which kept too little to answer that. Fit it again.")
        return self.scores.arm_parts

    def project(self, basis: Basis, v: Matrix) -> Projection:
        return self.project_each([(basis, v)])[0]

    def project_each(self, modifiers: Sequence[tuple[Basis, Matrix]]) -> list[Projection]:
        """The second stage for each set of other modifiers of the same rows, from the kept draws."""
        for basis, v in modifiers:
            _check_rows_with_weight(basis, v, self.sample.design)
        by_fold = []
        for fold in self.folds:
            bases = [basis.checked(v[fold.test], fold.description) for basis, v in modifiers]
            design, rng = self.sample.design[fold.test], resampler(self.seed, fold)
            by_fold.append(project_kept(self.scores, fold, bases, self.weighting, design, self.resamples, rng))
        return [
            self._widened(Projection.average(parts), basis(v))
            for (basis, v), *parts in zip(modifiers, *by_fold, strict=True)
        ]

    def allowing_for(self, offsets: Matrix) -> "DoublyRobustFit":
        fit, regressors = replace(self, unknown_offsets=offsets), self.basis(self.sample.v)
        return replace(fit, cate=fit._widened(self.cate, regressors), ate=fit._widened(self.ate, regressors[:, :1]))

    def _widened(self, projection: Projection, regressors: Matrix) -> Projection:
        if self.unknown_offsets is None or not self.weighting.needs_overlap:
            return projection
        offsets = (self.treatment.of_means @ self.offset_loadings)[:, None, :] * self.unknown_offsets
        return projection.allowing_for(offsets, regressors, self.scores.mean.weights)


def regress_scores(
    sample: Sample,
    treatment: Treatment,
    weighting: Weighting,
    basis: Basis,
    folds: Sequence[Fold],
    draws_for: Callable[[Fold, IsPrecise], Iterable[NuisanceDraws]],
    *,
    resamples: int | None,
    seed: int,
    keep: Sequence[int] = range(0),
    may_stop_at: int | None = None,
) -> DoublyRobustFit:
    """Estimate each column's conditional effect and average. `draws_for` gives the posterior at a fold's test rows."""
    _check_rows_with_weight(basis, sample.v, sample.design)
    by_fold = [_stages(basis, sample, fold) for fold in folds]  # every basis is checked before any model is fitted
    to_keep = DrawsToKeep.of(keep, len(sample) // len(folds), treatment.contrasts.shape[1], may_stop_at)
    cates, ates, scores = [], [], []
    for fold, stages in zip(folds, by_fold, strict=True):
        tally = ScoreTally(sample[fold.test], treatment, weighting, to_keep)
        for draws in draws_for(fold, partial(_have_enough_draws, stages, tally)):
            batch = tally.add(draws)
            for stage in stages:
                stage.add(batch)
        scores.append(tally.result())
        cate, ate = finish_together(stages, scores[-1].mean, resamples, resampler(seed, fold))
        cates.append(cate)
        ates.append(ate)
    cate, ate, joined = Projection.average(cates), Projection.average(ates), RowScores.joined(scores, folds)
    return DoublyRobustFit(sample, treatment, weighting, basis, cate, ate, folds, joined, resamples, seed)


def project_kept(
    scores: RowScores,
    fold: Fold,
    bases: Sequence[Matrix],
    weighting: Weighting,
    design: SamplingDesign,
    resamples: int | None,
    rng: np.random.Generator,
) -> list[Projection]:
    """Regress one fold's scores on other bases, after the fact. `bases` and `design` are of its test rows."""
    mean, kept = (own.map(lambda values: values[..., fold.test]) for own in (scores.mean, scores.kept))
    stages = [SecondStage(regressors, design) for regressors in bases]
    for some in batches(*kept.weighted.shape[1:]):
        batch = PseudoOutcomes(kept.weighted[:, some], None if kept.weights is None else kept.weights[some])
        for stage in stages:
            stage.add(batch)
    projections = finish_together(stages, mean, resamples, rng)
    if weighting.varies_by_draw:
        return projections
    # With fixed weights the estimate is linear in the draws, so it can use all of them.
    return [
        replace(projection, coefficients=mean.regressed_on(regressors))
        for projection, regressors in zip(projections, bases, strict=True)
    ]


def resampler(seed: int, fold: Fold) -> np.random.Generator:
    return random_stream(seed, "bootstrap", fold.name)


def _have_enough_draws(stages: Sequence[SecondStage], tally: ScoreTally) -> bool:
    return all(stage.has_enough_draws(tally.mean) for stage in reversed(stages))  # the average's is the quicker


def _stages(basis: Basis, sample: Sample, fold: Fold) -> tuple[SecondStage, SecondStage]:
    """Of the conditional effect, and of the average."""
    regressors, design = basis.checked(sample.v[fold.test], fold.description), sample.design[fold.test]
    return SecondStage(regressors, design), SecondStage(regressors[:, :1], design)


def _check_rows_with_weight(basis: Basis, v: Matrix, design: SamplingDesign) -> None:
    if (rows := design.rows_with_weight()) is not None:
        basis.checked(v[rows], "the rows whose weight is not 0")
