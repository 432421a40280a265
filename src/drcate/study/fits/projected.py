"""The estimate of a method that projects on a basis."""

from typing import TYPE_CHECKING

import numpy as np

from drcate.inference.projection import Projection
from drcate.inference.stages.basis import Basis
from drcate.study.fits.trial import BAND_LEVELS, Estimate, Trial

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
        heterogeneity_p=cate.heterogeneity_test().p_value if trial.at.v.size else np.nan,
        diagnostics=diagnostics,
    ).with_bands(cate.band_multipliers(regressors[: trial.locations or None], 1 - BAND_LEVELS))
