"""How far could an unmeasured confounder move an average effect? The bound of Chernozhukov et al., as in DoubleML.

The confounder explains the share `c_y` of the outcome's residual variance, and the share `c_d` of the mean square of
the inverse-probability weights. `rho` is the correlation between its two parts; 1 is the worst case.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, Covariance, PerRow
from drcate.core.sampling import SamplingDesign

ALMOST_ONE = 1 - 1e-9
LEAST_OF_MODELLED = 0.8  # of the mean of 1 / (e (1 - e)). DoubleML's estimate is too small under wild propensities


def strength(c_y: Array | float, c_d: Array | float, rho: float) -> Array:
    return abs(rho) * np.sqrt(c_y * c_d / (1 - np.asarray(c_d)))


@dataclass(frozen=True)
class BiasBound:
    """An effect, and how much bias its nuisance models leave possible."""

    effect: float
    sigma2: float  # the mean squared residual of the outcome
    nu2: float  # the mean square of the weights
    covariance: Covariance  # of the effect and of sqrt(sigma2 * nu2)
    modelled_nu2: float = math.nan  # from the propensities alone. It is steadier, so two fits are compared by it

    def bounds(self, of_strength: Array | float, multiplier: float = 0.0) -> tuple[Array, Array]:
        """Lower and upper, each moved outward by `multiplier` of its own SEs."""
        bias = of_strength * np.sqrt(self.sigma2 * self.nu2)
        lower, upper = (bias + multiplier * self.stderr(side * of_strength) for side in (-1, 1))
        return self.effect - lower, self.effect + upper

    def stderr(self, signed_strength: Array | float) -> Array:
        (of_effect, between), (_, of_bias) = self.covariance
        return np.sqrt(np.maximum(0, of_effect + 2 * signed_strength * between + signed_strength**2 * of_bias))

    def robustness_value(self, rho: float, multiplier: float = 0.0) -> float:
        """The least c_y = c_d at which the bounds hold 0."""
        from scipy.optimize import brentq

        def margin(share: float) -> float:
            lower, upper = self.bounds(strength(share, share, rho), multiplier)
            return float(max(lower, -upper))

        if margin(0) <= 0 or margin(ALMOST_ONE) > 0:
            return float(margin(0) > 0)
        return float(brentq(margin, 0, ALMOST_ONE))


class ScoreParts(NamedTuple):
    """Of one column, at each row. All but the scores should be held out."""

    scores: PerRow
    residual: PerRow
    representer: PerRow
    representer_square: PerRow
    least_nu2: float


def bound_bias(effect: float, stderr: float, parts: ScoreParts, members: PerRow, design: SamplingDesign) -> BiasBound:
    """`members` marks the rows of the group whose effect this is."""
    scores, residual, alpha, contrast_of_alpha, least_nu2 = parts
    share, of_nu2 = design.shares(members), 2 * contrast_of_alpha - alpha**2
    modelled = float(share @ contrast_of_alpha)
    # That debiased form is too small by the weights' squared error, which wild propensities make large.
    if share @ of_nu2 < (least := max(least_nu2, LEAST_OF_MODELLED * modelled)):
        of_nu2 = contrast_of_alpha * least / modelled
    sigma2, nu2 = float(share @ residual**2), float(share @ of_nu2)
    of_bias = (nu2 * (residual**2 - sigma2) + sigma2 * (of_nu2 - nu2)) / (2 * math.sqrt(sigma2 * nu2) or 1)
    covariance = design.covariance_of_totals(share[:, None] * np.column_stack([scores - share @ scores, of_bias]))
    covariance[0, 0] = stderr**2  # which has the posterior term too
    return BiasBound(effect, sigma2, nu2, covariance, modelled)


def equal_strength(full: BiasBound, without: BiasBound) -> tuple[float, float]:
    """The c_y and c_d of a confounder that is as strong as the covariates which `without` lacks."""
    c_y, c_d = np.clip([without.sigma2 / (full.sigma2 or 1) - 1, full.modelled_nu2 / without.modelled_nu2 - 1], 0, 1)
    return float(c_y), float(c_d)
