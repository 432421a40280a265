"""A whole fit, from a user's columns. It stands apart from the learner, as scikit-learn takes a second to import."""

from typing import Any

from tqdm import tqdm

from drcate.core.defaults import DRAWS
from drcate.core.errors import DrcateError, listing
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.fitted_models import FittedModels
from drcate.estimator.fitting.recipes import make_recipe
from drcate.estimator.fitting.resources import check_size, threads_for
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.fitting.sources import DrawSource
from drcate.estimator.questions.arms import arms_overview
from drcate.estimator.questions.doses import dose_overview
from drcate.estimator.reporting.cautions import naming_rare_categories
from drcate.estimator.reporting.summarising import build_summary
from drcate.inputs.data import NO_FILE, Data, FileRemarks, prepare
from drcate.inputs.frames import as_series
from drcate.inputs.sampling import ByArm, DesignColumns
from drcate.inputs.treatments import Kind, chances_by_arm
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role

AnyEffects = Effects | ArmEffects | DoseEffects


def fit_effects(
    y: Any,
    t: Any,
    X: Any,
    V: Any,
    treated: Any,
    design: DesignColumns,
    outcome_model: str | NuisanceModel,
    propensity_model: str | NuisanceModel,
    settings: FitSettings,
    kind: Kind = "two arms",
    remarks: FileRemarks = NO_FILE,
) -> tuple[AnyEffects, dict[Role, NuisanceModel]]:
    """The result, and the models that made it. Its warnings are in its summary, and are not raised."""
    if kind == "dose" and design.propensity is not None:
        raise DrcateError(
            "A dose takes no known propensity. Leave it out: its density is modelled from the covariates."
        )
    if kind == "several arms" and design.propensity is not None:
        design = design._replace(propensity=ByArm(chances_by_arm(design.propensity, as_series(t, "t"))))
    if design.propensity is None and X is None:
        raise DrcateError("X is None, but the fit needs at least one covariate. Give some, or a known propensity.")
    if design.propensity is not None and propensity_model != "auto":
        raise DrcateError("The propensity is known, so it takes no propensity_model. Leave one of them out.")
    data = prepare(y, t, X, V, treated, "X", design, settings.missing == "keep", kind, remarks)
    sample = data.sample
    if not sample.x.shape[1] and design.propensity is None:
        raise DrcateError("There is no covariate that varies. Give at least one, or a known propensity.")
    check_size(sample)
    recipe = make_recipe(sample, settings, {"propensity": propensity_model, "outcome": outcome_model}, data.variables)

    most = len(recipe.folds(sample)) * (settings.draws or DRAWS)
    progress = tqdm(desc="Fitting", total=most, unit="draw", leave=False, disable=None)
    with progress, threads_for(len(sample), settings.n_jobs):
        source = FittedModels(recipe, sample, on_draws=progress.update)
        if source.ranked:
            names = listing(data.covariate_names[j] for j in source.ranked)
            data.notes.append(f"These have long tails, so the linear models see their ranks too: {names}.")
        return (effects_of if kind == "two arms" else many_effects_of)(data, recipe, source), source.models


def effects_of(data: Data, recipe: FitRecipe, source: DrawSource) -> Effects:
    with naming_rare_categories(data):
        fit, diagnostics = assemble_fit(data.sample, recipe, source, data.encoder.names)
    return Effects(data, fit, build_summary(data, fit, recipe.basis, source.describe(), diagnostics), recipe)


def many_effects_of(data: Data, recipe: FitRecipe, source: DrawSource) -> ArmEffects | DoseEffects:
    with naming_rare_categories(data):
        fit, diagnostics = assemble_fit(data.sample, recipe, source, data.encoder.names)
    if data.has_dose:
        return DoseEffects(data, fit, dose_overview(data, fit, source.describe(), diagnostics), recipe)
    return ArmEffects(data, fit, arms_overview(data, fit, source.describe(), diagnostics), recipe)
