"""Do the strata or the clusters confound? Naming them in the design changes the SEs, but adjusts for nothing."""

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.inference.doubly_robust import DoublyRobustFit

SURPRISING = 3.3  # SEs
LEAST_WITHIN = 0.1  # the share of the treatment's variance that must lie within the groups


def confounding_groupings(fit: DoublyRobustFit) -> dict[str, float]:
    """Returns those that do by Hausman's test, with how far comparing the arms within them would move the effect."""
    sample, design, treatment = fit.sample, fit.sample.design, fit.treatment
    if treatment.is_known or not design.groupings():
        return {}
    weights = design.row_weights(len(sample))
    (of_t,) = treatment.treatment_residual(sample.t, fit.scores.propensity)
    of_y = fit.residual

    def within(values: PerRow, groups: Array) -> PerRow:
        return values - (np.bincount(groups, weights * values) / np.bincount(groups, weights))[groups]

    def slope(x: PerRow, y: PerRow) -> tuple[float, PerRow]:
        """Returns the slope, and each row's influence on it."""
        solver = weights * x / (weights @ x**2)
        return float(solver @ y), solver * (y - solver @ y * x)

    found = {}
    for name, groups in design.groupings().items():
        is_by_outcome = within(sample.y, groups).var() < 1e-9 * sample.y.var()
        if is_by_outcome or within(sample.t, groups).var() < LEAST_WITHIN * sample.t.var():
            continue
        (overall, of_overall), (inside, of_inside) = (
            slope(of_t, of_y),
            slope(within(of_t, groups), within(of_y, groups)),
        )
        stderr = np.sqrt(design.covariance_of_totals((of_inside - of_overall)[:, None]).item())
        if abs(inside - overall) > max(SURPRISING * stderr, fit.average[1]):
            found[name] = inside - overall
    return found
