"""The summary's names from before the weighting was a value."""

from drcate.core import defaults
from drcate.estimator.fitting.fixed_basis import FixedBasis
from drcate.estimator.fitting.flexible_basis import FlexibleBasis
from drcate.estimator.reporting.summarising import build_summary
from drcate.estimator.reporting.summary import Summary
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.weighting import WEIGHTINGS
from drcate.inputs.data import Data
from drcate.nuisance.diagnostics import Diagnostics

ESTIMANDS = {name: f"{own.average_in_words} {own.projection_in_words}" for name, own in WEIGHTINGS.items()}
POOR_SHARE = {name: own.poor_share for name, own in WEIGHTINGS.items()}


def summarise(
    data: Data,
    fit: DoublyRobustFit,
    weighting: defaults.WeightingName,
    clip: float,
    draws: int,
    models: dict[str, str],
    diagnostics: dict[str, Diagnostics],
) -> Summary:
    """The fit itself knows its weighting, its clip and its number of draws."""
    basis = FlexibleBasis() if fit.flexible else FixedBasis(defaults.BASIS, defaults.SPLINE_DF)
    return build_summary(data, fit, basis, models, diagnostics)
