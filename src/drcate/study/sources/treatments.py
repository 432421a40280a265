"""Scenarios of formulas whose treatment has several arms, or is a dose. A row's mean is baseline + effect(t)."""

import functools
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.dose_scale import heaps_among
from drcate.core.sample import Points
from drcate.study.sources.datasets import Dataset, Targets, Truth, in_turn
from drcate.study.sources.mechanisms import FormulaMechanism, even_normals
from drcate.study.sources.responses import FormulaError, Responses

SCORED_QUANTILES = np.linspace(0.05, 0.95, 25)
PAIRINGS = 8  # of the population's rows with its doses, for the average slope


@dataclass(frozen=True)
class ManyResponses(Responses):
    def effect_at(self, t: PerRow | float) -> PerRow:
        return self.evaluate("effect", np.broadcast_to(t, self.rows))

    def added(self, effect: PerRow, t: PerRow) -> PerRow:
        return effect

    def truth(self, effect: PerRow) -> Truth:
        return Truth()


@dataclass(frozen=True)
class ArmResponses(ManyResponses):
    arms: int = 2

    def known_propensity(self) -> Matrix:
        if not (chances := self._chances()).all():
            raise FormulaError("propensity", "is 0 for some rows, so it cannot be known. Keep it above 0.")
        return chances

    def overlap_weights(self) -> PerRow:
        with np.errstate(divide="ignore"):
            return 1 / np.sum(1 / self._chances(), axis=1)

    def _assigned(self, rng: np.random.Generator, units: Array | slice) -> PerRow:
        return 1.0 * np.sum(rng.random(self.rows)[units, None] >= self._chances().cumsum(axis=1)[:, :-1], axis=1)

    def _chances(self) -> Matrix:
        odds = np.column_stack([self.evaluate("propensity", np.full(self.rows, t), low=0) for t in range(self.arms)])
        if not odds.any(axis=1).all():
            raise FormulaError("propensity", "is 0 in every arm for some rows. Give each row a chance of some arm.")
        return odds / odds.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class DoseResponses(ManyResponses):
    def doses(self, noise: PerRow) -> PerRow:
        return np.array(replace(self, variables={**self.variables, "noise": noise}).evaluate("dose"))

    def _assigned(self, rng: np.random.Generator, units: Array | slice) -> PerRow:
        return self.doses(rng.standard_normal(self.rows)[units])


class Population(NamedTuple):
    x: Matrix
    noise: PerRow  # of its doses


@dataclass(frozen=True)
class ManyMechanism(FormulaMechanism):
    """This gives the points the `treatments` in turn. With no modifiers, a point's truth is the population's."""

    @property
    def treatments(self) -> Array:
        raise NotImplementedError

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        sample, _ = super().draw(n, rng, replicate)
        return Dataset(sample, self._truth(sample.x))

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        x = self._locations(count, given, seed)
        return Targets(Points(x, x[:, self.modifiers]), self._truth(x), self.treatments)

    def _estimand(self, x: Matrix, t: PerRow | float) -> PerRow:
        raise NotImplementedError

    def _truth(self, x: Matrix) -> PerRow:
        if self.modifiers:
            return self._estimand(x, in_turn(self.treatments, len(x)))
        return in_turn(self._of_population, len(x))

    @functools.cached_property
    def _of_population(self) -> Array:
        return np.array([self._estimand(self._everyone.x, t).mean() for t in self.treatments])

    @functools.cached_property
    def _everyone(self) -> Population:
        """Returns a population that has only the columns that are needed."""
        names = {name for formula in self.formulas.values() for name in formula.names}
        used = [int(name[1:]) - 1 for name in names if re.fullmatch(r"x\d+", name)]
        narrow = self.narrowed(1 + max([0, *used, *self.gaps, *self.gaps.values()]))
        normals = even_normals(narrow.p + 1)
        return Population(narrow._covariates(normals[:, 1:]), normals[:, 0])


@dataclass(frozen=True)
class ArmMechanism(ManyMechanism):
    """This scores each point by its arm's effect against arm 0. The average effect is the last arm's."""

    arms: int = 2

    @property
    def treatments(self) -> Array:
        return np.arange(1.0, self.arms)

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        targets = super().targets(count, given, seed)
        at, everyone = self._responses(targets.points.x), self._responses(self._everyone.x)
        means = np.column_stack([at.effect_at(arm) for arm in range(self.arms)])
        # The luck of the locations would be in every replicate's value, so the level is the whole population's.
        best = np.max([everyone.effect_at(arm) for arm in range(self.arms)], axis=0) + everyone.evaluate("baseline")
        return targets._replace(arm_means=means - means.max(axis=1, keepdims=True) + best.mean())

    def average_effect(self, overlap: bool = False) -> float:
        return float(self.arm_effects(overlap)[-1])

    def overlap_truths(self) -> Array | None:
        return None if self.modifiers else self.arm_effects(overlap=True)

    def arm_effects(self, overlap: bool) -> Array:
        """Returns each arm's average effect against arm 0, in the whole population or the overlap one."""
        if not overlap:
            return self._of_population
        x = self._everyone.x
        effects = [self._estimand(x, arm) for arm in self.treatments]
        return np.average(effects, axis=1, weights=self._responses(x).overlap_weights())

    def _estimand(self, x: Matrix, t: PerRow | float) -> PerRow:
        responses = self._responses(x)
        return responses.effect_at(t) - responses.effect_at(0)

    def _responses(self, x: Array) -> ArmResponses:
        return ArmResponses(**vars(super()._responses(x)), arms=self.arms)


@dataclass(frozen=True)
class DoseMechanism(ManyMechanism):
    """This scores each point by its mean outcome at its dose. The average effect is the average slope."""

    @functools.cached_property
    def treatments(self) -> Array:
        return np.quantile(self._doses, SCORED_QUANTILES, method="inverted_cdf")

    def average_effect(self, overlap: bool = False) -> float:
        """Returns the average slope, as `DoseEffects.average_slope` defines it. A dose has no overlap population."""
        responses, rng = self._responses(self._everyone.x), np.random.default_rng(0)
        values, counts = np.unique(self._doses, return_counts=True)
        doses = self._doses[~np.isin(self._doses, heaps_among(values, counts / counts.sum()))]
        step = 1e-7 * doses.std()
        paired = (np.resize(rng.permutation(doses), responses.rows) for _ in range(PAIRINGS))
        return float(np.mean([responses.effect_at(t + step) - responses.effect_at(t) for t in paired]) / step)

    @functools.cached_property
    def _doses(self) -> PerRow:
        return self._responses(self._everyone.x).doses(self._everyone.noise)

    def _estimand(self, x: Matrix, t: PerRow | float) -> PerRow:
        responses = self._responses(x)
        return responses.evaluate("baseline") + responses.effect_at(t)

    def _responses(self, x: Array) -> DoseResponses:
        return DoseResponses(**vars(super()._responses(x)))
