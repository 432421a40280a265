"""The paper's bases: a line or a spline in each modifier."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drcate.checks.heterogeneity import coefficients_are_zero
from drcate.checks.lack_of_fit import LackOfFit, measure_lack_of_fit
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sample import Sample
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.estimator.fitting.sources import DrawSource
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import WaldTest
from drcate.inference.scores import PseudoOutcomes
from drcate.inference.stages.basis import Basis, BasisKind
from drcate.nuisance.diagnostics import Diagnostics


@dataclass(frozen=True)
class FixedBasis(EffectBasis):
    has_coefficients = True
    is_posterior = False
    splits = 25

    kind: BasisKind
    spline_df: int

    def least_squares_basis(self, sample: Sample, names: Sequence[str] | None) -> Basis:
        return Basis(sample.v, self.kind, self.spline_df, names, sample.design)

    def completed(self, fit: DoublyRobustFit, source: DrawSource) -> tuple[DoublyRobustFit, dict[str, Diagnostics]]:
        return fit, {}

    def regressed(self, fit: DoublyRobustFit, train: Array, v: Matrix) -> PerRow:
        scores = fit.scores.mean.map(lambda values: values[..., train])
        return fit.basis(v) @ scores.regressed_on(fit.basis(fit.sample.v[train]))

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
        tests = [coefficients_are_zero(fit, fit.cate, fit.basis, fit.sample.v, own) for own in columns]
        return np.array([test.p_value * len(tests) < alpha for test in tests], bool)

    def in_words(self, fit: DoublyRobustFit) -> str:
        return fit.weighting.projection_in_words
