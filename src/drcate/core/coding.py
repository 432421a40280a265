"""How a treatment enters the outcome's mean: m(t, x) is the sum over a of code(t)[a] m_a(x).

The functions m_a are the model's arms. For a dose they are the coefficients of a spline in it. The nuisance models know
a treatment only through its coding.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.moments import mean_of

Multipliers = tuple[float, ...]  # one for each arm
BASELINE, CONTROLS, TREATED = (1.0, 1.0), (1.0, 0.0), (0.0, 1.0)
DIFFERENCE = (-1.0, 1.0)
EVEN = 0.1  # a treated share so near a half is taken as one, which spares the effect's forest its weights
SHARES = 64  # any other is rounded to so many parts, which float32 holds exactly
ARM_SCALE = 0.4  # of the forest of one arm alone, relative to the effect's


class Coding(ABC):
    links_each_arm: ClassVar[bool] = False  # is an arm of link(m) the link of that arm of m?

    @abstractmethod
    def __call__(self, t: PerRow) -> Matrix:
        """Returns the codes of these treatments, as (rows, arms)."""

    @property
    @abstractmethod
    def constant(self) -> Array:
        """These are the arms of a mean that is 1 under every treatment."""

    @property
    def arms(self) -> int:
        return len(self.constant)

    def at(self, t: PerRow, arms: Array) -> Array:
        """Returns m(t, x) for each row's own treatment. The arms of m are the first axis, and the rows the last."""
        return np.einsum("a...r,ar->...r", arms, np.ascontiguousarray(self(t).T))

    @abstractmethod
    def through(self, link: Callable[[Array], Array], latent: Array) -> Array:
        """Returns the arms of link(m), given those of m. They are the first axis of both."""

    @abstractmethod
    def responses(self, t: PerRow) -> Matrix:
        """Returns what the models of the treatment regress on the covariates, as (models, rows)."""

    def typical_contrasts(self, t: PerRow) -> Matrix:
        """Returns a contrast of the arms for each row: its own treatment against those of all the rows."""
        return (codes := self(t)) - codes.mean(axis=0)

    @abstractmethod
    def linear_terms(self, t: PerRow, copies: PerRow | None) -> tuple[Matrix, int]:
        """Returns a linear model's treatment terms, as (arms, terms), and how many of the first interact with V."""

    @abstractmethod
    def structure(self, t: PerRow, y: PerRow, x: Matrix) -> "MeanStructure":
        """Returns the parts into which an additive model splits the mean."""


@dataclass(frozen=True)
class MeanStructure:
    """Each part of an additive model is a function of x, times a multiplier for each arm. The first is the baseline."""

    coding: Coding
    parts: tuple[Multipliers, ...]  # each has sparse terms of its own
    forests: tuple[Multipliers, ...]
    indexed: tuple[Multipliers, ...]  # where a single index may go: the baseline, and arms that may each have their own
    by_cluster: tuple[Multipliers, ...] = ()  # the parts that may differ between clusters
    plain: tuple[Multipliers, ...] = ()  # each is a term that does not depend on x
    forest_scales: dict[Multipliers, float] = field(default_factory=dict)  # relative to the effect's; by default 1
    small_forests: tuple[Multipliers, ...] = ()  # which only correct one arm, and so have fewer trees
    in_effects: dict[Multipliers, dict[Multipliers, float]] = field(default_factory=dict)  # what else counts in a part

    def multipliers(self, t: PerRow, arms: Multipliers | Array) -> Array:
        """Returns each row's multiplier. `arms` may have further axes after its first."""
        return self.coding(t) @ np.asarray(arms)

    def centred_multipliers(self, t: PerRow) -> Matrix:
        """Returns those of each part, as (parts, rows). The baseline's stay as they are."""
        multipliers = self.multipliers(t, np.transpose(self.parts)).T
        return np.vstack([multipliers[:1], multipliers[1:] - multipliers[1:].mean(axis=1, keepdims=True)])


@dataclass(frozen=True)
class ArmIndicators(Coding):
    """This codes arms that are numbered from 0. Two of them need only one propensity and one effect."""

    links_each_arm = True

    count: int

    def __call__(self, t: PerRow) -> Matrix:
        return np.eye(self.count)[t.astype(int)]

    @property
    def constant(self) -> Array:
        return np.ones(self.count)

    def at(self, t: PerRow, arms: Array) -> Array:
        if self.count == 2:  # which is several times quicker
            return np.where(t == 1, arms[1], arms[0])
        return np.take_along_axis(arms, np.broadcast_to(t.astype(np.intp), arms.shape[1:])[None], axis=0)[0]

    def through(self, link: Callable[[Array], Array], latent: Array) -> Array:
        return link(latent)

    def responses(self, t: PerRow) -> Matrix:
        return self(t).T if self.count > 2 else t[None]

    def typical_contrasts(self, t: PerRow) -> Matrix:
        return super().typical_contrasts(t) if self.count > 2 else np.tile(DIFFERENCE, (len(t), 1))

    def linear_terms(self, t: PerRow, copies: PerRow | None) -> tuple[Matrix, int]:
        shares = [mean_of(1.0 * (t == arm), copies) for arm in range(1, self.count)]
        return np.eye(self.count)[:, 1:] - shares, self.count - 1

    def structure(self, t: PerRow, y: PerRow, x: Matrix) -> MeanStructure:
        # An effect's multipliers are centred, or else its terms could stand in for those of the baseline.
        shares = np.round(self(t).mean(axis=0) * SHARES).clip(1, SHARES - 1) / SHARES
        if self.count > 2:
            baseline, *alone = map(tuple, [self.constant, *np.eye(self.count)])
            effects = list(map(tuple, np.eye(self.count) - shares[:, None]))
            in_effects = {effect: {arm: 1.0} for effect, arm in zip(effects, alone, strict=True)}
            forests = baseline, *alone
            return MeanStructure(self, (baseline, *effects), forests, forests, tuple(alone), in_effects=in_effects)
        share = 0.5 if abs(t.mean() - 0.5) < EVEN else shares[1]
        effect, difference = (-share, 1 - share), (-2 * share, 2 - 2 * share)
        return MeanStructure(
            self,
            parts=(BASELINE, effect),
            forests=(BASELINE, difference, CONTROLS, TREATED),
            indexed=(BASELINE, CONTROLS, TREATED),
            by_cluster=(effect,),
            forest_scales={difference: 0.5, CONTROLS: ARM_SCALE, TREATED: ARM_SCALE},
            small_forests=(CONTROLS, TREATED),
            in_effects={effect: {difference: 2.0, CONTROLS: -1.0, TREATED: 1.0}},
        )


ONE_ARM, TWO_ARMS = ArmIndicators(1), ArmIndicators(2)
NO_EFFECT = MeanStructure(TWO_ARMS, (BASELINE,), (BASELINE,), (BASELINE,))
