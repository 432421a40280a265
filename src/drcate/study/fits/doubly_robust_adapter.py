"""The paper's estimator, and the versions of it that the extensions take apart."""

from collections.abc import Iterator
from dataclasses import replace

from drcate.core.folds import Fold
from drcate.core.sampling import INDEPENDENT
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.effect_basis import FixedBasis
from drcate.estimator.fitting.sources import GivenDraws
from drcate.inference.draws import NuisanceDraws
from drcate.inference.treatments.arms import TwoArms
from drcate.study.fits.assembled import estimate_of, settings_of
from drcate.study.fits.methods import Method
from drcate.study.fits.posteriors import posterior_draws
from drcate.study.fits.trial import Estimate, Trial


def fit(trial: Trial, method: Method) -> Estimate:
    posteriors = {(fit.role, fit.fold): posterior_draws(trial, fit) for fit in method.nuisance_fits()}

    def batches_of(fold: Fold) -> Iterator[NuisanceDraws]:
        rows = len(trial.sample.y[fold.test])
        draws = NuisanceDraws({role: posteriors[role, fold.name].values[:, :, -rows:] for role, _ in posteriors})
        yield draws.map(lambda values: values.mean(axis=1, keepdims=True)) if method.settings.plug_in else draws

    settings = settings_of(trial, method)
    assert settings.basis != "flexible", "the config refuses it for these methods"
    # Not by `make_recipe`, whose imports would put the library's samplers into the keys of the paper's methods.
    recipe = FitRecipe(settings, TwoArms(method.settings.clip), FixedBasis(settings.basis, settings.spline_df))
    diagnostics = {f"{role}, {fold}": draws.diagnostics for (role, fold), draws in posteriors.items()}
    sample = replace(trial.sample, design=INDEPENDENT)  # the paper's estimator takes the rows as independent
    result, _ = assemble_fit(sample, recipe, GivenDraws(method.settings.draws, batches_of), keep_draws=False)
    if method.settings.variance == "bootstrap":
        cate = replace(result.cate, posterior_covariance=0 * result.cate.posterior_covariance)
        ate = replace(result.ate, posterior_covariance=0 * result.ate.posterior_covariance)
        result = replace(result, cate=cate, ate=ate)
    p_value = recipe.basis.heterogeneity_test(result).p_value
    return replace(estimate_of(trial, result, trial.at.v, p_value), diagnostics=diagnostics)
