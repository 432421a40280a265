"""The compliers' effect with no fixed form. Where few comply it is shrunk, and not divided by their share."""

from dataclasses import dataclass, replace

import numpy as np

from drcate.checks.overlap import possible_bias
from drcate.core.arrays import PerRow
from drcate.core.sample import Sample
from drcate.estimator.fitting.flexible_basis import (
    FlexibleBasis,
    order_of_covariates,
    second_stage,
    with_unknown_errors,
)
from drcate.estimator.fitting.sources import DrawSource
from drcate.inference.compliers import ComplierFit, combined
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import PseudoOutcomes
from drcate.inference.stages.flexible import FlexibleEffect, FunctionSums

FEW = 0.25  # of the usual share of compliers


@dataclass(frozen=True)
class ComplierBasis(FlexibleBasis):
    def takes_surface(self, sample: Sample) -> bool:
        return False

    def effect(self, fit: DoublyRobustFit, source: DrawSource) -> FlexibleEffect:
        """Regresses B on the share of compliers times a function, with the noise of a first guess at it taken out."""
        assert isinstance(fit, ComplierFit)
        sample, is_all_of_x = fit.sample, source.sees_only_x and order_of_covariates(fit.sample) is not None
        shares = _shares_of_compliers(fit, is_all_of_x)
        # The few rows that comply most would otherwise leave the others too light for the sampler.
        usual = np.quantile(np.abs(shares), 0.5, weights=shares**2 + 1e-200, method="inverted_cdf").clip(min=1e-6)
        multipliers = shares * (usual / np.abs(shares).clip(min=usual)) ** 2
        average = fit.cate.coefficients.item()
        guesses = [np.full(len(sample), average)]
        for may_bend in (False, True):
            step = _stepping_from(guesses[-1], fit, shares, multipliers)
            function = FunctionSums.single(second_stage(step, is_all_of_x, may_bend=may_bend))
            guesses.extend(function.means(sample.v))
        *_, first, guess = guesses

        compliers = fit.sample.design.shares((shares * np.sign(fit.overall.uptake)).clip(min=1e-6))
        # Where hardly anyone complies, the function is only the prior's extrapolation.
        lack = (1 - np.abs(shares) / (FEW * usual)).clip(min=0) * np.hypot(sample.outcome_sd, guess - average)
        doubt = (guess - first) / 2  # the sd of an even mixture of the two forms
        errors = np.linalg.norm([lack, doubt, *possible_bias(fit).T / usual], axis=0)
        function = with_unknown_errors(function, fit, sample.v, errors[:, None], np.ones((1, 1)))
        function = function.centred(sample.v, compliers).about(average, np.sqrt(fit.cate.covariance.item()))
        return FlexibleEffect(function, "second stage", np.arange(sample.v.shape[1]), df=sample.design.df)


def _shares_of_compliers(fit: ComplierFit, is_all_of_x: bool) -> PerRow:
    """Returns each row's, given its modifiers."""
    if is_all_of_x:
        without, offered = fit.scores.means["uptake"]
        return offered - without
    uptake = replace(fit, scores=combined(fit.both, 0.0, 1.0))
    return FunctionSums.single(second_stage(uptake, False)).means(fit.sample.v)[0]


def _stepping_from(guess: PerRow, fit: ComplierFit, shares: PerRow, multipliers: PerRow) -> DoublyRobustFit:
    """Returns the fit with the scores guess + (B - guess A) / share, and the weights share times multiplier."""
    net = combined(fit.both, multipliers, -guess * multipliers)
    weights = (
        shares
        * multipliers
        * (np.ones((len(net.kept.weighted[0]), 1)) if net.kept.weights is None else net.kept.weights)
    )
    return replace(fit, scores=replace(net, kept=PseudoOutcomes(net.kept.weighted + guess * weights, weights)))
