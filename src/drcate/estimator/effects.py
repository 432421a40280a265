"""What can be asked of a fit, wherever its posterior draws came from."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.errors import DrcateError, DrcateWarning, suggestion
from drcate.estimator.importance_table import importance_table
from drcate.estimator.summary import Summary, coefficient_table
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, WaldTest, normal_multiplier
from drcate.inference.stages.basis import Basis, BasisKind
from drcate.inference.stages.flexible import FlexibleEffect
from drcate.inputs import columns
from drcate.inputs.data import Data, rare_groups
from drcate.inputs.encoder import Encoder
from drcate.inputs.frames import as_series, check_complete, check_same_index, check_same_rows
from drcate.inputs.times import is_time

CURVE_POINTS = 100
CURVE_DF = 3


class Effects:
    """The result of a fit: effects, intervals and tests, none of which refits a model.

    `estimate_from_draws` returns one, and a fitted `BayesianDRLearner` is one. In its methods, `V` holds new values
    of the modifiers, one row per point; without it, the fitted rows are used.

    Parameters
    ----------
    data : Data
        The rows, as numbers and with their names.
    fit : DoublyRobustFit
        The second stage, and what it keeps of the posterior draws.
    summary : Summary
        The estimates and the checks on them.
    """

    def __init__(self, data: Data, fit: DoublyRobustFit, summary: Summary) -> None:
        self.data_, self.fit_, self.summary_ = data, fit, summary

    def effect(self, V: Any = None) -> PerRow:
        """The conditional average treatment effect."""
        design = self._design(V)
        return self.fit_.conditional.effect(design)

    def effect_stderr(self, V: Any = None) -> PerRow:
        design = self._design(V)
        return self.fit_.conditional.stderr(design)

    def effect_interval(self, V: Any = None, alpha: float = 0.05, simultaneous: bool = False) -> tuple[PerRow, PerRow]:
        """Lower and upper limits. Simultaneous ones hold at all these points at once."""
        design = self._design(V)
        table = _table(self.fit_.conditional, design, alpha, simultaneous)
        return np.array(table["lower"]), np.array(table["upper"])

    def ate(self) -> float:
        """The average effect: over the whole population, or with overlap weights over the overlap population."""
        return self.summary().ate

    def ate_stderr(self) -> float:
        return self.summary().ate_se

    def ate_interval(self, alpha: float = 0.05) -> tuple[float, float]:
        half_width = normal_multiplier(alpha) * self.ate_stderr()
        return self.ate() - half_width, self.ate() + half_width

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """The regression of the effect on the basis, in the modifiers' own units."""
        if self.fit_.flexible:
            raise DrcateError("A flexible effect has no coefficients. See importance() and effect_by_modifier().")
        return coefficient_table(self.fit_, alpha)

    def heterogeneity_test(self) -> WaldTest:
        """A Wald test that the effect does not vary with the basis; under the flexible one, with any modifier."""
        return self.summary().heterogeneity

    def group_effects(self, groups: Any, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """The average effect in each group. `groups` is a modifier's name, or a label for each fitted row."""
        column = self._modifier(groups) if isinstance(groups, str) else as_series(groups, "groups")
        check_same_rows(V=self.data_.modifiers, groups=column)
        if self.data_.indexed:
            check_same_index(V=self.data_.modifiers, groups=groups)
        check_complete(column.to_frame())
        column = column.astype("category")
        projection, design, levels = self._project(column, "linear")
        for message in rare_groups(column, self.data_.sample.t):
            warnings.warn(message, DrcateWarning, stacklevel=2)
        table = _table(projection, design, alpha, simultaneous).set_axis(pd.Index(levels, name=column.name))
        return table.assign(rows=columns.labels(column).value_counts())

    def effect_by_modifier(
        self, name: str, basis: BasisKind = "spline", alpha: float = 0.05, simultaneous: bool = False, at: Any = None
    ) -> pd.DataFrame:
        """The effect given this modifier alone: `at` these values, or else over its range or at its categories."""
        if basis not in ("linear", "spline"):
            raise DrcateError(f"There is no basis '{basis}'. {suggestion(basis, ['linear', 'spline'])}")
        projection, design, values = self._project(self._modifier(name), basis, at)
        return _table(projection, design, alpha, simultaneous).set_axis(pd.Index(values, name=name))

    def modifier_tests(self) -> pd.DataFrame:
        """For each modifier alone, a Wald test that the effect does not vary with it; the strongest first."""
        names = self.data_.encoder.columns
        tests = [self._project(self._modifier(name), "spline")[0].heterogeneity_test() for name in names]
        table = pd.DataFrame(tests, pd.Index(names, name="modifier"), list(WaldTest._fields))
        return table.sort_values(["p_value", "statistic"], ascending=[True, False])

    def importance(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each modifier's share of the effect's variation, with limits; the largest first.

        A share is how far the effect moves when that modifier is shuffled among the rows, relative to the others, so
        modifiers that are nearly copies split theirs. `effect_sd` is the size of that movement, in the outcome's units.
        Even noise has shares that sum to 1: `detected` says which modifiers the data clearly support.
        """
        return importance_table(self.data_, self.fit_, self.heterogeneity_test(), alpha)

    def propensity(self) -> PerRow:
        """The posterior mean propensity of each fitted row, before any clipping."""
        return self.fit_.row_means("propensity")

    def summary(self) -> Summary:
        """The estimates and the checks on them. Print it, or read its fields."""
        return self.summary_

    def _design(self, V: Any) -> Matrix:
        return self.fit_.design(self.data_.sample.v if V is None else self.data_.encoder.encode_new(V))

    def _modifier(self, name: str) -> pd.Series:
        if name not in self.data_.encoder.columns:
            raise DrcateError(f"There is no modifier '{name}'. {suggestion(name, self.data_.encoder.columns)}")
        return self.data_.modifiers[name]

    def _project(self, column: pd.Series, kind: BasisKind, at: Any = None) -> tuple[Projection, Array, Any]:
        """The second stage on one column, its design at some values to show, and those values."""
        encoder = Encoder(column.to_frame())
        v = encoder.encode(column.to_frame())
        shown: Any = at
        if at is None:
            shown = columns.levels(column) if encoder.levels or encoder.constant else curve_points(column)
        basis = Basis(v, kind, CURVE_DF, encoder.names)
        return self.fit_.project(basis, v), basis(encoder.encode_new({column.name: shown})), shown


def curve_points(column: pd.Series) -> Any:
    """Evenly spaced over the range of a column of numbers or times, or its values if they are few."""
    values = np.unique(column if is_time(column) else columns.numbers(column))
    if len(values) <= columns.FEW_VALUES:
        return values
    if is_time(column):
        values = values.astype(f"{values.dtype.kind}8[us]")
        return values[0] + (values[-1] - values[0]) * np.linspace(0, 1, CURVE_POINTS)
    return np.linspace(values[0], values[-1], CURVE_POINTS)


def _table(projection: Projection | FlexibleEffect, design: Matrix, alpha: float, simultaneous: bool) -> pd.DataFrame:
    multiplier = projection.band_multiplier(design, alpha) if simultaneous else normal_multiplier(alpha)
    effect, stderr = projection.moments(design)
    return pd.DataFrame(
        {
            "effect": effect,
            "stderr": stderr,
            "lower": effect - multiplier * stderr,
            "upper": effect + multiplier * stderr,
        }
    )
