"""Runs the checks on a fit, and gathers what they find."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from drcate.checks.overlap import balance_table, measure_overlap
from drcate.checks.unadjusted import compare_arms
from drcate.core.defaults import ALPHA
from drcate.core.errors import DrcateWarning
from drcate.core.threads import together
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.estimator.reporting import cautions
from drcate.estimator.reporting.intervals import coefficient_table
from drcate.estimator.reporting.summary import Summary
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import multiplier
from drcate.inputs.data import Data
from drcate.nuisance.diagnostics import Diagnostics


def build_summary(
    data: Data, fit: DoublyRobustFit, basis: EffectBasis, models: dict[str, str], diagnostics: dict[str, Diagnostics]
) -> Summary:
    sample, design, weighting = fit.sample, fit.sample.design, fit.weighting
    (weights,) = np.abs(weighting.representer(fit.treatment, sample.t, fit.scores.propensity))
    clip = fit.treatment.clip if weighting.needs_overlap and not data.has_dose else 0.0
    overlap = measure_overlap(fit.sides, fit.chance, weights, fit.scores.clipped, clip, design)
    balance = balance_table(sample.x, data.covariate_names, fit.sides, weights, design)
    slow_checks: list[Callable[[], Any]] = [
        partial(basis.lack_of_fit, fit),
        partial(basis.heterogeneity_test, fit),
        partial(cautions.about_values, data),
    ]
    (misfit, heterogeneity, about_values), coefficients = together(slow_checks), coefficient_table(fit, ALPHA)
    (ate, ate_se), wide = fit.average, multiplier(ALPHA, design.df)
    outcome = data.outcome_in_words + ("" if data.event is None else " (a risk difference)")
    compared = (
        f"one more unit of {data.treatment}"
        if data.is_slope
        else f"{data.treatment} = {data.treated}, against {data.control},"
    )
    arms = None if data.has_dose else compare_arms(sample.y, fit.sides, data.event is not None, design)
    notes = list(data.notes)
    if redrawn := fit.cate.redrawn_resamples:
        notes.append(f"{redrawn} bootstrap resamples lacked a rare category, and were redrawn.")
    return Summary(
        n=len(sample),
        n_treated=design.count(fit.sides == 1),
        contrast=f"Effect of {compared} on {outcome}",
        weighting=weighting.name,
        estimand=data.estimand(f"{weighting.average_in_words} {basis.in_words(fit)}"),
        models=models,
        draws=fit.scores.draws,
        ate=ate,
        ate_se=ate_se,
        ate_lower=ate - wide * ate_se,
        ate_upper=ate + wide * ate_se,
        ate_variance_bootstrap=fit.ate.bootstrap_covariance.item(),
        ate_variance_posterior=fit.ate.posterior_covariance.item(),
        redrawn_resamples=redrawn,
        heterogeneity=heterogeneity,
        coefficients=coefficients if basis.has_coefficients else coefficients.iloc[:0],
        overlap=overlap,
        balance=balance,
        diagnostics=diagnostics,
        notes=notes,
        warnings=[
            *about_values,
            *cautions.about_overlap(fit, overlap),
            *cautions.about_identification(fit),
            *([] if data.has_dose else cautions.about_balance(fit, balance, overlap)),  # the whole curve has its own
            *cautions.about_groupings(fit),
            *cautions.about_events(data, arms),
            *cautions.about_clusters(fit),
            *cautions.about_basis(misfit),
            *cautions.about_risks(data, fit),
            *cautions.about_mixing(diagnostics),
            *data.warnings,
            *(cautions.about_categories(data, fit) if basis.has_coefficients else []),
        ],
        lack_of_fit=misfit,
        ate_variance_unidentified=float(np.sum(fit.ate.unidentified_covariance)),
        design=design.in_numbers() or None,
        missing=(data.covariates and data.covariates.gaps.counts) or None,
        unadjusted=arms,
    )


def raise_warnings(summary: Summary) -> None:
    """They point at the line that asked for the fit."""
    for message in summary.warnings:
        warnings.warn(message, DrcateWarning, stacklevel=3)
