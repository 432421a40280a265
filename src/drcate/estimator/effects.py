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

    You do not make one yourself. A fitted `BayesianDRLearner` is one, and `estimate_from_draws` and `load` return one.
    The examples of the methods, the results and the plots all continue from the example below, whose true effect is age
    / 25.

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

    Examples
    --------
    >>> import numpy as np, pandas as pd, drcate
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"age": rng.uniform(20, 80, 1000), "sex": rng.choice(["F", "M"], 1000)})
    >>> t = rng.random(1000) < X["age"] / 100
    >>> y = 10 + X["age"] / 20 + t * X["age"] / 25 + rng.normal(size=1000)
    >>> fit = drcate.BayesianDRLearner().fit(y=y, t=t, X=X)
    >>> new = pd.DataFrame({"age": [25, 75], "sex": ["F", "M"]})
    """

    recipe_: FitRecipe | None = None

    def __init__(self, data: Data, fit: DoublyRobustFit, summary: Summary, recipe: FitRecipe | None = None) -> None:
        self.data_, self.fit_, self.summary_, self.recipe_ = data, fit, summary, recipe

    def effect(self, V: Any = None) -> PerRow:
        """The conditional average treatment effect.

        Estimand: E(Y(1) - Y(0) | V = v), or its projection on the basis if the basis cannot express it.

        Parameters
        ----------
        V : data frame or array, optional
            New values of the modifiers, one row for each point. Columns are matched by name. By default, the fitted
            rows.

        Returns
        -------
        array
            One effect for each point.

        Examples
        --------
        >>> fit.effect(new).round(1)
        array([1.1, 3.1])
        """
        design = self._design(V)
        return self.fit_.conditional.effect(design)

    def effect_stderr(self, V: Any = None) -> PerRow:
        """The standard error of `effect`, with both the bootstrap term and the posterior term.

        Parameters
        ----------
        V : data frame or array, optional
            New values of the modifiers, one row for each point. Columns are matched by name. By default, the fitted
            rows.

        Returns
        -------
        array
            One SE for each point.

        Examples
        --------
        >>> fit.effect_stderr(new).round(1)
        array([0.2, 0.1])
        """
        design = self._design(V)
        return self.fit_.conditional.stderr(design)

    def effect_interval(self, V: Any = None, alpha: float = 0.05, simultaneous: bool = False) -> tuple[PerRow, PerRow]:
        """Intervals for the conditional effect.

        Parameters
        ----------
        V : data frame or array, optional
            New values of the modifiers, one row for each point. Columns are matched by name. By default, the fitted
            rows.
        alpha : float
            The intervals have the level 1 - alpha.
        simultaneous : bool
            Widen the intervals so that they all hold at once.

        Returns
        -------
        tuple of two arrays
            The lower limits and the upper limits.

        Examples
        --------
        >>> lower, upper = fit.effect_interval(new)
        >>> lower.round(1), upper.round(1)
        (array([0.8, 2.8]), array([1.4, 3.4]))
        """
        design = self._design(V)
        table = _table(self.fit_.conditional, design, alpha, simultaneous)
        return np.array(table["lower"]), np.array(table["upper"])

    def ate(self, target: TargetPopulation | None = None, scale: Scale = "difference") -> float:
        """The average treatment effect.

        Estimand: E(Y(1)) against E(Y(0)), both in the target population.

        Parameters
        ----------
        target : {"all", "treated", "control", "overlap"}, optional
            The population to average over. By default it is everyone, or with overlap weighting the overlap population.
        scale : {"difference", "ratio", "odds_ratio"}
            How the two arms' means are compared. An odds ratio needs a binary outcome.

        Returns
        -------
        float
            The estimate.

        Examples
        --------
        >>> round(fit.ate(), 1), round(fit.ate(target="treated"), 1)
        (2.1, 2.3)
        """
        return float(self._average(target, scale)["effect"])

    def ate_stderr(self, target: TargetPopulation | None = None, scale: Scale = "difference") -> float:
        """The standard error of `ate`. That of a ratio is on the ratio's own scale, by the delta method.

        Parameters
        ----------
        target : {"all", "treated", "control", "overlap"}, optional
            The population to average over. By default it is everyone, or with overlap weighting the overlap population.
        scale : {"difference", "ratio", "odds_ratio"}
            How the two arms' means are compared. An odds ratio needs a binary outcome.

        Returns
        -------
        float
            The SE.

        Examples
        --------
        >>> round(fit.ate_stderr(), 2)
        0.08
        """
        return float(self._average(target, scale)["stderr"])

    def ate_interval(
        self, alpha: float = 0.05, target: TargetPopulation | None = None, scale: Scale = "difference"
    ) -> tuple[float, float]:
        """An interval for the average effect. That of a ratio is symmetric on the log scale.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 - alpha.
        target : {"all", "treated", "control", "overlap"}, optional
            The population to average over. By default it is everyone, or with overlap weighting the overlap population.
        scale : {"difference", "ratio", "odds_ratio"}
            How the two arms' means are compared. An odds ratio needs a binary outcome.

        Returns
        -------
        tuple of two floats
            The lower limit and the upper limit.

        Examples
        --------
        >>> np.round(fit.ate_interval(scale="ratio"), 2)
        array([1.16, 1.18])
        """
        average = self._average(target, scale, alpha)
        return float(average["lower"]), float(average["upper"])

    def arm_means(
        self, groups: Any = None, alpha: float = 0.05, target: TargetPopulation | None = None
    ) -> pd.DataFrame:
        """The mean outcome if everyone had the control, and if everyone had the treatment.

        Estimand: E(Y(0)) and E(Y(1)) in the target population.

        Parameters
        ----------
        groups : str, array or series, optional
            A modifier's name, or a label for each fitted row. By default there is one group.
        alpha : float
            The intervals have the level 1 - alpha.
        target : {"all", "treated", "control", "overlap"}, optional
            The population to average over. By default it is everyone, or with overlap weighting the overlap population.

        Returns
        -------
        data frame
            The columns mean, stderr, lower and upper, for each arm and group.

        Examples
        --------
        >>> fit.arm_means().round(1)
               mean  stderr  lower  upper
        arm
        False  12.5     0.1   12.4   12.6
        True   14.6     0.1   14.5   14.8
        """
        table = arm_table(self.data_, self.fit_, self._grouping(groups), target or self.default_target, alpha)
        return table.droplevel(1) if groups is None else table

    def scores(self) -> PerRow:
        """Each row's doubly robust score: its pseudo-outcome, averaged over the draws.

        Their mean, under any sampling weights, is the whole population's average effect. An SE from them alone lacks
        the posterior term.

        Returns
        -------
        array
            One score for each fitted row.

        Examples
        --------
        >>> bool(np.isclose(fit.scores().mean(), fit.ate()))
        True
        """
        return row_scores(self.data_, self.fit_)

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """The regression of the effect on the basis, in the modifiers' own units. A flexible effect has none.

        Estimand: the least-squares projection of the conditional effect on the basis.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 - alpha.

        Returns
        -------
        data frame
            For each term: estimate, stderr, lower, upper, p_value, and the share of its variance that is the posterior
            term.

        Examples
        --------
        >>> fit.coefficients().loc["age", ["estimate", "stderr"]].round(3).tolist()
        [0.04, 0.004]
        """
        if self.fit_.flexible:
            raise DrcateError("A flexible effect has no coefficients. See importance() and effect_by_modifier().")
        return coefficient_table(self.fit_, alpha)

    def heterogeneity_test(self) -> WaldTest:
        """A Wald test that the effect does not vary with the basis; under the flexible one, with any modifier.

        Returns
        -------
        named tuple
            Its fields are statistic, df and p_value.

        Examples
        --------
        >>> fit.heterogeneity_test().p_value < 0.001
        True
        """
        return self.summary().heterogeneity

    def group_effects(
        self,
        groups: Any,
        alpha: float = 0.05,
        simultaneous: bool = False,
        target: TargetPopulation | None = None,
        scale: Scale = "difference",
    ) -> pd.DataFrame:
        """The average effect in each group.

        Estimand: that of `ate`, among the rows of each group.

        Parameters
        ----------
        groups : str, array or series
            A modifier's name, or a label for each fitted row.
        alpha : float
            The intervals have the level 1 - alpha.
        simultaneous : bool
            Widen the intervals so that they all hold at once.
        target : {"all", "treated", "control", "overlap"}, optional
            The population to average over. By default it is everyone, or with overlap weighting the overlap population.
        scale : {"difference", "ratio", "odds_ratio"}
            How the two arms' means are compared. An odds ratio needs a binary outcome.

        Returns
        -------
        data frame
            For each group: effect, stderr, lower, upper, and its number of rows.

        Examples
        --------
        >>> fit.group_effects("sex").round(1)
             effect  stderr  lower  upper  rows
        sex
        F       2.1     0.1    1.9    2.3   478
        M       2.1     0.1    1.9    2.3   522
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
        """The effect given one modifier alone.

        Estimand: E(Y(1) - Y(0) | this modifier), projected on the curve. The other modifiers are not held fixed.

        Parameters
        ----------
        name : str
            The modifier.
        basis : {"spline", "linear"}
            The form of the curve.
        alpha : float
            The intervals have the level 1 - alpha.
        simultaneous : bool
            Widen the intervals so that they all hold at once.
        at : sequence, optional
            The values to estimate at. By default they are its categories, or 100 points over its range.

        Returns
        -------
        data frame
            For each value: effect, stderr, lower and upper.

        Examples
        --------
        >>> fit.effect_by_modifier("age", at=[25, 75]).round(1)
             effect  stderr  lower  upper
        age
        25      1.2     0.2    0.8    1.5
        75      3.0     0.2    2.6    3.3
        """
        if basis not in ("linear", "spline"):
            raise DrcateError(f"There is no basis '{basis}'. {suggestion(basis, ['linear', 'spline'])}")
        projection, design, values = self._project(self._modifier(name), basis, at)
        return _table(projection, design, alpha, simultaneous).set_axis(pd.Index(values, name=name))

    def modifier_tests(self) -> pd.DataFrame:
        """For each modifier alone, a Wald test that the effect does not vary with it.

        Returns
        -------
        data frame
            The columns statistic, df and p_value, with the strongest modifier first. The p-values are not adjusted for
            their number.

        Examples
        --------
        >>> fit.modifier_tests().index.tolist()
        ['age', 'sex']
        """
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
        """Each modifier's share of the effect's variation.

        A share is how far the effect moves when that modifier is shuffled among the rows, relative to the others, so
        modifiers that are nearly copies split theirs. Even noise has shares that sum to 1.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 - alpha.

        Returns
        -------
        data frame
            The share and its limits, with the largest first. `effect_sd` is the size of the movement in the outcome's
            units, and `detected` says which modifiers the data clearly support.

        Examples
        --------
        >>> fit.importance()["detected"].to_dict()
        {'age': True, 'sex': False}
        """
        return importance_table(self.data_, self.fit_, self.heterogeneity_test(), alpha)

    def validate(self, alpha: float = 0.05) -> Validation:
        """Is the heterogeneity real? Predicts the effects of held-out rows, and checks them against those rows.

        It refits the models seven times, on parts of the rows and with fewer draws.

        Parameters
        ----------
        alpha : float
            The level of the test. The intervals have the level 1 - alpha.

        Returns
        -------
        Validation
            The calibration of the predictions, and the gain from acting on them.

        Examples
        --------
        >>> validation = fit.validate()
        >>> validation.rejects
        True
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
        groups : str, array or series, optional
            A modifier's name, or a label for each fitted row. Each group then gets its own bounds.
        alpha : float
            Each limit is one-sided at this level.

        Returns
        -------
        Sensitivity
            The bounds, and how strong a confounder would carry the effect to 0.

        Examples
        --------
        >>> sensitivity = fit.sensitivity(c_y=0.1, c_d=0.1)
        >>> sensitivity.table[["lower_bound", "upper_bound"]].round(1).to_numpy()
        array([[1.9, 2.3]])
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
        """Write the fit to one file, for `drcate.load`. It holds the rows of the data, so guard it as you do them.

        Parameters
        ----------
        path : str or path
            The file to write. It is written whole or not at all.

        Examples
        --------
        >>> fit.save("fit.drcate")
        """
        from drcate.estimator.saving import save

        save(self, Path(path))

    def propensity(self) -> PerRow:
        """The posterior mean propensity, before any clipping.

        Returns
        -------
        array
            One chance of treatment for each fitted row.

        Examples
        --------
        >>> round(float(fit.propensity().mean()), 1)
        0.5
        """
        return self.fit_.row_means("propensity")

    def summary(self) -> Summary:
        """The estimates and the checks on them.

        Returns
        -------
        Summary
            Print it, or read its fields.

        Examples
        --------
        >>> fit.summary().n
        1000
        """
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
