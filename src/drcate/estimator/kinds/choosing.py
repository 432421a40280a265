"""From what the user stated, or a saved fit records, to the values that a fit is made of."""

from drcate.core.errors import DrcateError
from drcate.estimator.fitted import Fitted
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.automatic import is_widened
from drcate.estimator.fitting.complier_basis import ComplierBasis
from drcate.estimator.fitting.effect_basis import EffectBasis, FixedBasis
from drcate.estimator.fitting.flexible_basis import FlexibleBasis
from drcate.estimator.fitting.outcomes import outcome_of
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.kinds.arms import FittedArms, FittedPair
from drcate.estimator.kinds.compliers import FittedCompliers
from drcate.estimator.kinds.doses import FittedDose
from drcate.inference.compliers import ComplierFit
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.score import WEIGHTINGS, Outcome
from drcate.inputs.data import Data
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role


def make_recipe(
    data: Data,
    settings: FitSettings,
    models: dict[Role, str | NuisanceModel] | None = None,
    outcome: Outcome | None = None,
) -> FitRecipe:
    """A saved fit gives its `outcome`, which would otherwise be learnt again."""
    if data.follow_up and not (outcome or is_widened(models)):
        raise DrcateError(
            "Only the default outcome model takes censored times. Leave out outcome_model (--outcome-model)."
        )
    clip = data.treatment.usual_clip(data.sample, is_widened(models)) if settings.clip is None else settings.clip
    settings = settings.model_copy(update={"clip": clip})
    treatment = data.treatment.for_scores(data.sample, clip, WEIGHTINGS[settings.weighting])
    basis: EffectBasis
    if settings.basis != "flexible":
        basis = FixedBasis(settings.basis, settings.spline_df)
    else:  # with no modifiers, every basis is only an intercept
        flexible = ComplierBasis() if data.uptake else FlexibleBasis()
        basis = flexible if data.sample.v.shape[1] else FixedBasis("linear", settings.spline_df)
    outcome = outcome or outcome_of(data.sample, data.follow_up and data.follow_up.horizon, clip, settings.seed)
    return FitRecipe(settings, treatment, basis, models, outcome)


def fitted_of(data: Data, fit: DoublyRobustFit, recipe: FitRecipe) -> Fitted:
    if isinstance(fit, ComplierFit):
        return FittedCompliers(data, fit, recipe, data.treatment.arms)
    if data.treatment.kind == "two arms":
        return FittedPair(data, fit, recipe, data.treatment.arms)
    return (FittedDose if data.treatment.kind == "dose" else FittedArms)(data, fit, recipe)
