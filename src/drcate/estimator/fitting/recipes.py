"""From the names in a fit's settings to the values that the fit is made of."""

from drcate.core.sample import Sample
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.estimator.fitting.fixed_basis import FixedBasis
from drcate.estimator.fitting.flexible_basis import FlexibleBasis
from drcate.estimator.fitting.settings import FitSettings
from drcate.inference.treatments.treatment import Treatment
from drcate.inference.treatments.two_arms import TwoArms
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role

TREATMENTS: dict[str, type[Treatment]] = {treatment.kind: treatment for treatment in (TwoArms,)}


def make_recipe(
    sample: Sample,
    settings: FitSettings,
    models: dict[Role, str | NuisanceModel] | None = None,
    variables: int = 0,
    kind: str = TwoArms.kind,
) -> FitRecipe:
    is_known = sample.propensity is not None
    treatment = TREATMENTS[kind](0.0 if is_known else settings.clip, is_known)
    return FitRecipe(settings, treatment, _basis(settings, sample), models, variables)


def _basis(settings: FitSettings, sample: Sample) -> EffectBasis:
    if settings.basis != "flexible":
        return FixedBasis(settings.basis, settings.spline_df)
    # With no modifiers, every basis is only an intercept.
    return FlexibleBasis() if sample.v.shape[1] else FixedBasis("linear", settings.spline_df)
