"""What can be asked of a fit, wherever its posterior draws came from."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix, PerRow, batches
from drcate.core.errors import DrcateError, DrcateWarning, suggestion
from drcate.estimator.averaging import (
    Grouping,
    arm_table,
    effect_table,
    group_multipliers,
    lone_clusters,
    row_scores,
    with_limits,
)
from drcate.estimator.confounding import Benchmarks, Sensitivity, bound_confounding
from drcate.estimator.importance_table import importance_table
from drcate.estimator.nuisances import FitRecipe
from drcate.estimator.summary import Summary, coefficient_table
from drcate.estimator.validating import Validation, validate_fit
from drcate.inference.averages import Scale
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, WaldTest, multiplier
from drcate.inference.stages.basis import Basis, BasisKind
from drcate.inference.stages.flexible import FlexibleEffect
from drcate.inference.treatments.arms import TargetPopulation
from drcate.inputs import columns
from drcate.inputs.data import Data, rare_groups
from drcate.inputs.encoder import Encoder
from drcate.inputs.frames import as_series, check_complete, check_same_index, check_same_rows
from drcate.inputs.gaps import MISSING_LABEL
from drcate.inputs.times import is_time

CURVE_POINTS = 100
CURVE_DF = 3


class Effects:
    """The result of a fit: effects, intervals and tests. Only `validate` and `sensitivity` refit a model.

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
    recipe : FitRecipe, optional
        How to fit the models again.
    """

    recipe_: FitRecipe | None = None

    def __init__(self, data: Data, fit: DoublyRobustFit, summary: Summary, recipe: FitRecipe | None = None) -> None:
        self.data_, self.fit_, self.summary_, self.recipe_ = data, fit, summary, recipe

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

    def ate(self, target: TargetPopulation | None = None, scale: Scale = "difference") -> float:
        """The average effect.

        Parameters
        ----------
        target : {"all", "treated", "control", "overlap"}, optional
            The population. By default it is the whole one, or with overlap weighting the overlap population.
        scale : {"difference", "ratio", "odds_ratio"}
            How the two arms' means are compared. An odds ratio needs a binary outcome.
        """
        return float(self._average(target, scale)["effect"])

    def ate_stderr(self, target: TargetPopulation | None = None, scale: Scale = "difference") -> float:
        """That of a ratio is on the ratio's own scale, by the delta method."""
        return float(self._average(target, scale)["stderr"])

    def ate_interval(
        self, alpha: float = 0.05, target: TargetPopulation | None = None, scale: Scale = "difference"
    ) -> tuple[float, float]:
        """That of a ratio is symmetric on the log scale."""
        average = self._average(target, scale, alpha)
        return float(average["lower"]), float(average["upper"])

    def arm_means(
        self, groups: Any = None, alpha: float = 0.05, target: TargetPopulation | None = None
    ) -> pd.DataFrame:
        """The mean outcome if all of `target` had the control, and if all had the treatment; overall or by group."""
        table = arm_table(self.data_, self.fit_, self._grouping(groups), target or self.default_target, alpha)
        return table.droplevel(1) if groups is None else table

    def scores(self) -> PerRow:
        """Each row's doubly robust score: its pseudo-outcome, averaged over the draws.

        Their mean, under any sampling weights, is the whole population's average effect. An SE from them alone lacks
        the posterior term.
        """
        return row_scores(self.data_, self.fit_)

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """The regression of the effect on the basis, in the modifiers' own units."""
        if self.fit_.flexible:
            raise DrcateError("A flexible effect has no coefficients. See importance() and effect_by_modifier().")
        return coefficient_table(self.fit_, alpha)

    def heterogeneity_test(self) -> WaldTest:
        """A Wald test that the effect does not vary with the basis; under the flexible one, with any modifier."""
        return self.summary().heterogeneity

    def group_effects(
        self,
        groups: Any,
        alpha: float = 0.05,
        simultaneous: bool = False,
        target: TargetPopulation | None = None,
        scale: Scale = "difference",
    ) -> pd.DataFrame:
        """The average effect in each group. `groups` is a modifier's name, or a label for each fitted row.

        `target` and `scale` are as in `ate`.
        """
        column = self._group_column(groups)
        grouping = _grouping_by(column)
        if self._is_own(target, scale):
            projection, design, _ = self._project(column, "linear")
            wide = group_multipliers(self.data_, projection, design, grouping.numbers, alpha, simultaneous)
            table = with_limits(*projection.moments(design), wide).set_axis(grouping.names)
        else:
            table = effect_table(
                self.data_, self.fit_, grouping, target or self.default_target, scale, alpha, simultaneous
            )
        for message in rare_groups(column, self.data_.sample.t) + lone_clusters(self.data_, grouping):
            warnings.warn(message, DrcateWarning, stacklevel=2)
        return table.assign(rows=np.bincount(grouping.numbers))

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
        modifiers = [_basis_in(self._modifier(name), "spline")[1:] for name in names]
        tests = [
            projection.heterogeneity_test()
            for some in batches(len(names), len(self.data_.sample))
            for projection in self.fit_.project_each(modifiers[some])
        ]
        table = pd.DataFrame(tests, pd.Index(names, name="modifier"), list(WaldTest._fields))
        return table.sort_values(["p_value", "statistic"], ascending=[True, False])

    def importance(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each modifier's share of the effect's variation, with limits; the largest first.

        A share is how far the effect moves when that modifier is shuffled among the rows, relative to the others, so
        modifiers that are nearly copies split theirs. `effect_sd` is the size of that movement, in the outcome's units.
        Even noise has shares that sum to 1: `detected` says which modifiers the data clearly support.
        """
        return importance_table(self.data_, self.fit_, self.heterogeneity_test(), alpha)

    def validate(self, alpha: float = 0.05) -> Validation:
        """Is the heterogeneity real? Predicts the effects of held-out rows, and checks them against those rows.

        It refits the models seven times, on parts of the rows and with fewer draws.
        """
        return validate_fit(self.data_, self.fit_, self.recipe_, alpha)

    def sensitivity(
        self,
        c_y: float = 0.03,
        c_d: float = 0.03,
        rho: float = 1.0,
        benchmark: Benchmarks = None,
        groups: Any = None,
        alpha: float = 0.05,
    ) -> Sensitivity:
        """Bounds on the whole population's average effect, if a confounder was not measured. It refits the models.

        Parameters
        ----------
        c_y, c_d : float
            The confounder's share of the outcome's residual variance, and of the mean square of the weights 1 / e.
        rho : float
            The correlation between those two parts of it. 1 is the worst case.
        benchmark : names of covariates, optional
            Each gives the strength of a confounder like it. A list within the list is left out as one.
        groups : optional
            As in `group_effects`.
        alpha : float
            Each limit is one-sided at this level.
        """
        if not 0 < alpha < 0.5:
            raise DrcateError(f"alpha must lie between 0 and 0.5, not {alpha}. Use 0.05.")
        grouping = self._grouping(groups)
        if groups is None:
            effects = self._average("all", "difference").to_frame().T.set_axis(grouping.names)
        else:
            effects = self.group_effects(groups, target="all")
        return bound_confounding(
            self.data_, self.fit_, self.recipe_, grouping, effects, (c_y, c_d, rho), benchmark, alpha
        )

    def save(self, path: str | Path) -> None:
        """Write the fit to one file, for `drcate.load`. The file holds the rows of the data."""
        from drcate.estimator.saving import save

        save(self, Path(path))

    def propensity(self) -> PerRow:
        """The posterior mean propensity of each fitted row, before any clipping."""
        return self.fit_.row_means("propensity")

    def summary(self) -> Summary:
        """The estimates and the checks on them. Print it, or read its fields."""
        return self.summary_

    @property
    def default_target(self) -> TargetPopulation:
        """The population of `ate()` and `group_effects()`, unless they are given another."""
        return "overlap" if self.summary().weighting == "overlap" else "all"

    def _is_own(self, target: TargetPopulation | None, scale: Scale) -> bool:
        return target in (None, self.default_target) and scale == "difference"

    def _average(self, target: TargetPopulation | None, scale: Scale, alpha: float = 0.05) -> pd.Series:
        if self._is_own(target, scale):
            own = np.array([[self.summary().ate], [self.summary().ate_se]])
            return with_limits(own[0], own[1], multiplier(alpha, self.fit_.ate.df)).iloc[0]
        return effect_table(
            self.data_, self.fit_, self._grouping(None), target or self.default_target, scale, alpha
        ).iloc[0]

    def _grouping(self, groups: Any) -> Grouping:
        return Grouping.everyone(len(self.data_.sample)) if groups is None else _grouping_by(self._group_column(groups))

    def _group_column(self, groups: Any) -> pd.Series:
        column = self._modifier(groups) if isinstance(groups, str) else as_series(groups, "groups")
        check_same_rows(V=self.data_.modifiers, groups=column)
        if self.data_.indexed:
            check_same_index(V=self.data_.modifiers, groups=groups)
        column = column.astype("category")
        if column.hasnans and self.summary().missing:
            column = column.cat.set_categories(
                [*column.cat.categories.drop(MISSING_LABEL, errors="ignore"), MISSING_LABEL]
            )
            column = column.fillna(MISSING_LABEL)
        check_complete(column.to_frame())
        return column

    def _design(self, V: Any) -> Matrix:
        return self.fit_.design(self.data_.sample.v if V is None else self.data_.encoder.encode_new(V))

    def _modifier(self, name: str) -> pd.Series:
        if name not in self.data_.encoder.columns:
            raise DrcateError(f"There is no modifier '{name}'. {suggestion(name, self.data_.encoder.columns)}")
        return self.data_.modifiers[name]

    def _project(self, column: pd.Series, kind: BasisKind, at: Any = None) -> tuple[Projection, Array, Any]:
        """The second stage on one column, its design at some values to show, and those values."""
        encoder, basis, v = _basis_in(column, kind)
        shown: Any = at
        if at is None:
            shown = (
                columns.levels(column.dropna()) if encoder.levels or encoder.constant else curve_points(column.dropna())
            )
        return self.fit_.project(basis, v), basis(encoder.encode_new({column.name: shown})), shown


def _basis_in(column: pd.Series, kind: BasisKind) -> tuple[Encoder, Basis, Matrix]:
    encoder = Encoder(column.to_frame())
    v = encoder.encode(column.to_frame())
    return encoder, Basis(v, kind, CURVE_DF, encoder.names), v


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
    wide = projection.band_multiplier(design, alpha) if simultaneous else multiplier(alpha, projection.df)
    return with_limits(*projection.moments(design), wide)


def _grouping_by(column: pd.Series) -> Grouping:
    names = pd.Index(columns.levels(column), name=column.name)
    return Grouping(names.get_indexer(columns.labels(column)), names)
