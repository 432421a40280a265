"""The paper's bases: a line or a spline in each modifier."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drcate.checks.lack_of_fit import LackOfFit, measure_lack_of_fit
from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sample import Sample
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.estimator.fitting.sources import DrawSource
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import WaldTest
from drcate.inference.stages.basis import Basis, BasisKind
from drcate.nuisance.diagnostics import Diagnostics


@dataclass(frozen=True)
class FixedBasis(EffectBasis):
    has_coefficients = True

    kind: BasisKind
    spline_df: int

    def least_squares_basis(self, v: Matrix, names: Sequence[str] | None) -> Basis:
        return Basis(v, self.kind, self.spline_df, names)

    def completed(self, fit: DoublyRobustFit, source: DrawSource) -> tuple[DoublyRobustFit, dict[str, Diagnostics]]:
        return fit, {}

    def held_out_effect(
        self, fit: DoublyRobustFit, refit: Callable[[Sample], DoublyRobustFit], part: Sample, v: Matrix
    ) -> PerRow:
        # The part may lack a rare category. Its own second stage would refuse that, and a prediction can bear it.
        scores = refit(replace(part, v=part.v[:, :0])).scores.mean
        return fit.basis(v) @ scores.regressed_on(fit.basis(part.v))

    def heterogeneity_test(self, fit: DoublyRobustFit) -> WaldTest:
        return fit.cate.heterogeneity_test()

    def lack_of_fit(self, fit: DoublyRobustFit) -> LackOfFit | None:
        v, mean, kept = fit.sample.v, fit.scores.mean.only_column(), fit.scores.kept.only_column()
        return measure_lack_of_fit(fit.basis(v), v, fit.basis.modifiers, mean, kept, fit.sample.design)

    def supported(self, fit: DoublyRobustFit, modifiers: Sequence[range], agreement: Array, alpha: float) -> Array:
        tests = [fit.cate.test_of_zero(fit.basis.columns_of(modifier)) for modifier in modifiers]
        return np.array([test.p_value * len(tests) < alpha for test in tests], bool)

    def in_words(self, fit: DoublyRobustFit) -> str:
        return fit.weighting.projection_in_words
