"""An effect with no fixed form: the outcome model's own, or a regression of the scores by the same kind of model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drcate.checks.lack_of_fit import LEVEL, any_heterogeneity, any_misfit
from drcate.checks.overlap import possible_bias
from drcate.core.arrays import Array, Matrix, PerRow, by_chain
from drcate.core.folds import WHOLE
from drcate.core.ranks import pattern_in, relative_variance
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import derive_seed, random_stream
from drcate.core.threads import together
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.estimator.fitting.sources import DrawSource
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import PseudoOutcomes
from drcate.inference.projection import WaldTest
from drcate.inference.stages.basis import Basis
from drcate.inference.stages.flexible import FlexibleEffect, FunctionDraws, FunctionSums
from drcate.inference.tally import RowScores
from drcate.nuisance.posterior import Diagnostics

DRAWS_PER_SWEEP = 400  # so that more draws lengthen the second stage too
LEAST_PRECISION_WEIGHT = 0.02  # a lower weight would slow the sampler
NEGLIGIBLE_BIAS = 0.03  # in sds of the outcome
DIAGNOSED_ROWS = 300
SPARED_ROWS = 0.1  # the share whose effects may mix worse than the summary says: of many rows, a few always seem to

ROUTES = {
    "outcome model": "The conditional effect is the outcome model's, moved to that average, so its shape rests on "
    "that model.",
    "second stage": "The conditional effect is a regression of the pseudo-outcomes on the modifiers, of no fixed form.",
}
INTERVALS = (
    "Its intervals are posterior ones. They are checked by simulation, and the paper's theorem does not cover them."
)


@dataclass(frozen=True)
class FlexibleBasis(EffectBasis):
    is_posterior = True
    splits = 5  # each takes three fits

    def takes_surface(self, sample: Sample) -> bool:
        return order_of_covariates(sample) is not None

    def least_squares_basis(self, sample: Sample, names: Sequence[str] | None) -> Basis:
        return Basis.intercept()

    def completed(self, fit: DoublyRobustFit, source: DrawSource) -> tuple[DoublyRobustFit, dict[str, Diagnostics]]:
        sample, treatment, effect = fit.sample, fit.treatment, self.effect(fit, source)
        count = min(len(sample), DIAGNOSED_ROWS)
        rows = sample.design.typical_rows(len(sample), count, random_stream(fit.seed, "diagnosed"))
        if treatment.is_contrast:
            draws = effect.draws(sample.v[rows])
        else:  # a row is diagnosed at its own treatment
            draws = treatment.coding.at(sample.t[rows], effect.function.each(sample.v[rows][:, effect.order]))
        mixing = Diagnostics.of(by_chain(draws, effect.function.chains), spared=SPARED_ROWS)
        return replace(fit, flexible=effect), {"effect": mixing}

    def effect(self, fit: DoublyRobustFit, source: DrawSource) -> FlexibleEffect:
        sample, treatment, df = fit.sample, fit.treatment, fit.sample.design.df
        order = order_of_covariates(sample) if source.sees_only_x else None
        if source.surface and order is not None:
            effect = FlexibleEffect(_guarded(source.surface, fit, order), "outcome model", order, df=df)
        else:
            function = _second_stages(fit, order is not None)
            effect = FlexibleEffect(function, "second stage", np.arange(sample.v.shape[1]), df=df)
        function, v = effect.function, sample.v[:, effect.order]
        if source.is_widened:
            function = with_unknown_errors(function, fit, v, possible_bias(fit) + fit.follow_up_sds, treatment.of_means)
        if not treatment.is_contrast:  # each arm is kept less the level and less its average
            less_level = treatment.contrasts - np.outer(treatment.coding.constant, level_of(fit))
            return replace(effect, function=function.of(less_level).centred(v, row_shares(fit)))
        if fit.score.outcome.has_fixed_parts:
            function = _as_unsure_as_the_average(function, fit, v)
        return replace(effect, function=function).with_average(fit.average[0], sample.v, fit.scores.mean.weights)

    def projection_basis(self, v: Matrix, names: Sequence[str] | None, design: SamplingDesign) -> Basis:
        return Basis(v, "linear", names=names, design=design)

    def regression(self, fit: DoublyRobustFit, scores: RowScores, train: Array | slice) -> Callable[[Matrix], PerRow]:
        function = FunctionSums.single(second_stage(replace(fit, scores=scores), False, train))
        return FlexibleEffect(function, "second stage", np.arange(fit.sample.v.shape[1])).effect

    def held_out_effect(
        self,
        fit: DoublyRobustFit,
        refit: Callable[[], DoublyRobustFit],
        scores: PseudoOutcomes,
        train: Array,
        v: Matrix,
    ) -> PerRow:
        return refit().conditional.effect(v)

    def heterogeneity_test(self, fit: DoublyRobustFit) -> WaldTest:
        mean, kept = fit.scores.mean.only_column(), fit.scores.kept.only_column()
        return any_heterogeneity(fit.sample.v, mean, kept, fit.sample.design)

    def lack_of_fit(self, fit: DoublyRobustFit) -> None:
        return None

    def supported(self, fit: DoublyRobustFit, modifiers: Sequence[range], agreement: Array, alpha: float) -> Array:
        return agreement > 1 - alpha / 2  # its prior already allows for the number of modifiers

    def in_words(self, fit: DoublyRobustFit) -> str:
        assert fit.flexible
        return f"{ROUTES[fit.flexible.route]} {INTERVALS}"


def level_of(fit: DoublyRobustFit) -> Array:
    """Returns the weights of the arms that give the mean outcome under the treatments that were seen."""
    return fit.sample.design.mean(fit.sample.coding(fit.sample.t).T)


def row_shares(fit: DoublyRobustFit) -> PerRow:
    weights = np.ones(len(fit.sample)) if fit.scores.mean.weights is None else fit.scores.mean.weights
    return weights / weights.sum()


def second_stage(
    fit: DoublyRobustFit,
    v_is_all_of_x: bool,
    rows: Array | slice = WHOLE.train,
    count: int | None = None,
    may_bend: bool = True,
) -> FunctionDraws:
    """Regresses the scores of a fit with one column on the modifiers."""
    from drcate.nuisance.additive.second_stage import regress_pseudo_outcomes  # it loads the compiler

    # Weights that depend on X keep the estimand only if V is all of X.
    weights = (_precisions(fit) if v_is_all_of_x else np.ones(len(fit.sample))) * _evening(fit)
    return regress_pseudo_outcomes(
        fit.sample.v[rows],
        fit.scores.kept.only_column().map(lambda values: values[:, rows]),
        weights[rows],
        derive_seed(fit.seed, "effect"),
        fit.sample.design[rows],
        thin=max(2, fit.scores.draws // DRAWS_PER_SWEEP),
        count=count,
        may_bend=may_bend,
        large_factors=fit.sample.large_factors if np.array_equal(fit.sample.v, fit.sample.x) else (),
    )


def _second_stages(fit: DoublyRobustFit, v_is_all_of_x: bool) -> FunctionSums:
    contrasts, _, to_columns = _uncorrelated(fit)
    return FunctionSums(together(partial(second_stage, contrast, v_is_all_of_x) for contrast in contrasts), to_columns)


def _guarded(surface: FunctionSums, fit: DoublyRobustFit, order: Array) -> FunctionSums:
    """Returns the outcome model's effect, plus a second stage on what it leaves of the scores, if they show a miss."""
    sample, (contrasts, of_columns, to_columns) = replace(fit.sample, v=fit.sample.v[:, order]), _uncorrelated(fit)
    count, effects = len(surface.functions[0].draws(sample.v[:1])), surface.of(of_columns).means(sample.v)
    for contrast, effect, weights in zip(contrasts, effects, to_columns.T, strict=True):
        mean, kept = (part.less(effect) for part in (contrast.scores.mean, contrast.scores.kept))
        if any_misfit(sample.v, effect, mean.only_column(), kept.only_column(), sample.design) < LEVEL / len(contrasts):
            left = replace(contrast, sample=sample, scores=replace(contrast.scores, mean=mean, kept=kept))
            surface = surface.plus(second_stage(left, True, count=count), weights)
    return surface


def with_unknown_errors(
    function: FunctionSums, fit: DoublyRobustFit, v: Matrix, biases: Matrix, loadings: Matrix
) -> FunctionSums:
    """Returns the effect plus an unknown error at the modifiers of the rows that cannot show it, as the average has.

    `biases` are the sds of some errors, as (rows, errors), and `loadings` their weights, as (columns, errors).
    """
    from drcate.nuisance.additive.second_stage import unknown_multiple  # it loads the compiler

    count, sd = len(function.functions[0].draws(v[:1])), fit.sample.outcome_sd
    for k, (sds, weights) in enumerate(zip(biases.T, loadings.T, strict=True)):
        if np.mean(sds**2) > (NEGLIGIBLE_BIAS * sd) ** 2:
            function = function.plus(unknown_multiple(v, sds, count, derive_seed(fit.seed, "bias", k)), weights)
    return function


def _as_unsure_as_the_average(function: FunctionSums, fit: DoublyRobustFit, v: Matrix) -> FunctionSums:
    """Returns the effect with its own average, but with the SE that the scores give to that."""
    centred = function.centred(v, row_shares(fit))
    return centred.about(float(np.mean(centred.weights @ centred.centres)), fit.average[1])


def _uncorrelated(fit: DoublyRobustFit) -> tuple[list[DoublyRobustFit], Matrix, Matrix]:
    """Returns contrasts whose noise is uncorrelated, their weights of the columns, and the columns' weights of them."""
    if fit.treatment.is_contrast:
        return [fit], np.ones((1, 1)), np.ones((1, 1))
    directions, to_columns = fit.treatment.directions(level_of(fit))
    contrasts = (fit.between(np.array([0 * weights, weights])) for weights in directions)
    return [replace(one, seed=derive_seed(fit.seed, k)) for k, one in enumerate(contrasts)], directions, to_columns


def _precisions(fit: DoublyRobustFit) -> PerRow:
    """Returns the scores' precisions, which fall with the outcome's variance, and with an extreme propensity."""
    sample = fit.sample  # overlap weights allow for the propensity already
    precisions = fit.treatment.precision(fit.scores.propensity) if fit.weighting.needs_overlap else np.ones(len(sample))
    if not sample.has_binary_outcome:
        precisions = precisions / relative_variance(fit.residual, sample.x)
    return (precisions / np.median(precisions)).clip(LEAST_PRECISION_WEIGHT, 1)


def _evening(fit: DoublyRobustFit) -> PerRow:
    """Undoes the part of the sampling weights that depends on the modifiers. A weight is no precision.

    A function of the modifiers keeps the estimand.
    """
    if not fit.sample.design.is_weighted:
        return np.ones(len(fit.sample))
    weights = fit.sample.design.row_weights(len(fit.sample))
    return np.exp(-pattern_in(np.log(weights.clip(min=weights[weights > 0].min())), fit.sample.v))


def order_of_covariates(sample: Sample) -> Array | None:
    """Returns the column of v that holds each column of x, or None if V is only a part of X."""
    places = {column.tobytes(): j for j, column in enumerate(sample.v.T)}
    order = [places.get(column.tobytes(), -1) for column in sample.x.T]
    return None if -1 in order else np.array(order)
