"""The library's fit of several arms or of a dose, to a trial."""

import warnings
from typing import TYPE_CHECKING, Any

from drcate.core.errors import DrcateWarning
from drcate.estimator.fitting.fitted_models import ROLES
from drcate.estimator.fitting.recipes import make_recipe
from drcate.estimator.from_data import many_effects_of
from drcate.inputs.data import prepare
from drcate.inputs.sampling import ByArm, DesignColumns
from drcate.inputs.treatments import Kind
from drcate.study.fits.assembled import settings_of
from drcate.study.fits.library_adapter import shared_models
from drcate.study.fits.trial import Trial

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def fitted(trial: Trial, method: "Method", kind: Kind) -> Any:
    """Its warnings are raised, and so are stored with the replicate."""
    sample, settings = trial.sample, settings_of(trial, method)
    known = None if sample.propensity is None else ByArm({str(k): own for k, own in enumerate(sample.propensity.T)})
    design = DesignColumns(sample.design.weights, sample.design.clusters, sample.design.strata, known)
    data = prepare(sample.y, sample.t, sample.x, sample.v, None, design=design, kind=kind)
    models = {role: getattr(method.settings, f"{role}_model") for role in ROLES}
    recipe = make_recipe(data.sample, settings, models, data.variables)
    result = many_effects_of(data, recipe, shared_models(trial, recipe, data.sample, settings.clip))
    for message in result.summary().warnings:
        warnings.warn(message.partition(":")[0], DrcateWarning, stacklevel=1)
    return result
