"""The one interface of all methods: `fit(trial, method)` gives an `Estimate`."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from drcate.core.arrays import Array
from drcate.core.sample import Points, Sample
from drcate.core.seeds import derive_seed, random_stream
from drcate.study.sources.datasets import Targets, TreatedPoints, in_turn
from drcate.study.sources.mechanisms import Mechanism

if TYPE_CHECKING:
    from drcate.nuisance.posterior import Diagnostics

Result = TypeVar("Result")
AVERAGES = ("ate", "ate_stderr", "ate_lower", "ate_upper")
# A band is stored at these, so that a change of the study's level refits nothing.
BAND_LEVELS = np.array([0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999])


@dataclass(frozen=True)
class Estimate:
    """An estimate has the effect and its SE at the trial's points. A method leaves out what it does not offer."""

    effect: Array
    stderr: Array  # all NaN if it has none
    ate: float = np.nan
    ate_stderr: float = np.nan
    band_multiplier: float = np.nan  # of the 95% simultaneous band over the locations
    heterogeneity_p: float = np.nan
    diagnostics: dict[str, "Diagnostics"] = field(default_factory=dict)
    lower: Array | None = None  # without limits of its own, a method gets normal ones from its SE
    upper: Array | None = None
    ate_lower: float = np.nan
    ate_upper: float = np.nan
    band_multipliers: Array | None = None  # at BAND_LEVELS
    policy: Array | None = None  # the arm that it would give each point
    value: float = np.nan  # the mean outcome that it states for that policy
    value_stderr: float = np.nan

    def with_bands(self, multipliers: Array) -> "Estimate":
        return replace(self, band_multiplier=multipliers[BAND_LEVELS == 0.95].item(), band_multipliers=multipliers)


@dataclass
class Trial:
    """A trial is one data set as the methods see it, with the fits that they have in common."""

    sample: Sample
    at: Points  # the locations, then the sample's own rows
    seed: int
    fits: dict[Hashable, tuple[Any, float]] = field(default_factory=dict)  # each with its CPU seconds
    reused_seconds: float = 0.0
    outside_seconds: float = 0.0  # spent in another process, such as R

    @property
    def locations(self) -> int:
        return len(self.at) - len(self.sample)

    def shared(self, name: Hashable, fit: Callable[[], Result]) -> Result:
        if name in self.fits:
            self.reused_seconds += self.fits[name][1]
        else:
            start = self.clock()
            self.fits[name] = fit(), self.clock() - start
        return self.fits[name][0]

    def clock(self) -> float:
        """Returns the CPU seconds that would have passed if nothing were shared."""
        return time.process_time() + self.reused_seconds + self.outside_seconds


def draw_trial(
    mechanism: Mechanism, targets: Targets, seed: int, scenario: str, n: int, replicate: int
) -> tuple[Trial, Array]:
    """Returns a replicate, and the true effect at its points. They depend on these names, and not on any order."""
    sample, truth = mechanism.draw(n, random_stream(seed, scenario, n, replicate, "data"), replicate)
    parts = [points for points in (targets.points, sample) if len(points)]
    at = Points(np.vstack([points.x for points in parts]), np.vstack([points.v for points in parts]))
    if targets.treatments is not None:
        treatments = np.hstack([in_turn(targets.treatments, len(points)) for points in (targets.points, sample)])
        at = TreatedPoints(at.x, at.v, treatments)
    elif sample.drawn and sample.drawn.at is not None:
        at = TreatedPoints(at.x, at.v, sample.drawn.at)
    for array in (
        sample.x,
        sample.v,
        sample.t,
        sample.y,
        *vars(at).values(),
        *sample.truth,
        sample.propensity,
        sample.event,
        sample.instrument,
    ):
        if array is not None:
            array.flags.writeable = False  # the next method must see the same data
    return Trial(sample, at, derive_seed(seed, scenario, n, replicate, "fit")), np.append(targets.truth, truth)
