"""A treatment with several arms, numbered from 0. Each arm's mean is a column."""

from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.coding import ArmIndicators
from drcate.inference.scores import NuisanceDraws
from drcate.inference.treatments.contrast import Contrast, ManyColumns
from drcate.inference.treatments.treatment import Target
from drcate.inference.treatments.two_arms import LEAST_CHANCE

# `odds` are those of an arm against the row's own, and a residual is that of its own arm's mean.
OF_EACH_ARM = ("m", "overlap m", "odds", "odds residual")
OF_ALL_ARMS = ("overlap", "inverse residual", "overlap residual")


@dataclass(frozen=True, eq=False, kw_only=True)
class SeveralArms(ManyColumns):
    """The propensity has each arm's chance."""

    kind = "several arms"

    count: int

    @property
    def coding(self) -> ArmIndicators:
        return ArmIndicators(self.count)

    @property
    def propensities(self) -> int:
        return self.count

    @property
    def arm_parts(self) -> tuple[str, ...]:
        return (*(f"{name} {arm}" for name in OF_EACH_ARM for arm in range(self.count)), *OF_ALL_ARMS)

    def allows(self, t: PerRow) -> bool:
        return np.array_equal(np.unique(t), np.arange(self.count))

    def between(self, pair: Matrix, bias: Matrix | None = None) -> "ArmContrast":
        return ArmContrast(self.clip, self.is_known, parent=self, pair=pair)

    def directions(self, level: Array) -> tuple[Matrix, Matrix]:
        root = np.sqrt(level)  # the noise of an arm's scores is about inversely proportional to this
        others = np.linalg.qr(root[:, None], mode="complete")[0][:, 1:]
        return others.T * root, others / root[:, None]

    def residual(self, y: PerRow, t: PerRow, outcome: Array) -> Array:
        return y - _of_own_arm(t, outcome)

    def representer(self, t: PerRow, propensity: Array) -> Array:
        return self._in_own_arm(t, 1 / self.bounded(_of_own_arm(t, propensity)))

    def overlap_weights(self, propensity: Array) -> Array:
        """The generalised overlap weights of Li and Li (2019)."""
        return 1 / np.sum(1 / propensity.clip(min=LEAST_CHANCE), axis=0)

    def overlap_representer(self, t: PerRow, propensity: Array) -> Array:
        return self._in_own_arm(t, self.overlap_weights(propensity) / _of_own_arm(t, propensity).clip(min=LEAST_CHANCE))

    def times_clipped(self, propensity: Array) -> PerRow:
        return np.sum(propensity.min(axis=0) < self.clip, axis=0)

    def add_arm_parts(self, sums: Matrix, y: PerRow, t: PerRow, draws: NuisanceDraws) -> None:
        (means, overlap_means, odds, by_odds), (overlap, by_inverse, by_overlap) = self._named(sums)
        own, residual = _of_own_arm(t, draws.propensity).clip(min=LEAST_CHANCE), self.residual(y, t, draws.outcome)
        weights, inverse = self.overlap_weights(draws.propensity), 1 / own.clip(min=self.clip)
        means += draws.outcome.sum(axis=1)
        overlap_means += np.einsum("adr,dr->ar", draws.outcome, weights)
        odds += np.einsum("adr,dr->ar", draws.propensity, inverse)
        by_odds += np.einsum("adr,dr->ar", draws.propensity, inverse * residual)
        overlap += weights.sum(axis=0)
        by_inverse += np.sum(residual / self.bounded(own), axis=0)
        by_overlap += np.sum(residual * weights / own, axis=0)

    def arm_ratios(self, y: PerRow, t: PerRow, parts: Matrix, target: Target, arm: int) -> list[tuple[Array, Array]]:
        (means, overlap_means, odds, by_odds), (overlap, by_inverse, by_overlap) = self._named(parts)
        is_in = 1.0 * (t == arm)
        if target == "all":
            return [(means[arm] + is_in * by_inverse, np.ones(len(t)))]
        if target == "overlap":
            return [(overlap_means[arm] + is_in * by_overlap, overlap)]
        if target == arm:
            return [(is_in * y, is_in)]
        is_target = 1.0 * (t == target)
        return [(is_target * means[arm], is_target), (is_in * by_odds[int(target)], is_in * odds[int(target)])]

    def extrapolates(self, target: Target, arm: int) -> bool:
        return target not in ("overlap", arm)

    def arm_chances(self, propensity: Array) -> Matrix:
        return propensity.T

    def bounded(self, propensity: Array) -> Array:
        return propensity.clip(max(self.clip, LEAST_CHANCE), 1 - self.clip)

    def _in_own_arm(self, t: PerRow, values: Array) -> Array:
        return np.array([values * (t == arm) for arm in range(self.count)])

    def _named(self, parts: Matrix) -> tuple[Array, Matrix]:
        """Views of the parts of each arm, and of the others."""
        split = len(OF_EACH_ARM) * self.count
        return parts[:split].reshape(len(OF_EACH_ARM), self.count, -1), parts[split:]


class ArmContrast(Contrast):
    """As a rule each row of its pair picks one arm."""

    @property
    def arms(self) -> list[int]:
        return self.pair.argmax(axis=1).tolist()

    def arm_ratios(self, y: PerRow, t: PerRow, parts: Matrix, target: Target, arm: int) -> list[tuple[Array, Array]]:
        if target in ("all", "overlap"):
            return super().arm_ratios(y, t, parts, target, arm)
        return self.parent.arm_ratios(y, t, parts, self.arms[target == "treated"], self.arms[arm])

    def extrapolates(self, target: Target, arm: int) -> bool:
        return target not in ("overlap", ("control", "treated")[arm])

    def arm_chances(self, propensity: Array) -> Matrix:
        return propensity[self.arms].T

    def sides(self, t: PerRow) -> PerRow:
        return np.select([t == arm for arm in self.arms], [0.0, 1.0], -1.0)

    def chance(self, propensity: Array) -> PerRow:
        control, treated = propensity[self.arms].clip(min=LEAST_CHANCE)
        return treated / (control + treated)

    def representer_contrast(self, t: PerRow, propensity: Array) -> Array:
        return np.tensordot(self.contrasts**2, 1 / self.bounded(propensity), 1)

    def precision(self, propensity: Array) -> PerRow:
        return 1 / (self.weights**2 @ (1 / propensity.clip(min=LEAST_CHANCE)))


def _of_own_arm(t: PerRow, values: Array) -> Array:
    arms = np.broadcast_to(t.astype(np.intp), values.shape[1:])
    return np.take_along_axis(values, arms[None], axis=0)[0]
