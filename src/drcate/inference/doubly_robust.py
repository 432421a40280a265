"""The paper's estimator on plain arrays, for any treatment and any source of posterior draws."""

from collections.abc import Callable, Iterable, Iterator, Sequence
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
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes
from drcate.inference.projection import Projection
from drcate.inference.score import UNKNOWN_SD, Score, Weighting
from drcate.inference.stages.basis import Basis, ProjectedEffect
from drcate.inference.stages.flexible import FlexibleEffect
from drcate.inference.stages.least_squares import SecondStage, finish_together
from drcate.inference.tally import DrawsToKeep, RowScores, ScoreTally, level_to_remove
from drcate.inference.treatments.treatment import Terms, Treatment

ConditionalEffect = ProjectedEffect | FlexibleEffect
IsPrecise = Callable[[], bool]  # are the draws so far enough for the estimates?


@dataclass(frozen=True)
class DoublyRobustFit:
    sample: Sample
    score: Score
    basis: Basis
    cate: Projection
    ate: Projection
    folds: Sequence[Fold]
    scores: RowScores
    resamples: int | None  # None takes the bootstrap's limit where that agrees with it
    seed: int
    flexible: FlexibleEffect | None = None  # with one, the basis is only an intercept
    bias_sds: Matrix | None = None  # (rows, sources): the sd of each source of bias that the intervals allow for
    knots_by_weight: bool = True  # do sampling weights place the knots of later curves? Not in a fit of release 0.2
    allows_for_luck: bool = True  # of a few rows, whose residuals decide a variance. No fit before release 0.4 does

    @property
    def treatment(self) -> Treatment:
        return self.score.treatment

    @property
    def weighting(self) -> Weighting:
        return self.score.weighting

    @property
    def conditional(self) -> ConditionalEffect:
        return self.flexible or ProjectedEffect(self.basis, self.cate)

    @property
    def average(self) -> tuple[float, float]:
        """These are a contrast's average effect and its SE."""
        return self.ate.coefficients.item(), float(np.sqrt(self.ate.covariance.item()))

    @property
    def resample_count(self) -> int:
        """This many resamples are drawn wherever their limit is not taken."""
        return self.resamples or RESAMPLES

    @property
    def bias_loadings(self) -> Matrix:
        """This says how much of each source of bias is in each mean, as (means, sources)."""
        return np.eye(len(self.treatment.means)) if self.treatment.bias is None else self.treatment.bias

    @property
    def unseen_variances(self) -> PerRow:
        """The intervals allow for these, if they allow for bias. The paper's do neither."""
        if self.bias_sds is None or not self.allows_for_luck:
            return np.zeros(len(self.sample))
        return self.score.outcome.unseen_variances(self.sample, self.terms, self.treatment)

    @property
    def lack_of_follow_up(self) -> Matrix:
        return self.score.outcome.lack_of_follow_up(self.sample, self.scores.means, self.treatment)

    @property
    def follow_up_sds(self) -> Matrix:
        """These are the sds of the error that this lack leaves in any population, as (rows, means)."""
        return self.lack_of_follow_up.T * UNKNOWN_SD * self.sample.outcome_sd

    @property
    def own_bias_sds(self) -> Matrix:
        """These are the sds of the biases that count in the fit's own population."""
        assert self.bias_sds is not None
        return self.bias_sds * self.weighting.needs_overlap + self.follow_up_sds

    @property
    def assignment(self) -> PerRow:
        return self.treatment.assignment(self.sample.t)

    @property
    def chances(self) -> Matrix:
        return self.treatment.chances(self.scores.propensity)

    @property
    def terms(self) -> Terms:
        """These are the posterior means of the terms of the score."""
        if "outcome" not in self.scores.means:
            raise DrcateError("This fit is from drcate 0.1, which kept too little to answer that. Fit it again.")
        return self.scores.means

    @property
    def residual(self) -> PerRow:
        return self.treatment.residual(self.terms["response"], self.sample.t, self.terms["outcome"])

    def kept_draws(self) -> Iterator[NuisanceDraws]:
        """Yields the kept draws of the nuisance functions, each as a batch of one."""
        level, kept = self.score.level(self.sample), self.scores.kept_nuisances
        for k in range(kept.count):
            draws = NuisanceDraws({name: values[:, k : k + 1].astype(np.float64) for name, values in kept.items()})
            draws["outcome"] += level
            yield draws

    def kept_terms(self) -> Iterator[Terms]:
        for draws in self.kept_draws():
            terms = self.score.zero_terms(len(self.sample))
            self.score.add_terms(terms, self.sample, draws, self.score.response(self.sample, draws))
            yield terms

    def between(self, pair: Matrix, bias: Matrix | None = None) -> "DoublyRobustFit":
        """Returns a contrast of the columns, by linear algebra alone. It has no flexible effect or allowance yet."""
        treatment = self.treatment.between(pair, bias)

        def combined(scores: PseudoOutcomes) -> PseudoOutcomes:
            weights = treatment.contrasts.astype(scores.weighted.dtype)
            return replace(scores, weighted=np.tensordot(weights, scores.weighted, 1))

        # Any level that was taken from the kept scores cancels in a contrast.
        mean, kept = combined(self.scores.mean), combined(self.scores.kept)
        return replace(
            self,
            score=replace(self.score, treatment=treatment),
            cate=self.cate.combined(treatment.contrasts[0]),
            ate=self.ate.combined(treatment.contrasts[0]),
            scores=replace(self.scores, mean=mean, kept=kept, kept_level=None),
            flexible=None,
            bias_sds=None,
        )

    def project(self, basis: Basis, v: Matrix) -> Projection:
        return self.project_each([(basis, v)])[0]

    def project_each(self, modifiers: Sequence[tuple[Basis, Matrix]]) -> list[Projection]:
        """Returns the second stage on each of other sets of modifiers of the same rows, from the kept draws."""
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

    def allowing_for(self, bias_sds: Matrix) -> "DoublyRobustFit":
        fit, regressors = replace(self, bias_sds=bias_sds), self.basis(self.sample.v)
        return replace(fit, cate=fit._widened(self.cate, regressors), ate=fit._widened(self.ate, regressors[:, :1]))

    def _widened(self, projection: Projection, regressors: Matrix) -> Projection:
        if self.bias_sds is None:
            return projection
        sample, treatment = self.sample, self.treatment
        biases = (treatment.of_means @ self.bias_loadings)[:, None, :] * self.own_bias_sds
        representer = treatment.representer(sample.t, self.scores.propensity, self.weighting.target)
        noise = sample.design.weighted(representer * np.sqrt(self.unseen_variances))
        return projection.allowing_for(biases, noise, regressors, self.scores.mean.weights)


def regress_scores(
    sample: Sample,
    score: Score,
    basis: Basis,
    folds: Sequence[Fold],
    draws_for: Callable[[Fold, IsPrecise], Iterable[NuisanceDraws]],
    *,
    resamples: int | None,
    seed: int,
    keep: Sequence[int] = range(0),
    may_stop_at: int | None = None,
) -> DoublyRobustFit:
    """Estimates each column's conditional effect and average. `draws_for` gives the posterior at a fold's test rows."""
    _check_rows_with_weight(basis, sample.v, sample.design)
    by_fold = [_stages(basis, sample, fold) for fold in folds]  # every basis is checked before any model is fitted
    to_keep = DrawsToKeep.of(keep, len(sample) // len(folds), score.treatment.coding.arms, may_stop_at)
    cates, ates, scores = [], [], []
    for fold, stages in zip(folds, by_fold, strict=True):
        tally = ScoreTally(sample[fold.test], score, to_keep, level_to_remove(sample, score))
        for draws in draws_for(fold, partial(_have_enough_draws, stages, tally)):
            batch = tally.add(draws)
            for stage in stages:
                stage.add(batch)
        scores.append(tally.result())
        cate, ate = finish_together(stages, scores[-1].mean, resamples, resampler(seed, fold))
        cates.append(cate)
        ates.append(ate)
    cate, ate, joined = Projection.average(cates), Projection.average(ates), RowScores.joined(scores, folds)
    return DoublyRobustFit(sample, score, basis, cate, ate, folds, joined, resamples, seed)


def project_kept(
    scores: RowScores,
    fold: Fold,
    bases: Sequence[Matrix],
    weighting: Weighting,
    design: SamplingDesign,
    resamples: int | None,
    rng: np.random.Generator,
) -> list[Projection]:
    """Regresses one fold's scores on other bases, after the fact. `bases` and `design` are of its test rows."""
    mean, kept = (part.map(lambda values: values[..., fold.test]) for part in (scores.mean, scores.kept))
    stages = [SecondStage(regressors, design) for regressors in bases]
    for some in batches(*kept.weighted.shape[1:]):
        batch = PseudoOutcomes(kept.weighted[:, some], None if kept.weights is None else kept.weights[some])
        batch = batch if scores.kept_level is None else batch.plus(scores.kept_level)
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
    """Returns the second stages of the conditional effect and of the average."""
    regressors, design = basis.checked(sample.v[fold.test], fold.description), sample.design[fold.test]
    return SecondStage(regressors, design), SecondStage(regressors[:, :1], design)


def _check_rows_with_weight(basis: Basis, v: Matrix, design: SamplingDesign) -> None:
    if (rows := design.rows_with_weight()) is not None:
        basis.checked(v[rows], "the rows whose weight is not 0")
