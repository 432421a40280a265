"""A treatment that is 0 or 1. It has one column, the paper's: the treated arm less the control."""

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.errors import DrcateError
from drcate.inference.scores import NuisanceDraws, PseudoOutcomes
from drcate.inference.treatments.treatment import Comparison, Target

CONTROL, TREATED = 0, 1
LEAST_CHANCE = 1e-12

# `odds` are those against the row's own arm, and a residual is that of its own arm's mean.
ARM_PARTS = (
    "m0",
    "m1",
    "odds",
    "overlap",
    "inverse residual",
    "odds residual",
    "overlap residual",
    "overlap m0",
    "overlap m1",
)


class TwoArms(Comparison):
    """The propensity is the chance of the treated arm. The outcome's arms are the control and the treated."""

    kind = "two arms"
    contrasts = np.array([[-1.0, 1.0]])
    propensities = 1
    arm_parts = ARM_PARTS

    def scores(self, y: PerRow, t: PerRow, draws: NuisanceDraws) -> PseudoOutcomes:
        from drcate.inference.treatments.fused import fill_pseudo_outcomes  # numba is slow to import

        scores = np.empty(draws.propensity.shape)
        if fill_pseudo_outcomes(scores[0], *_as_compiled(y, t, draws), float(self.clip)):
            raise DrcateError(
                "A draw gives a row no chance of the treatment it had, so its pseudo-outcome is infinite. "
                "Set clip above 0, or use overlap weighting."
            )
        return PseudoOutcomes(scores)

    def allows(self, t: PerRow) -> bool:
        return np.array_equal(np.unique(t), [CONTROL, TREATED])

    def residual(self, y: PerRow, t: PerRow, outcome: Array) -> Array:
        return y - np.where(t == TREATED, outcome[TREATED], outcome[CONTROL])

    def representer(self, t: PerRow, propensity: Array) -> Array:
        own_chance = np.where(t == TREATED, propensity, 1 - propensity)
        return (2 * t - 1) / own_chance.clip(self.clip, 1 - self.clip)

    def overlap_weights(self, propensity: Array) -> Array:
        return propensity[0] * (1 - propensity[0])

    def overlap_representer(self, t: PerRow, propensity: Array) -> Array:
        return t - propensity

    def times_clipped(self, propensity: Array) -> PerRow:
        (e,) = propensity
        if self.clip <= e.min() and e.max() <= 1 - self.clip:  # the usual case, at a third of the cost
            return np.zeros(e.shape[-1])
        return ((e < self.clip) | (e > 1 - self.clip)).sum(axis=0)

    def add_arm_parts(self, sums: Matrix, y: PerRow, t: PerRow, draws: NuisanceDraws) -> None:
        from drcate.inference.treatments.fused import add_arm_sums  # numba is slow to import

        if sums.shape != (len(ARM_PARTS), len(y)):
            raise ValueError(f"sums has the shape {sums.shape}, for {len(y)} rows")
        add_arm_sums(sums, *_as_compiled(y, t, draws), max(float(self.clip), LEAST_CHANCE))

    def mean_outcome(self, parts: Matrix) -> Matrix:
        return parts[:2]

    def arm_ratios(self, y: PerRow, t: PerRow, parts: Matrix, target: Target, arm: int) -> list[tuple[Array, Array]]:
        named = dict(zip(ARM_PARTS, parts, strict=True))
        model, is_in = named[f"m{arm}"], 1.0 * (t == arm)
        if target == "all":
            return [(model + is_in * named["inverse residual"], np.ones(len(t)))]
        if target == "overlap":
            return [(named[f"overlap m{arm}"] + is_in * named["overlap residual"], named["overlap"])]
        if not self.extrapolates(target, arm):
            return [(is_in * y, is_in)]
        return [((1 - is_in) * model, 1 - is_in), (is_in * named["odds residual"], is_in * named["odds"])]

    def extrapolates(self, target: Target, arm: int) -> bool:
        return target not in ("overlap", ("control", "treated")[arm])

    def sides(self, t: PerRow) -> PerRow:
        return t

    def chance(self, propensity: Array) -> PerRow:
        return propensity[0]

    def arm_chances(self, propensity: Array) -> Matrix:
        return np.column_stack([1 - propensity[0], propensity[0]])

    def bounded(self, propensity: Array) -> Array:
        least = max(self.clip, LEAST_CHANCE)
        return propensity.clip(least, 1 - least)

    def representer_contrast(self, t: PerRow, propensity: Array) -> Array:
        control, treated = (self.representer(np.full(1, arm), propensity) for arm in (CONTROL, TREATED))
        return treated - control

    def treatment_residual(self, t: PerRow, propensity: Array) -> Array:
        return t - propensity


def _as_compiled(y: PerRow, t: PerRow, draws: NuisanceDraws) -> tuple[Array, Array, Array, Array, Array]:
    """y, t, e, m0 and m1, in the one layout that the compiled loops take. Those check no index, so this does."""
    shape = len(draws), len(y)
    if (t.shape, draws.propensity.shape, draws.outcome.shape) != (y.shape, (1, *shape), (2, *shape)):
        raise ValueError(f"The draws have the shapes {draws.propensity.shape} and {draws.outcome.shape}, not {shape}")
    y, t, e, m0, m1 = (np.require(array, np.float64, ("C", "W")) for array in (y, t, *draws.propensity, *draws.outcome))
    return y, t, e, m0, m1
