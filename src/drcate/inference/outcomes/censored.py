"""A function f of a time T that may be censored: min(T, h) for the restricted mean, or 1{T > h} for survival.

U is the seen time, cut at h, and D says whether f(T) is known. G is the curve of the censoring, and Q(u) is the mean of
f(T) given T > u. The response

    Y* = [D f(U) + (1 - D) Q(U)] / G(U) - the integral over (0, U] of Q(u) d(1 / G(u))

has the right mean if either curve is right (Cui, Kosorok, Sverdrup, Wager and Zhu 2023). At a tie, the event comes
before the censoring. The product of the arm's chance and G is held at or above the clip.
Q is held constant within a few spans of time, which makes the integral a short sum, and costs nothing if G is right.

Each curve comes from a latent normal and fixed thresholds, so a draw needs one number for each row and arm.
"""

import functools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr

from drcate.core.arrays import FAR, Array, Matrix, PerRow, interpolated, places_on
from drcate.core.moments import mean_between
from drcate.core.sample import Sample
from drcate.inference.draws import NuisanceDraws
from drcate.inference.outcomes.kaplan_meier import ProductLimits, Thresholds
from drcate.inference.score import PartlySeenOutcome
from drcate.inference.stages.flexible import FunctionSums, Linked
from drcate.inference.treatments.treatment import Terms, Treatment

SPANS = 16
PIECES = 200  # of the area under a curve: so many even ones, and as many between the events
LATENTS, MARGIN = 512, 5.0  # a function of the latent is tabulated at so many, to so far beyond the thresholds
LOWEST = -35.0  # of a normal deviate whose chance is still a float
TYPICAL = (np.arange(10) + 0.5) / 10


class Spans(NamedTuple):
    """These divide each arm's censoring about equally. Both are (arms, spans), and a spare span is empty."""

    ends: Matrix
    middles: Matrix


@dataclass(frozen=True, eq=False)
class CensoredTime(PartlySeenOutcome):
    has_fixed_parts: ClassVar[bool] = True

    horizon: float  # to which the models are fitted
    time: float  # h, which is at most that
    thresholds: dict[str, Thresholds]  # of the "event", and of the "censoring" if there is any

    @staticmethod
    def marginal_thresholds(sample: Sample, horizon: float) -> dict[str, Thresholds]:
        curves = ProductLimits.of(sample, horizon)
        found = {name: Thresholds.of(curves.times, getattr(curves, name)) for name in ("event", "censoring")}
        return {name: thresholds for name, thresholds in found.items() if len(thresholds.times)}

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(self.thresholds)

    def surviving(self, time: float) -> "Survival":
        return Survival(self.clip, self.horizon, time, self.thresholds)

    # What differs between the two functions f.

    @abstractmethod
    def of_follow_up(self, time: PerRow, event: Array) -> PerRow:
        """Returns f(U), which is the outcome wherever that is known."""

    @abstractmethod
    def pieces(self, arm: int, starts: Array) -> Array:
        """Returns times that include `starts` and h, between which the arm's curve may be taken as constant."""

    @abstractmethod
    def expected(self, times: Array, survivals: Array) -> Array:
        """Returns Q at each of the times, which end at h, given the curve from each to the next. They are last axes."""

    @abstractmethod
    def typical_times(self) -> Array:
        """Returns times that stand for those at which an event would change f, each by how much."""

    def observed(self, sample: Sample) -> Sample:
        time, event = sample.follow_up
        return replace(sample, y=self.of_follow_up(time, event), seen=event | (time >= self.time))

    # The models.

    def training_sample(self, model: str, sample: Sample) -> Sample:
        """A row's latent lies between the thresholds before and at its time, or else above the last that it passed."""
        (time, event), arm, thresholds = sample.follow_up, sample.t.astype(int), self.thresholds[model]
        if model == "event":
            ends, has_passed = event & (time <= self.horizon), ~event | (time > self.horizon)
        else:
            ends, has_passed = ~event & (time < self.horizon), np.zeros(len(sample), bool)
        before, at = (side(arm, np.minimum(time, self.horizon)) for side in (thresholds.before, thresholds.at))
        limits = np.column_stack([np.where(has_passed, at, before), np.where(ends, at, FAR)])
        return replace(sample, y=mean_between(*limits.T), limits=limits, seen=None)

    def with_means(self, draws: NuisanceDraws) -> NuisanceDraws:
        of_arms = zip(draws["event"], self._means, strict=True)
        return NuisanceDraws(
            draws, outcome=np.array([interpolated(one, self._latents, means) for one, means in of_arms])
        )

    def as_means(self, surface: FunctionSums) -> FunctionSums:
        of_arms = zip(surface.functions, self._means, strict=True)
        return replace(surface, functions=[Linked(function, self._latents, means) for function, means in of_arms])

    @functools.cached_property
    def _latents(self) -> Array:
        values = self.thresholds["event"].values
        finite = np.append(values[np.abs(values) < FAR], 0)
        return np.linspace(finite.min() - MARGIN, finite.max() + MARGIN, LATENTS)

    @functools.cached_property
    def _means(self) -> Matrix:
        """This is m, as (arms, latents). An event at the time 0 makes f 0."""
        event = self.thresholds["event"]
        return np.array(
            [
                ndtr(self._latents - event.at(arm, 0)) * self._expected_after(arm, np.zeros(1))[:, 0]
                for arm in range(len(event.values))
            ]
        )

    def _expected_after(self, arm: int, starts: Array) -> Matrix:
        """Returns Q at these times, as (latents, times)."""
        times = self.pieces(arm, starts)
        survivals = ndtr((self._latents[:, None] - self.thresholds["event"].at(arm, times)).clip(min=LOWEST))
        return self.expected(times, survivals)[:, np.searchsorted(times, starts)]

    # The response.

    def response(self, sample: Sample, draws: NuisanceDraws, treatment: Treatment) -> Array:
        if "censoring" not in self.thresholds:
            return sample.y
        from drcate.inference.outcomes import integral  # numba is slow to import

        arm, time = sample.t.astype(np.int64), np.minimum(sample.follow_up[0], self.time)
        event, of_censoring = (sample.coding.at(sample.t, draws[name]) for name in self.models)
        places = places_on(self._latents, event)
        least = self.least_chance(treatment.weights(sample.t, draws.propensity).balancing)
        latents: Any = (
            np.require(np.broadcast_to(part, event.shape), "f8", ("C", "W")) for part in (places, of_censoring, least)
        )
        censoring, ends = self.thresholds["censoring"], self._spans.ends
        last = np.where(sample.is_seen, censoring.before(arm, time), censoring.at(arm, time))
        rows = arm, np.sum(ends[arm, :-1] < time[:, None], axis=1), last, np.where(sample.is_seen, sample.y, np.nan)
        at_ends, responses = censoring.at(np.arange(len(ends))[:, None], ends), np.empty(event.shape)
        integral.fill_responses(responses, tuple(latents), rows, at_ends, self._expected, integral.NORMAL_CURVE)
        return responses

    @functools.cached_property
    def _spans(self) -> Spans:
        censoring = self.thresholds["censoring"]
        ends, middles = np.full((2, len(censoring.values), SPANS), self.time, float)
        for arm in range(len(ends)):
            steps = censoring.steps(arm, self.time)
            if len(steps) <= SPANS:
                ends[arm, : len(steps)] = middles[arm, : len(steps)] = steps
                continue
            lost = ndtr(censoring.at(arm, steps))
            last = np.unique(np.searchsorted(lost, lost[-1] * np.arange(1, SPANS + 1) / SPANS).clip(max=len(lost) - 1))
            last[-1] = len(lost) - 1
            halfway = np.searchsorted(lost, (np.append(0, lost[last[:-1]]) + lost[last]) / 2)
            ends[arm, : len(last)], middles[arm, : len(last)] = steps[last], steps[halfway]
        return Spans(ends, middles)

    @functools.cached_property
    def _expected(self) -> Array:
        """This is Q amid each span, as (arms, latents, spans)."""
        return np.ascontiguousarray([self._expected_after(*of_arm) for of_arm in enumerate(self._spans.middles)])

    # What the checks and the intervals ask.

    def unadjusted(self, sample: Sample) -> PerRow:
        curves = ProductLimits.of(sample, self.time)
        return curves.pseudo_values(sample, self.expected(curves.times, curves.event.clip(min=1e-100)))

    def chances_of_being_seen(self, means: Terms) -> Matrix:
        return self._followed(means, self.time)

    def chances_on_the_way(self, means: Terms) -> Iterator[Matrix]:
        return (self._followed(means, time) for time in self.typical_times())

    def _followed(self, means: Terms, time: float) -> Matrix:
        """Returns the chance of no censoring before this time, as (arms, rows)."""
        if (censoring := self.thresholds.get("censoring")) is None:
            return np.ones(means["event"].shape)
        return ndtr(means["censoring"] - censoring.before(np.arange(len(censoring.values)), time)[:, None])

    def unseen_variances(self, sample: Sample, terms: Terms, treatment: Treatment) -> PerRow:
        """An arm may have had few events, so this takes the outcome as a binary one times an event's usual cost."""
        time, event = sample.follow_up
        has_event, most = event & (time <= self.time), self.of_follow_up(np.array(np.inf), np.array(False))
        if not (cost := float(sample.design.mean(most - sample.y, has_event))):
            return np.zeros(len(sample))
        risks = {name: (most - terms[name]) / cost for name in ("outcome", "response")}
        risks |= {"outcome": risks["outcome"].clip(0, 1), "propensity": terms["propensity"]}
        return cost**2 * treatment.unseen_variances(replace(sample, y=1.0 * has_event), risks)


class RestrictedMean(CensoredTime):
    def of_follow_up(self, time: PerRow, event: Array) -> PerRow:
        return np.minimum(time, self.time)

    def pieces(self, arm: int, starts: Array) -> Array:
        steps = self.thresholds["event"].steps(arm, self.time)
        steps = steps[:: max(1, -(-len(steps) // PIECES))]
        return np.unique([*np.linspace(0, self.time, PIECES + 1), *steps, *starts])

    def expected(self, times: Array, survivals: Array) -> Array:
        areas = survivals * np.diff(times, append=times[-1])
        return times + areas[..., ::-1].cumsum(axis=-1)[..., ::-1] / survivals

    def typical_times(self) -> Array:
        return self.time * (1 - np.sqrt(1 - TYPICAL))


class Survival(CensoredTime):
    def of_follow_up(self, time: PerRow, event: Array) -> PerRow:
        return 1.0 * ((time > self.time) | ((time == self.time) & ~event))

    def pieces(self, arm: int, starts: Array) -> Array:
        return np.unique([*starts, self.time])

    def expected(self, times: Array, survivals: Array) -> Array:
        return survivals[..., -1:] / survivals

    def typical_times(self) -> Array:
        return self.time * TYPICAL
