"""The library's own learners, for any treatment: the code that a user runs, from the checks on the data onwards."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from drcate.core.errors import DrcateError, DrcateWarning, collected_warnings
from drcate.core.folds import Fold
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.automatic import MANY_ROWS
from drcate.estimator.fitting.fitted_models import ROLES, FittedModels
from drcate.estimator.from_data import result_from
from drcate.estimator.kinds.choosing import make_recipe
from drcate.inference.doubly_robust import IsPrecise
from drcate.inference.draws import NuisanceDraws
from drcate.inference.projection import multiplier, normal_multiplier
from drcate.inference.stages.basis import Basis
from drcate.inputs.data import prepare
from drcate.inputs.follow_up import FollowUpColumns
from drcate.inputs.sampling import DesignColumns
from drcate.study.fits.assembled import estimate_of, settings_of
from drcate.study.fits.library_methods import LibraryMethod
from drcate.study.fits.trial import BAND_LEVELS, Estimate, Trial


class SharedModels(FittedModels):
    """This source takes its draws at once and keeps them, for the other methods that have the same models."""

    def __init__(self, recipe: FitRecipe, sample: Sample) -> None:
        super().__init__(recipe, sample)
        self._drawn = {fold.name: list(FittedModels.batches(self, fold)) for fold in recipe.folds(sample)}

    def batches(self, fold: Fold, is_precise: IsPrecise = lambda: False) -> Iterator[NuisanceDraws]:
        return iter(self._drawn[fold.name])


def fit(trial: Trial, method: LibraryMethod) -> Estimate:
    """Returns the estimate, and raises the fit's warnings by their headings, to be stored with the replicate."""
    sample, settings = trial.sample, settings_of(trial, method)
    design = DesignColumns(sample.design.weights, sample.design.clusters, sample.design.strata, sample.propensity)
    design = design._replace(instrument=getattr(sample, "instrument", None))
    drawn = getattr(sample, "drawn", None)
    X, V = (drawn.table, drawn.modifiers) if drawn else (sample.x, sample.v)
    follow_up = FollowUpColumns(sample.event, getattr(sample, "horizon", None))
    data = prepare(sample.y, sample.t, X, V, None, "X", design, True, method.treatment, follow_up=follow_up)
    data.sample = replace(data.sample, design=sample.design)  # so that a scenario's strata keep their numbers
    models = {role: getattr(method.settings, f"{role}_model") for role in ROLES}
    recipe = make_recipe(data, settings, models)
    more_chains = len(data.sample) >= MANY_ROWS and recipe.basis.takes_surface(data.sample)
    name = "library", *models.values(), settings.draws, settings.sample_split, recipe.settings.clip, more_chains
    if settings.draws:
        result = result_from(data, recipe, trial.shared(name, lambda: SharedModels(recipe, data.sample)))
    else:  # each basis stops when it has enough
        result = result_from(data, recipe, FittedModels(recipe, data.sample))
    for message in result.summary().warnings:
        warnings.warn(message.partition(":")[0], DrcateWarning, stacklevel=1)
    with collected_warnings():  # which say that some locations lie outside the data
        estimate = ESTIMANDS[method.treatment](result, trial, method)
    return replace(estimate, diagnostics=result.summary().diagnostics)


def _effect(result: Effects, trial: Trial, method: LibraryMethod) -> Estimate:
    """Returns the effect at each point, or that of the point's group as `Effects.group_effects` does."""
    fit = result.fit_
    v = result.data_.encoder.encode_new(trial.at.v) if trial.locations else fit.sample.v
    estimate = estimate_of(trial, fit, v, result.heterogeneity_test().p_value)
    estimate = with_t_limits(estimate, fit.sample.design, method.level)
    if result.data_.uptake:
        lower, upper = result.ate_interval(1 - method.level)
        estimate = replace(estimate, ate_lower=lower, ate_upper=upper)
    if (column := method.group_column) is None:
        return estimate
    groups, at = trial.sample.x[:, [column]], trial.at.x[:, [column]]
    projection = fit.project(basis := Basis(groups), groups)
    effect, stderr = projection.moments(basis(at))
    critical = np.array([multiplier(1 - method.level, df) for df in fit.sample.design.df_in(groups[:, 0].astype(int))])
    half_width = critical[at[:, 0].astype(int)] * stderr
    estimate = replace(estimate, effect=effect, stderr=stderr, lower=effect - half_width, upper=effect + half_width)
    without_bands = replace(estimate, band_multiplier=np.nan, band_multipliers=None)
    return replace(without_bands, heterogeneity_p=projection.heterogeneity_test().p_value)


def _arms_and_policy(arms: ArmEffects, trial: Trial, method: LibraryMethod) -> Estimate:
    """Returns each point's arm against arm 0, the last arm's average, and a policy tree."""
    at: Any = trial.at
    if not np.isin([0, *at.t], trial.sample.t).all():
        raise DrcateError("An arm has no rows.")
    contrasts = {arm: arms.contrast(arm, 0) for arm in np.unique(at.t)}
    last, effect, stderr = contrasts[at.t.max()], np.empty(len(at)), np.empty(len(at))
    V = at.v if trial.locations else None
    for arm, contrast in contrasts.items():
        effect[at.t == arm], stderr[at.t == arm] = (
            ask(V)[at.t == arm] for ask in (contrast.effect, contrast.effect_stderr)
        )
    estimate = Estimate(effect, stderr, last.ate(), last.ate_stderr())
    if at.v.size:
        estimate = replace(estimate, heterogeneity_p=last.heterogeneity_test().p_value)
        policy = arms.policy_tree(method.settings.policy_depth, better="higher")
        value = policy.value(1 - method.level).loc["tree"]
        # Its interval is then the normal one of this SE.
        stderr = (value["upper"] - value["mean"]) / normal_multiplier(1 - method.level)
        estimate = replace(estimate, policy=policy.predict(V), value=value["mean"], value_stderr=stderr)
    else:
        columns = np.eye(len(contrasts) + 1)[arms.fitted_.arms.order]
        estimate = estimate.with_bands(arms.fit_.ate.band_multipliers(columns[1:] - columns[0], 1 - BAND_LEVELS))
    return with_t_limits(estimate, arms.fit_.sample.design, method.level)


def _curve(dose: DoseEffects, trial: Trial, method: LibraryMethod) -> Estimate:
    """Returns the curve at each point's dose, the average slope, and the test that the curve is flat."""
    at: Any = trial.at
    effect, stderr, fitted = np.empty(len(at)), np.empty(len(at)), dose.fitted_
    for t in np.unique(at.t):
        table = dose.curve([t], at.v[at.t == t] if at.v.size else None)
        effect[at.t == t], stderr[at.t == t] = table["mean"], table["stderr"]
    slope = fitted.average_slope().fit.average
    estimate = Estimate(effect, stderr, *slope, heterogeneity_p=dose.flatness_test().p_value)
    if not at.v.size:
        estimate = estimate.with_bands(fitted.curve.band_multipliers(fitted.basis(np.unique(at.t)), 1 - BAND_LEVELS))
    return with_t_limits(estimate, dose.fit_.sample.design, method.level)


def with_t_limits(estimate: Estimate, design: SamplingDesign, level: float) -> Estimate:
    """Adds t limits where there are clusters. Without limits of its own, an estimate gets normal ones."""
    if not design.is_clustered:
        return estimate
    effect, stderr, ate, ate_stderr = estimate.effect, estimate.stderr, estimate.ate, estimate.ate_stderr
    critical = multiplier(1 - level, design.df)
    estimate = replace(estimate, lower=effect - critical * stderr, upper=effect + critical * stderr)
    return replace(estimate, ate_lower=ate - critical * ate_stderr, ate_upper=ate + critical * ate_stderr)


# What a scenario scores, by the treatment that its config states.
ESTIMANDS: dict[str, Callable[..., Estimate]] = {"two arms": _effect, "several arms": _arms_and_policy, "dose": _curve}
