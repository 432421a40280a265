"""How the effect may depend on the modifiers: all that differs between a fixed basis and the flexible one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

from drcate.checks.lack_of_fit import LackOfFit
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sample import Sample
from drcate.estimator.fitting.sources import DrawSource
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import WaldTest
from drcate.inference.scores import PseudoOutcomes
from drcate.inference.stages.basis import Basis
from drcate.nuisance.diagnostics import Diagnostics


class EffectBasis(ABC):
    has_coefficients: ClassVar[bool]
    is_posterior: ClassVar[bool]  # is the effect itself made of draws? Then it needs them all
    splits: ClassVar[int]  # of the rows, in a validation

    @abstractmethod
    def least_squares_basis(self, sample: Sample, names: Sequence[str] | None) -> Basis:
        """What the paper's second stage regresses on."""

    @abstractmethod
    def completed(self, fit: DoublyRobustFit, source: DrawSource) -> tuple[DoublyRobustFit, dict[str, Diagnostics]]:
        """The fit with its conditional effect, and the diagnostics of any sampler that this took."""

    @abstractmethod
    def regressed(self, fit: DoublyRobustFit, train: Array, v: Matrix) -> PerRow:
        """The effect at `v`, from the scores of the `train` rows. The nuisance models stay as they are."""

    @abstractmethod
    def held_out_effect(
        self,
        fit: DoublyRobustFit,
        refit: Callable[[], DoublyRobustFit],
        scores: PseudoOutcomes,
        train: Array,
        v: Matrix,
    ) -> PerRow:
        """The effect at `v`, from the `train` rows alone: by their cross-fitted `scores`, or by a `refit` to them."""

    @abstractmethod
    def heterogeneity_test(self, fit: DoublyRobustFit) -> WaldTest: ...

    @abstractmethod
    def lack_of_fit(self, fit: DoublyRobustFit) -> LackOfFit | None: ...

    @abstractmethod
    def supported(self, fit: DoublyRobustFit, modifiers: Sequence[range], agreement: Array, alpha: float) -> Array:
        """Which modifiers clearly play a part. `agreement` is that of `checks.importance.Shuffled`."""

    @abstractmethod
    def in_words(self, fit: DoublyRobustFit) -> str:
        """What the conditional effect estimates."""
