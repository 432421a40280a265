"""A whole fit, from a user's columns. It stands apart from the learner, as scikit-learn takes a second to import."""

from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from drcate.core.errors import DrcateError, listing
from drcate.core.folds import Fold
from drcate.estimator.arguments import Arguments
from drcate.estimator.doubts import naming_rare_categories
from drcate.estimator.effects import Effects
from drcate.estimator.fitting import fit_on_basis, folds_of, with_flexible_effect
from drcate.estimator.nuisances import ROLES, FitRecipe, Nuisances
from drcate.estimator.resources import check_size, threads_for
from drcate.estimator.summary import summarise
from drcate.inference.treatments.binary import Draws
from drcate.inputs.data import prepare
from drcate.inputs.study_design import GivenDesign
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role


def fit_effects(
    y: Any,
    t: Any,
    X: Any,
    V: Any,
    treated: Any,
    design: GivenDesign,
    outcome_model: str | NuisanceModel,
    propensity_model: str | NuisanceModel,
    given: Arguments,
) -> tuple[Effects, dict[Role, NuisanceModel]]:
    """The result, and the models that made it. Its warnings are in its summary, and are not raised."""
    if design.propensity is None and X is None:
        raise DrcateError("X is None, but the fit needs at least one covariate. Give some, or a known propensity.")
    if design.propensity is not None and propensity_model != "auto":
        raise DrcateError("The propensity is known, so it takes no propensity_model. Leave one of them out.")
    data = prepare(y, t, X, V, treated, design=design, keep_missing=given.missing == "keep")
    sample = data.sample
    if not sample.x.shape[1] and design.propensity is None:
        raise DrcateError("There is no covariate that varies. Give at least one, or a known propensity.")
    check_size(sample)
    recipe = FitRecipe({"propensity": propensity_model, "outcome": outcome_model}, given, data.variables)
    nuisances = Nuisances(recipe, sample)
    if nuisances.ranked:
        names = listing(data.covariate_names[j] for j in nuisances.ranked)
        data.notes.append(f"These have long tails, so the linear models see their ranks too: {names}.")

    def draws_for(fold: Fold) -> Iterator[Draws]:
        for draws in nuisances.draws_for(fold):
            yield draws
            progress.update(len(draws.m0))

    total = len(folds_of(sample, given)) * given.draws
    progress = tqdm(desc="Fitting", total=total, unit="draw", leave=False, disable=None)
    with progress, threads_for(len(sample), given.n_jobs), naming_rare_categories(data):
        fit = fit_on_basis(sample, data.encoder.names, given, draws_for, given.draws, nuisances.is_cautious)
    diagnostics = nuisances.diagnostics
    if given.basis == "flexible":
        fit, of_effect = with_flexible_effect(fit, sample, nuisances.surface)
        diagnostics = diagnostics | of_effect
    described = {str(role): nuisances.describe(role) for role in ROLES}
    summary = summarise(data, fit, given.weighting, given.clip, given.draws, described, diagnostics)
    return Effects(data, fit, summary, recipe), nuisances.models
