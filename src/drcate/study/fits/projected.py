"""The estimate of a method that projects on a basis."""

from typing import TYPE_CHECKING

import numpy as np

from drcate.core.defaults import ALPHA
from drcate.inference.projection import Projection
from drcate.inference.stages.basis import Basis
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.nuisance.diagnostics import Diagnostics
    from drcate.study.fits.method_settings import MethodSettings


def basis_of(trial: Trial, settings: "MethodSettings") -> Basis:
    assert settings.basis != "flexible", "the config refuses it for these methods"
    return Basis(trial.sample.v, settings.basis, settings.spline_df)


def projected(
    trial: Trial, basis: Basis, cate: Projection, ate: Projection, diagnostics: dict[str, "Diagnostics"]
) -> Estimate:
    regressors = basis(trial.at.v)
    return Estimate(
        effect=cate.effect(regressors),
        stderr=cate.stderr(regressors),
        ate=float(ate.coefficients[0]),
        ate_stderr=float(np.sqrt(ate.covariance[0, 0])),
        band_multiplier=cate.band_multiplier(regressors[: trial.locations or None], ALPHA),
        heterogeneity_p=cate.heterogeneity_test().p_value,
        diagnostics=diagnostics,
    )
