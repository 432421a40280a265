"""What can be asked of a fit, wherever its posterior draws came from."""

from dataclasses import replace
from typing import Any, cast

import pandas as pd

from drcate.core.arrays import PerRow
from drcate.core.defaults import ALPHA, SCALE, Scale, TargetPopulation
from drcate.core.errors import warn
from drcate.estimator.kinds.effect import FittedEffect
from drcate.estimator.questions.averages import (
    POPULATIONS,
    about_groups,
    check_choice,
    group_column,
    mean_table,
)
from drcate.estimator.questions.projections import curve_table, importance_table, modifier_test_table
from drcate.estimator.questions.rows import influence_table
from drcate.estimator.questions.sensitivity import Benchmarks, Confounder, Sensitivity, bound_confounding
from drcate.estimator.questions.trimming import trim
from drcate.estimator.questions.validation import Validation, validate_fit
from drcate.estimator.results import FitResult, FitResultWithArms
from drcate.inference.projection import WaldTest
from drcate.inference.stages.basis import BasisKind


class Effects(FitResultWithArms):
    """The result of a fit: effects, intervals and tests. Only `validate` and `sensitivity` refit a model.

    You do not make one yourself. A fitted `BayesianDRLearner` is one, and `estimate_from_draws` and `load` return one.
    The examples of the methods, the results and the plots all continue from the example below, whose true effect is age
    / 25.

    Parameters
    ----------
    fitted, summary
        The fit, and its estimates and checks.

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

    kind_in_words = "one effect"
    fitted_: FittedEffect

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
        >>> fit.effect(new).round()
        array([1., 3.])
        """
        return self.fitted_.in_range(self._rows(V).effect(self.fit_.conditional))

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
        array([0.2, 0.2])
        """
        return self._rows(V).stderr(self.fit_.conditional)

    def effect_interval(self, V: Any = None, alpha: float = ALPHA, simultaneous: bool = False) -> tuple[PerRow, PerRow]:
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
        (array([0.8, 2.7]), array([1.5, 3.4]))
        """
        lower, upper = map(self.fitted_.in_range, self._rows(V).interval(self.fit_.conditional, alpha, simultaneous))
        return lower, upper

    def ate(self, target: TargetPopulation | None = None, scale: Scale = SCALE) -> float:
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
        return float(self.fitted_.average(target, scale, ALPHA)["effect"])

    def ate_stderr(self, target: TargetPopulation | None = None, scale: Scale = SCALE) -> float:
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
        0.07
        """
        return float(self.fitted_.average(target, scale, ALPHA)["stderr"])

    def ate_interval(
        self, alpha: float = ALPHA, target: TargetPopulation | None = None, scale: Scale = SCALE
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
        average = self.fitted_.average(target, scale, alpha)
        return float(average["lower"]), float(average["upper"])

    def arm_means(
        self, groups: Any = None, alpha: float = ALPHA, target: TargetPopulation | None = None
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
        True   14.6     0.1   14.5   14.7
        """
        self.fitted_.check_question("arm_means")
        if isinstance(groups, str) and groups in POPULATIONS and groups not in self.data_.modifiers and not target:
            groups, target = None, cast(TargetPopulation, groups)  # as a fit of several arms takes it
        check_choice("target", self.default_target if target is None else target, TargetPopulation)
        return mean_table(self.fitted_, pd.Index(self.fitted_.arms.labels), groups, target, alpha)

    def scores(self) -> PerRow:
        """Each row's doubly robust score: its pseudo-outcome, averaged over the draws.

        Their mean, under any sampling weights, is the whole population's average effect. An SE from them alone lacks
        the posterior term. A row that counts for nothing has no score, and holds that mean in its place.

        Returns
        -------
        array
            One score for each fitted row.

        Examples
        --------
        >>> bool(np.isclose(fit.scores().mean(), fit.ate()))
        True
        """
        scores = self.fitted_.scores()
        return self.data_.at_given_rows(scores, float(self.fit_.sample.design.mean(scores)))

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
        alpha: float = ALPHA,
        simultaneous: bool = False,
        target: TargetPopulation | None = None,
        scale: Scale = SCALE,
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
            For each group: effect, stderr, lower, upper, and its number of rows. A group that has no such effect, as
            one without events has no ratio, is left blank with a warning.

        Examples
        --------
        >>> fit.group_effects("sex").round(1)
             effect  stderr  lower  upper  rows
        sex
        F       2.1     0.1    1.9    2.3   478
        M       2.1     0.1    1.9    2.3   522
        """
        column = group_column(self.data_, groups)
        table = self.fitted_.by_group(column, target, scale, alpha, simultaneous)
        warn(about_groups(self.fit_, column))
        return table

    def effect_by_modifier(
        self, name: str, basis: BasisKind = "spline", alpha: float = ALPHA, simultaneous: bool = False, at: Any = None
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
        25      1.1     0.2    0.8    1.4
        75      3.0     0.2    2.6    3.3
        """
        table, cautions = curve_table(self.fitted_, self.data_.modifier(name), basis, alpha, simultaneous, at)
        warn(cautions)
        return table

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
        return modifier_test_table(self.data_, self.fit_)

    def importance(self, alpha: float = ALPHA) -> pd.DataFrame:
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
        return importance_table(self.fitted_, self.heterogeneity_test(), alpha)

    def validate(self, alpha: float = ALPHA) -> Validation:
        """Is the heterogeneity real? Predicts the effects of held-out rows, and checks them against those rows.

        The rows are dealt into five parts, with clusters kept whole. The third part is predicted by a fit to the first
        two, the fourth by a fit to the first three, and so on. If the parts predicted each other, their errors would
        correlate and the tests would reject too often. These fits see 40% to 80% of the rows, so they understate the
        whole fit a little.

        The results are averaged over 25 such splits, or five for a flexible effect, so that the seed seldom decides.
        The models are refitted with fewer draws: four times to cross-fit the scores, and for a flexible effect 15 more.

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
        self.fitted_.check_question("validate")
        return validate_fit(self.fit_, self.recipe_, alpha)

    def sensitivity(
        self,
        c_y: float = 0.03,
        c_d: float = 0.03,
        rho: float = 1.0,
        benchmark: Benchmarks = None,
        groups: Any = None,
        alpha: float = ALPHA,
    ) -> Sensitivity:
        """Bounds on the whole population's average effect, if a confounder was not measured. It refits the models.

        As in DoubleML, the bias is at most |rho| sqrt(c_y c_d / (1 - c_d)) times the root mean squares of the outcome's
        residuals and of the weights. A benchmark's strengths come from a refit without that covariate.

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
        self.fitted_.check_question("sensitivity")
        column = None if groups is None else group_column(self.data_, groups)
        found = bound_confounding(self.fitted_, column, Confounder(c_y, c_d, rho), benchmark, alpha)
        warn([] if column is None else about_groups(self.fit_, column))
        return found

    def influence(self, most: int | None = 10) -> pd.DataFrame:
        """The rows that move the average effect most.

        Parameters
        ----------
        most : int or None
            How many rows to give. None gives all of them.

        Returns
        -------
        data frame
            Under the index of the data, or by position from 0: each row's arm, outcome and propensity, and the `change`
            in `ate()` if it were left out and the models stayed as they are. `change_in_ses` is that over the SE.

        Examples
        --------
        >>> fit.influence(3).columns.tolist()
        ['arm', 'outcome', 'propensity', 'change', 'change_in_ses']
        """
        return influence_table(self.data_, self.fit_, self.fitted_.treatments(), most)

    def trimmed(self, least: float = 0.1) -> "Effects":
        """The same fit, for the rows whose propensity lies between `least` and 1 - `least`. No model is refitted.

        Estimand: each effect is then that of those rows, which are taken as a fixed population. The summary says so.

        Parameters
        ----------
        least : float
            The smallest chance of either arm that a row may have, by its posterior mean.

        Returns
        -------
        Effects
            The other rows count for nothing in it, as if their weight were 0.

        Examples
        --------
        >>> fit.trimmed(0.3).summary().n < 1000
        True
        """
        self.fitted_.check_question("trimmed")
        effects = Effects(*trim(self.fitted_, self.summary(), least))
        warn(effects.summary().warnings)
        return effects

    def propensity(self) -> PerRow:
        """The posterior mean propensity, before any clipping. In a contrast of arms, it is given one of the two.

        Returns
        -------
        array
            One chance of treatment for each fitted row. It is NaN for a row that counts for nothing.

        Examples
        --------
        >>> round(float(fit.propensity().mean()), 1)
        0.5
        """
        return self.data_.at_given_rows(self.fitted_.propensity)

    def _result_of(self, fitted: Any, summary: Any) -> "Effects":
        return Effects(fitted, summary)

    @property
    def default_target(self) -> TargetPopulation:
        """The population of `ate()` and `group_effects()`, unless they are given another."""
        return self.fit_.weighting.target


def effect_within(whole: FitResult, effect: FittedEffect, cautions: list[str]) -> Effects:
    """Returns a comparison within a fit of several arms or of a dose, and raises the warnings that are new in it."""
    stated = whole.summary()
    summary = effect.summarise(stated.models, stated.diagnostics)
    warnings = list(dict.fromkeys([*cautions, *summary.warnings, *effect.inherited(stated.warnings)]))
    warn([text for text in warnings if text not in stated.warnings], depth=2)
    return Effects(effect, replace(summary, warnings=warnings))
