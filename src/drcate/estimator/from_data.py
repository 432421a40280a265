"""A whole fit, from a user's columns. It stands apart from the learner, as scikit-learn takes a second to import."""

from typing import Any

from tqdm import tqdm

from drcate.core.defaults import DRAWS, Kind
from drcate.core.errors import DrcateError
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.fitted import Fitted
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.fitted_models import FittedModels
from drcate.estimator.fitting.settings import FitSettings, check_size, threads_for
from drcate.estimator.fitting.sources import DrawSource
from drcate.estimator.kinds.arms import FittedArms
from drcate.estimator.kinds.choosing import fitted_of, make_recipe
from drcate.estimator.kinds.doses import FittedDose
from drcate.estimator.reporting.cautions import naming_rare_categories
from drcate.estimator.reporting.summary import FitSummary
from drcate.estimator.results import FitResult
from drcate.inputs.data import NO_FILE, Data, FileRemarks, prepare
from drcate.inputs.follow_up import NOT_CENSORED, FollowUpColumns
from drcate.inputs.sampling import DesignColumns
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role

RESULTS: dict[type[Fitted], type[FitResult]] = {FittedArms: ArmEffects, FittedDose: DoseEffects}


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
    follow_up: FollowUpColumns = NOT_CENSORED,
) -> tuple[Any, dict[Role, NuisanceModel]]:
    """Returns the result, and the models that made it. Its warnings are in its summary, and are not raised."""
    if design.propensity is None and X is None:
        raise DrcateError("X is None, but the fit needs at least one covariate. Give some, or a known propensity.")
    if design.propensity is not None and propensity_model != "auto":
        raise DrcateError("The propensity is known, so it takes no propensity_model. Leave one of them out.")
    data = prepare(y, t, X, V, treated, "X", design, settings.missing == "keep", kind, remarks, follow_up)
    sample = data.sample
    if not sample.x.shape[1] and design.propensity is None:
        raise DrcateError("There is no covariate that varies. Give at least one, or a known propensity.")
    check_size(sample)
    with threads_for(len(sample), settings.n_jobs):
        recipe = make_recipe(data, settings, {"propensity": propensity_model, "outcome": outcome_model})

    most = len(recipe.folds(sample)) * (settings.draws or DRAWS)
    progress = tqdm(desc="Fitting", total=most, unit="draw", leave=False, disable=None)
    with progress, threads_for(len(sample), settings.n_jobs):
        source = FittedModels(recipe, sample, on_draws=progress.update)
        return result_from(data, recipe, source), source.models


def result_from(data: Data, recipe: FitRecipe, source: DrawSource) -> Any:
    with naming_rare_categories(data):
        fit, diagnostics = assemble_fit(data.sample, recipe, source, data.encoder.names)
    fitted = fitted_of(data, fit, recipe)
    return as_result(fitted, fitted.summarise(source.describe(), diagnostics))


def as_result(fitted: Fitted, summary: FitSummary) -> FitResult:
    return RESULTS.get(type(fitted), Effects)(fitted, summary)
