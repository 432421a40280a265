"""How the effect may depend on the modifiers: all that differs between a fixed basis and the flexible one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from drcate.checks.lack_of_fit import LackOfFit, coefficients_are_zero, measure_lack_of_fit
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.estimator.fitting.sources import DrawSource
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import PseudoOutcomes
from drcate.inference.projection import WaldTest
from drcate.inference.stages.basis import Basis, BasisKind
from drcate.inference.tally import RowScores
from drcate.nuisance.posterior import Diagnostics


class EffectBasis(ABC):
    is_posterior: ClassVar[bool]  # is the effect itself made of draws?
    splits: ClassVar[int]  # of the rows, in a validation

    def takes_surface(self, sample: Sample) -> bool:
        """Returns whether the outcome model's own draws of the effect may become the conditional effect."""
        return False

    @abstractmethod
    def least_squares_basis(self, sample: Sample, names: Sequence[str] | None) -> Basis:
        """Returns what the paper's second stage regresses on."""

    @abstractmethod
    def completed(self, fit: DoublyRobustFit, source: DrawSource) -> tuple[DoublyRobustFit, dict[str, Diagnostics]]:
        """Returns the fit with its conditional effect, and the diagnostics of any sampler that this took."""

    @abstractmethod
    def projection_basis(self, v: Matrix, names: Sequence[str] | None, design: SamplingDesign) -> Basis:
        """Returns the basis of a later projection on these columns."""

    @abstractmethod
    def regression(self, fit: DoublyRobustFit, scores: RowScores, train: Array | slice) -> Callable[[Matrix], PerRow]:
        """Returns one column's regression on the modifiers of the `train` rows. No nuisance model is refitted."""

    @abstractmethod
    def held_out_effect(
        self,
        fit: DoublyRobustFit,
        refit: Callable[[], DoublyRobustFit],
        scores: PseudoOutcomes,
        train: Array,
        v: Matrix,
    ) -> PerRow:
        """Returns the effect at `v` from the `train` rows alone, by their cross-fitted `scores` or by a `refit`."""

    @abstractmethod
    def heterogeneity_test(self, fit: DoublyRobustFit) -> WaldTest: ...

    @abstractmethod
    def lack_of_fit(self, fit: DoublyRobustFit) -> LackOfFit | None: ...

    @abstractmethod
    def supported(self, fit: DoublyRobustFit, modifiers: Sequence[range], agreement: Array, alpha: float) -> Array:
        """Returns which modifiers clearly play a part. `agreement` is that of `checks.importance.Shuffled`."""

    @abstractmethod
    def in_words(self, fit: DoublyRobustFit) -> str:
        """Says what the conditional effect estimates."""


@dataclass(frozen=True)
class FixedBasis(EffectBasis):
    """These are the paper's bases: a line or a spline in each modifier."""

    is_posterior = False
    splits = 25

    kind: BasisKind
    spline_df: int

    def least_squares_basis(self, sample: Sample, names: Sequence[str] | None) -> Basis:
        return self.projection_basis(sample.v, names, sample.design)

    def completed(self, fit: DoublyRobustFit, source: DrawSource) -> tuple[DoublyRobustFit, dict[str, Diagnostics]]:
        return fit, {}

    def projection_basis(self, v: Matrix, names: Sequence[str] | None, design: SamplingDesign) -> Basis:
        return Basis(v, self.kind, self.spline_df, names, design)

    def regression(self, fit: DoublyRobustFit, scores: RowScores, train: Array | slice) -> Callable[[Matrix], PerRow]:
        coefficients = scores.mean.map(lambda values: values[..., train]).regressed_on(fit.basis(fit.sample.v[train]))
        return partial(_on_basis, fit.basis, coefficients)

    def held_out_effect(
        self,
        fit: DoublyRobustFit,
        refit: Callable[[], DoublyRobustFit],
        scores: PseudoOutcomes,
        train: Array,
        v: Matrix,
    ) -> PerRow:
        return fit.basis(v) @ scores.regressed_on(fit.basis(fit.sample.v[train]))

    def heterogeneity_test(self, fit: DoublyRobustFit) -> WaldTest:
        return coefficients_are_zero(fit, fit.cate, fit.basis, fit.sample.v)

    def lack_of_fit(self, fit: DoublyRobustFit) -> LackOfFit | None:
        v, mean, kept = fit.sample.v, fit.scores.mean.only_column(), fit.scores.kept.only_column()
        return measure_lack_of_fit(fit.basis(v), v, fit.basis.modifiers, mean, kept, fit.sample.design)

    def supported(self, fit: DoublyRobustFit, modifiers: Sequence[range], agreement: Array, alpha: float) -> Array:
        columns = map(fit.basis.columns_of, modifiers)
        tests = [coefficients_are_zero(fit, fit.cate, fit.basis, fit.sample.v, tested) for tested in columns]
        return np.array([test.p_value * len(tests) < alpha for test in tests], bool)

    def in_words(self, fit: DoublyRobustFit) -> str:
        return fit.weighting.projection_in_words


def _on_basis(basis: Basis, coefficients: Array, v: Matrix) -> PerRow:
    return basis(v) @ coefficients
