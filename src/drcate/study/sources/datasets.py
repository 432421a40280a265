"""A simulated data set, with what is true of it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from drcate.core.arrays import Array, PerRow
from drcate.core.sample import Points, Sample


class Truth(NamedTuple):
    """At a sample's own rows, for oracle methods. What the source does not know is None."""

    propensity: PerRow | None = None
    m0: PerRow | None = None
    m1: PerRow | None = None


@dataclass(frozen=True)
class SimulatedSample(Sample):
    truth: Truth = field(default_factory=Truth)
    true_average: float | None = None  # of this data set's population, if its generator says

    def __getitem__(self, rows: Array | slice) -> Self:
        truth = Truth(*(None if part is None else part[rows] for part in self.truth))
        return replace(super().__getitem__(rows), truth=truth)


class Dataset(NamedTuple):
    sample: SimulatedSample
    truth: Array


class Targets(NamedTuple):
    """The locations at which every replicate is scored, and the true effect there."""

    points: Points
    truth: Array
