"""The gain that each budget buys."""

from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix
from drcate.core.defaults import Better
from drcate.core.errors import DrcateError, warn
from drcate.estimator.fitted import Fitted
from drcate.estimator.fitting.assembly import FitRecipe, assemble_contrast
from drcate.estimator.policies.choices import Choice
from drcate.estimator.policies.costs import differ_by_row, read_costs
from drcate.estimator.policies.policy import labelled
from drcate.estimator.questions.rows import AskedRows
from drcate.estimator.reporting.intervals import with_limits
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import multiplier
from drcate.output.rounding import plain
from drcate.output.tables import rounded
from drcate.policy.budgets import SpendingPath

USUAL_BUDGETS = 21
FOLDS = 5
FAR_FROM_BUDGET, MANY_ROWS = 0.25, 200


class GainCurve:
    """The held-out gain at each budget, when the arms go first to those who are predicted to gain most for their cost.

    A budget is a mean cost for each row, and a gain is how far the mean outcome moves the better way. Both are counted
    from giving everyone the cheapest arm. Print it, read its `table`, or draw it with `plot_gain_curve`.

    Parameters
    ----------
    fitted, costs, budgets, alpha, better
        You do not make one yourself: a fit's `gain_curve` does.

    Attributes
    ----------
    table : data frame
        For each budget: gain, stderr, lower and upper; the gain of giving the same shares of the arms at `random`;
        what is `spent`; and the share that gets each arm.

    Examples
    --------
    >>> curve = fit.gain_curve(costs=1, budgets=[0.25, 0.5], better="higher")
    >>> curve.table["gain"].round(1).tolist()
    [0.7, 1.4]
    """

    def __init__(self, fitted: Fitted, costs: Any, budgets: Any, alpha: float, better: Better) -> None:
        fit, self._data, self._choice = fitted.fit, fitted.data, (choice := Choice.of_fit(fitted, better))
        self.goal_ = choice.goal
        costs = choice.costs_from(1 if costs is None and len(choice.arms.labels) == 2 else costs)
        if not np.ptp(costs, axis=1).any():
            raise DrcateError("A budget needs arms whose costs differ. Give costs, as in costs={'b': 1, 'c': 3}.")
        self._costs, self._effects = costs - costs.min(axis=1, keepdims=True), _against_first(fit)
        self._shares = choice.scores.shares * choice.scores.tilt
        self._path = SpendingPath(self._predicted(fit.sample.v), self._costs, self._shares)
        most = self._path.most or self._shares @ self._costs.max(axis=1)
        budgets = (
            np.linspace(0, most, USUAL_BUDGETS) if budgets is None else np.array(list(map(_budget, np.ravel(budgets))))
        )
        self.table = self._held_out(fitted.recipe, budgets, multiplier(alpha, fit.ate.df))

    def assign(self, budget: float, V: Any = None, costs: Any = None) -> Array:
        """Who gets what at a budget.

        Parameters
        ----------
        budget : float
            The mean cost for each row, beyond the cheapest arm's.
        V : data frame or array, optional
            New rows. Each gets the arm that the same gain for a cost earned among the fitted rows, so they keep to the
            budget only if they are like those. Rows that tie at the margin share it by a lottery, which is the same
            each time, so pass them together. By default, the fitted rows.
        costs : dict, optional
            Those of the new rows, if the costs differ by row.

        Returns
        -------
        array
            The arms' labels. A fitted row that counts for nothing gets None.

        Examples
        --------
        >>> curve.assign(0.5, new).tolist()
        [False, True]
        """
        if V is None:
            return labelled(self._choice.arms, self._path.arms_at(_budget(budget)), self._data.used)
        rows = AskedRows.of(self._data, V)
        warn(rows.cautions)
        choice, count = self._choice, len(rows.v)
        if costs is None and differ_by_row(self._costs):
            raise DrcateError("The costs differ by row, so give those of the new rows too, as assign(costs=...).")
        own = (
            self._costs[0] if costs is None else read_costs(costs, choice.arms, choice.treated, V, np.ones(count, bool))
        )
        path = SpendingPath(self._predicted(rows.v), own, np.ones(count) / max(1, count))
        spent, tied = path.spent_like(self._path, _budget(budget))
        usual = min(budget, self._path.most)
        if abs(spent - usual) > FAR_FROM_BUDGET * usual and (tied or count >= MANY_ROWS):
            cause = "are unlike the fitted ones" if count >= MANY_ROWS else "are too few to share the margin. Pass more"
            warn([f"These rows spend {plain(spent)} of a budget of {plain(budget)}, since they {cause}."])
        return labelled(choice.arms, path.arms_at(spent))

    def __repr__(self) -> str:
        return f"{self.goal_}\n{rounded(self.table).to_string()}"

    def _predicted(self, v: Matrix) -> Matrix:
        return self.goal_.sign * np.column_stack(
            [np.zeros(len(v)), *(fit.conditional.effect(v) for fit in self._effects)]
        )

    def _held_out(self, recipe: FitRecipe, budgets: Array, critical: float) -> pd.DataFrame:
        choice, scores, v = self._choice, self._choice.scores, self._data.sample.v
        fold, paths, of_folds = choice.folds() % FOLDS, [], []
        for k in range(FOLDS):
            train = np.flatnonzero(fold != k)
            others = (recipe.basis.regression(fit, fit.scores, train)(v) for fit in self._effects)
            predicted, inside = self.goal_.sign * np.column_stack([np.zeros(len(v)), *others]), fold == k
            paths.append(SpendingPath(predicted, self._costs, self._shares))
            # Each fold spends its own budget: one fold's predictions move against its own scores.
            of_folds.append(
                SpendingPath(predicted[inside], self._costs[inside], self._shares[inside] / self._shares[inside].sum())
            )
        rows, cheapest = np.arange(len(v)), np.take(choice.arms.order, self._costs[:, choice.arms.order].argmin(axis=1))
        rules, variances = np.empty((len(budgets), len(v)), np.int8), []
        for arms, budget in zip(rules, budgets, strict=True):
            for k, path in enumerate(of_folds):
                arms[fold == k] = path.arms_at(budget)
            # The budget is met exactly, so each row's cost counts at the price of the last unit.
            net = (
                scores.under(arms)
                - scores.under(cheapest)
                - self._path.price_at(budget) * self._costs[rows, arms] * scores.tilt
            )
            unstable = scores.instability(np.array([path.arms_at(budget) for path in paths]))
            variances.append(scores.means(net[None])[1].item() + unstable)
        gains = [(scores.under(arms) - scores.under(cheapest)) @ scores.shares for arms in rules]
        further = choice.nuisance_covariance(np.vstack([cheapest, rules]))
        of_nuisances = np.diag(further)[1:] + further[0, 0] - 2 * further[0, 1:]
        stderrs = np.sqrt((variances + of_nuisances).clip(min=0)) * (rules != cheapest).any(axis=1)
        table = with_limits(np.array(gains), stderrs, critical, "gain")
        given = [self._path.arms_at(budget) for budget in budgets]
        shares = np.array([np.bincount(arms, self._shares, len(choice.arms.labels)) for arms in given])
        spent = [self._shares @ self._costs[rows, arms] for arms in given]
        table["random"] = [self._gain_at_random(arms, cheapest, cost) for arms, cost in zip(given, spent, strict=True)]
        table["spent"] = spent
        for arm in choice.arms.order:
            table[f"share of {choice.arms.labels[arm]}"] = shares[:, arm]
        return table.set_axis(pd.Index(budgets, name="budget"))

    def _gain_at_random(self, arms: Array, cheapest: Array, spent: float) -> float:
        """Returns the gain if the same mix of dearer arms goes to rows at random, until as much is spent."""
        scores, mix = self._choice.scores, np.bincount(arms, self._shares * (arms != cheapest), self._costs.shape[1])
        if not (cost := self._shares @ self._costs @ mix):
            return 0.0
        gain = scores.shares @ (scores.scores - scores.under(cheapest)[:, None]) @ mix
        return float(gain * min(spent / cost, 1 / mix.sum()))


def _against_first(fit: DoublyRobustFit) -> list[DoublyRobustFit]:
    """Returns the effect of each arm but the first."""
    if fit.treatment.is_contrast:
        return [fit]
    return [assemble_contrast(fit, fit.treatment.means[[0, arm]]) for arm in range(1, len(fit.treatment.means))]


def _budget(value: Any) -> float:
    if not (isinstance(value, int | float | np.number) and 0 <= value < np.inf):
        raise DrcateError(f"A budget is a mean cost for each row, from 0, and not {value!r}.")
    return float(value)
