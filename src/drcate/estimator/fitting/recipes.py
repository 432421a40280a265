"""From the names in a fit's settings to the values that the fit is made of."""

from drcate.core.doses import DoseBasis
from drcate.core.errors import DrcateError
from drcate.core.sample import Sample
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.estimator.fitting.fixed_basis import FixedBasis
from drcate.estimator.fitting.flexible_basis import FlexibleBasis
from drcate.estimator.fitting.settings import FitSettings
from drcate.inference.treatments.dose import NO_OVERLAP_WEIGHTS, Dose, largest_weight
from drcate.inference.treatments.several_arms import SeveralArms
from drcate.inference.treatments.treatment import Treatment
from drcate.inference.treatments.two_arms import TwoArms
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role


def make_recipe(
    sample: Sample,
    settings: FitSettings,
    models: dict[Role, str | NuisanceModel] | None = None,
    variables: int = 0,
) -> FitRecipe:
    return FitRecipe(settings, _treatment(settings, sample), _basis(settings, sample), models, variables)


def _treatment(settings: FitSettings, sample: Sample) -> Treatment:
    is_known = sample.propensity is not None
    clip = 0.0 if is_known else settings.clip
    if isinstance(sample.coding, DoseBasis):
        if settings.weighting != "none":
            raise DrcateError(f"{NO_OVERLAP_WEIGHTS} Leave out weighting (--weighting).")
        return Dose(clip, basis=sample.coding, cap=largest_weight(len(sample), clip))
    if sample.coding:
        if clip * (count := len(sample.coding.constant)) >= 1:
            raise DrcateError(f"With {count} arms, clip must be well under 1 / {count}, and it is {clip:g}.")
        return SeveralArms(clip, is_known, count=count)
    return TwoArms(clip, is_known)


def _basis(settings: FitSettings, sample: Sample) -> EffectBasis:
    if settings.basis != "flexible":
        return FixedBasis(settings.basis, settings.spline_df)
    # With no modifiers, every basis is only an intercept.
    return FlexibleBasis() if sample.v.shape[1] else FixedBasis("linear", settings.spline_df)
