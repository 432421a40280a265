"""A simulated data set, with what is true of it."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sample import Points, Sample


class Truth(NamedTuple):
    """These are the true models at a sample's own rows, for oracles. What the source does not know is None."""

    propensity: PerRow | None = None
    m0: PerRow | None = None
    m1: PerRow | None = None


class DrawnDesign(NamedTuple):
    """This is a design that was drawn for one replicate, with its covariates as a user would have them."""

    factors: dict[str, str]
    table: Any
    modifiers: Any  # as the learner's V
    at: PerRow | None  # the arm or the dose at which each row is scored
    arm_means: Matrix | None  # (rows, arms), which a policy is scored by


@dataclass(frozen=True)
class SimulatedSample(Sample):
    """An outcome that was not seen is NaN. With an `event`, `y` is how long the row was followed."""

    truth: Truth = field(default_factory=Truth)
    true_average: float | None = None  # of this data set's population, if its generator says
    drawn: DrawnDesign | None = None
    horizon: float | None = None  # of a censored time
    instrument: PerRow | None = None

    def with_drop_out(self, seen: Array) -> Self:
        return replace(self, y=np.where(seen, self.y, np.nan))

    def oracle_stderr(self) -> float | None:
        """Returns the SE of the average that the true models would give, if they are known and all is seen."""
        chance, m0, m1 = self.truth
        if chance is None or m0 is None or m1 is None or self.horizon is not None or np.isnan(self.y).any():
            return None
        weights = (2 * self.t - 1) / np.where(self.t == 1, chance, 1 - chance)
        return float(np.std(m1 - m0 + weights * (self.y - np.where(self.t == 1, m1, m0))) / np.sqrt(len(self)))

    def overlap_average(self, effect: PerRow) -> float | None:
        """Returns the rows' average effect under overlap weights, if their true propensities are known."""
        chance, m0, m1 = self.truth
        if chance is None or not (weights := chance * (1 - chance)).any():
            return None
        return float(weights @ (effect if m0 is None or m1 is None else m1 - m0) / weights.sum())

    def __getitem__(self, rows: Array | slice) -> Self:
        truth = Truth(*(None if part is None else part[rows] for part in self.truth))
        instrument = None if self.instrument is None else self.instrument[rows]
        return replace(super().__getitem__(rows), truth=truth, instrument=instrument)


@dataclass(frozen=True)
class TreatedPoints(Points):
    """These points are each scored at a treatment of their own, in a scenario with arms or a dose."""

    t: PerRow


def in_turn(values: Array, points: int) -> Array:
    """Returns a value for each point. They take turns, and the points that are left over are spread over them all."""
    left_over = points % len(values)
    spread = ((np.arange(left_over) + 0.5) * len(values) / max(left_over, 1)).astype(int)
    return np.append(np.resize(values, points - left_over), values[spread])


class Dataset(NamedTuple):
    sample: SimulatedSample
    truth: Array


class Targets(NamedTuple):
    """The targets are the locations at which every replicate is scored, with the true effect there."""

    points: Points
    truth: Array
    treatments: Array | None = None  # the arms or doses that the points take in turn, if there are more than two
    arm_means: Matrix | None = None  # (locations, arms), which a policy is scored by
