"""How the terms and the forests enter each arm of the model.

A part of the model is a function of x times a multiplier for each arm. The first part is the baseline.
"""

from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import ArmIndicators, Coding
from drcate.core.doses import DoseBasis

Arms = tuple[float, ...]  # a multiplier for each
BASELINE, EFFECT, CONTROLS, TREATED = (1.0, 1.0), (-0.5, 0.5), (1.0, 0.0), (0.0, 1.0)
FORESTS_AT_ONCE = 4  # the sampler is compiled anew for each number of forests, so they come in fours


@dataclass(frozen=True)
class ArmStructure:
    coding: Coding
    parts: tuple[Arms, ...]  # each has sparse terms of its own
    forests: tuple[Arms, ...]
    indexed: tuple[Arms, ...]  # where a single index may go: the baseline, and arms that may each have their own
    plain: tuple[Arms, ...] = ()  # each is a term that does not depend on x

    @property
    def has_effect(self) -> bool:
        return len(self.parts) > 1

    @property
    def forest_arms(self) -> Matrix:
        """With rows of 0 for the forests that only fill the last four."""
        spare = np.zeros((-len(self.forests) % FORESTS_AT_ONCE, len(self.parts[0])))
        return np.vstack([self.forests, spare]).astype(np.float32)

    def multipliers(self, t: PerRow, arms: Arms | Array) -> Array:
        """At each row. `arms` may have further axes after its first."""
        return self.coding(t) @ np.asarray(arms)


_OF_TWO_ARMS = (BASELINE, (-1.0, 1.0), CONTROLS, TREATED)
NO_ARMS = ArmStructure(ArmIndicators(2), (BASELINE,), _OF_TWO_ARMS, (BASELINE,))
TWO_ARMS = ArmStructure(ArmIndicators(2), (BASELINE, EFFECT), _OF_TWO_ARMS, (BASELINE, CONTROLS, TREATED))


def structure_of(coding: Coding | None, t: PerRow, y: PerRow, x: Matrix) -> ArmStructure:
    if coding is None:
        return TWO_ARMS
    baseline, each = tuple(coding.constant), tuple(map(tuple, np.eye(len(coding.constant))))
    if not isinstance(coding, DoseBasis):
        return ArmStructure(coding, (baseline, *each), (baseline, *each), (baseline, *each))
    # An effect often varies by scaling the whole curve, so its rough shape is a part too.
    line, shape = _halved(each[1]), _halved(_rough_curve(coding, t, y, x))
    parts = dict.fromkeys([baseline, *map(_halved, each[1 : coding.unsmoothed + 1]), shape])
    return ArmStructure(coding, tuple(parts), tuple(dict.fromkeys([baseline, line, shape])), (baseline,), each[1:])


def _rough_curve(basis: DoseBasis, t: PerRow, y: PerRow, x: Matrix) -> Array:
    """Its coefficients in a linear regression, each shrunk by its noise, without the constant and with the norm 1."""
    functions = basis(t)
    regressors = np.hstack([functions, (x - x.mean(axis=0)) / x.std(axis=0).clip(min=1e-300)])
    regressors = regressors if 3 * regressors.shape[1] < len(t) else functions
    coefficients = np.linalg.lstsq(regressors, y)[0]
    curve, noise = (
        coefficients[: functions.shape[1]] * (1 - basis.constant),
        np.var(y - regressors @ coefficients) / len(t),
    )
    curve *= np.clip(1 - 2 * noise / np.maximum(curve**2, 1e-300), 0, 1)
    return curve / np.linalg.norm(curve) if curve.any() else np.eye(len(curve))[1]


def _halved(arms: Arms | Array) -> Arms:
    """An sd of a half is that of two arms' effect, so the same priors serve."""
    return tuple(np.round(arms, 6) / 2)
