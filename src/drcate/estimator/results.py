"""What the public results of every kind of fit share. Each is a thin shell around a `Fitted`."""

import itertools
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from drcate.core.arrays import Matrix
from drcate.core.defaults import ALPHA, POLICY_DEPTH, Better
from drcate.core.errors import DrcateError, listing, warn
from drcate.estimator.policies.choices import Choice
from drcate.estimator.policies.gains import GainCurve
from drcate.estimator.policies.learning import TreeProblem
from drcate.estimator.policies.policy import Policy
from drcate.estimator.questions.projections import coefficients_on
from drcate.estimator.questions.rows import AskedRows
from drcate.estimator.questions.survival import survival_at, survival_table
from drcate.estimator.saving.archive import write_archive
from drcate.estimator.saving.storing import LearnerState, store
from drcate.inputs.data import in_places


class NoSuchQuestionError(DrcateError, AttributeError):
    """It is an AttributeError too, so that `hasattr` still works."""


class FitResult:
    kind_in_words: ClassVar[str]
    other_questions: ClassVar[str] = ""  # where to ask them

    def __init__(self, fitted: Any, summary: Any) -> None:
        self.fitted_, self.summary_ = fitted, summary
        self.data_, self.fit_, self.recipe_ = fitted.data, fitted.fit, fitted.recipe

    def summary(self) -> Any:
        """The estimates and the checks on them.

        Returns
        -------
        Summary, or for several arms or a dose an Overview
            Print it, or read its fields.

        Examples
        --------
        >>> fit.summary().n
        1000
        """
        return self.summary_

    def coefficients(self, alpha: float = ALPHA, V: Any = None) -> pd.DataFrame:
        """The regression of the effect on some covariates, in their own units. No model is refitted.

        Estimand: the least-squares projection of the conditional effect on lines in V, or on splines if the fit has
        that basis. Several arms have one for each arm against the first, and a dose has that of its average slope.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 - alpha.
        V : names of covariates, data frame or array, optional
            By default, the modifiers. A table needs a line for each fitted row, and must precede the treatment.

        Returns
        -------
        data frame
            For each term: estimate, stderr, lower, upper, p_value, and the share of its variance that is the posterior
            term.

        Examples
        --------
        >>> fit.coefficients().loc["age", ["estimate", "stderr"]].round(3).tolist()
        [0.041, 0.004]
        >>> fit.coefficients(V=["sex"]).index.tolist()
        ['intercept', 'sex[M]']
        """
        each = self.fitted_.comparisons()
        found, cautions = zip(*(coefficients_on(one.effect, V, alpha) for one in each), strict=True)
        warn(dict.fromkeys(itertools.chain(*cautions)))
        tables = (table.reset_index().assign(**one.labels) for table, one in zip(found, each, strict=True))
        return pd.concat(tables).set_index([*each[0].labels, "term"])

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
        write_archive(Path(path), store(self.fitted_, self.summary_, self._learner_state()))

    def _learner_state(self) -> LearnerState | None:
        return None

    def _rows(self, V: Any) -> AskedRows:
        rows = AskedRows.of(self.data_, V)
        warn(rows.cautions, depth=2)
        return rows

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name.endswith("_"):
            raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")
        owners = (owner for owner in type(self).__mro__ if issubclass(owner, FitResult) and not hasattr(owner, "fit"))
        questions = sorted(
            key for owner in owners for key, value in vars(owner).items() if key[0] != "_" and callable(value)
        )
        remedy = f"{self.other_questions}It has {listing(questions, most=30)}."
        raise NoSuchQuestionError(f"A fit of {self.kind_in_words} has no `{name}`. {remedy}")


class FitResultWithArms(FitResult):
    def outcomes(self, V: Any = None) -> pd.DataFrame:
        """The mean outcome under each arm, given the modifiers. Two columns differ by their contrast's `effect`.

        Estimand: E(Y(a) | V = v), or its projection on the basis if the basis cannot express it.

        Parameters
        ----------
        V : data frame or array, optional
            New values of the modifiers, one row for each point. By default, the fitted rows.

        Returns
        -------
        data frame
            A row for each point, and a column for each arm.

        Examples
        --------
        >>> fit.outcomes(new).round().to_dict("list")
        {False: [11.0, 14.0], True: [12.0, 17.0]}
        """
        self.fitted_.check_question("outcomes")
        arms, rows = self.fitted_.arms.index, self._rows(V)
        means = np.array(
            [in_places(of_arm, rows.encoded) for of_arm in self.data_.in_range(self.fitted_.outcomes(rows.v)).T]
        )
        return self._by_arm(means, arms, V)

    def survival(self, time: Any) -> Any:
        """In a fit of censored times, the effect on the chance of surviving past one time. No model is refitted.

        Estimand: P(T(1) > time) against P(T(0) > time).

        Parameters
        ----------
        time : number or duration
            It is at most the fit's horizon.

        Returns
        -------
        Effects, or for several arms ArmEffects
            It answers all that the fit of a binary outcome does, ratios too.

        Examples
        --------
        >>> days, lost = rng.exponential(300 + 200 * t), rng.uniform(0, 1500, 1000)
        >>> times = drcate.BayesianDRLearner(draws=200).fit(
        ...     y=np.minimum(days, lost), event=days <= lost, horizon=700, t=t, X=X
        ... )
        >>> round(times.survival(365).ate(), 1)
        0.2
        """
        result = self._result_of(*survival_at(self.fitted_, self.summary_, time))
        warn(text for text in result.summary().warnings if text not in self.summary_.warnings)
        return result

    def survival_curves(self, times: Any = None, alpha: float = ALPHA) -> pd.DataFrame:
        """In a fit of censored times, each arm's adjusted survival curve, and its difference from the control's.

        Estimand: P(T(a) > time), in the population of the fit's average effect. Each arm's estimates are made to fall.

        Parameters
        ----------
        times : sequence, optional
            By default, 25 evenly spaced ones up to the horizon, or every whole time if there are at most 40.
        alpha : float
            The intervals have the level 1 - alpha.

        Returns
        -------
        data frame
            For each curve and time: estimate, stderr, lower and upper; band_lower and band_upper, which hold at all of
            a curve's times together; and the number of rows at_risk.

        Examples
        --------
        >>> times.survival_curves([365])["estimate"].round(1).to_dict()
        {('False', 365.0): 0.3, ('True', 365.0): 0.5, ('True against False', 365.0): 0.2}
        """
        usual = getattr(self.fitted_, "curves", None) if times is None and alpha == ALPHA else None
        return survival_table(self.fitted_, times, alpha) if usual is None else usual.copy()

    def _result_of(self, fitted: Any, summary: Any) -> FitResult:
        raise NotImplementedError

    def policy_tree(
        self,
        depth: int = POLICY_DEPTH,
        costs: Any = None,
        min_leaf: int = 1,
        cuts: int | None = None,
        *,
        better: Better,
    ) -> Policy:
        """The tree on the modifiers that gives the best mean outcome, net of its costs.

        It is the best of all trees on a grid of cuts, by the doubly robust scores, and has no cut that changes no
        decision.

        Parameters
        ----------
        depth : {1, 2, 3}
            The most cuts on the way to a leaf.
        costs : dict, optional
            Of each arm, in the outcome's units. Each is a number, or has one for every row. An arm that is not named
            costs 0. Of two arms, a lone cost is the treated one's.
        min_leaf : int
            The fewest rows in a leaf.
        cuts : int, optional
            The most cuts of a numeric modifier, which are then at its quantiles. By default, as many as take about a
            second.
        better : {"higher", "lower"}
            Which way the outcome is better. For a death or a symptom it is "lower".

        Returns
        -------
        Policy
            Its `value()` says whether it is worth having.

        Examples
        --------
        >>> fit.policy_tree(depth=1, costs=2, better="higher").predict(new).tolist()
        [False, True]
        """
        self.fitted_.check_question("policy_tree")
        choice = Choice.of_fit(self.fitted_, better)
        problem = TreeProblem.of(choice, depth, costs, min_leaf, cuts, self.recipe_.settings.n_jobs)
        return Policy(problem.rules(), problem=problem)

    def gain_curve(self, costs: Any = None, budgets: Any = None, alpha: float = ALPHA, *, better: Better) -> GainCurve:
        """The held-out gain at each budget, when the arms have costs.

        Parameters
        ----------
        costs : dict
            Of each arm, in any unit. Each is a number, or has one for every row. An arm that is not named costs 0. Of
            two arms, a lone cost is the treated one's. By default it is 1, so a budget is the share that is treated.
        budgets : sequence, optional
            Mean costs for each row. By default there are 21, up to where no more gain is predicted.
        alpha : float
            The intervals have the level 1 - alpha.
        better : {"higher", "lower"}
            Which way the outcome is better. For a death or a symptom it is "lower".

        Returns
        -------
        GainCurve
            Its `assign` says who gets what at a budget.

        Examples
        --------
        >>> len(fit.gain_curve(better="higher").table)
        21
        """
        self.fitted_.check_question("gain_curve")
        return GainCurve(self.fitted_, costs, budgets, alpha, better)

    def _by_arm(self, values: Matrix, arms: pd.Index, V: Any = None) -> pd.DataFrame:
        index = self.data_.given_modifiers.index if V is None else V.index if isinstance(V, pd.DataFrame) else None
        return pd.DataFrame(values[self.fitted_.arms.order].T, index, arms)
