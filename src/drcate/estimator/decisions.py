"""Who should get what: the methods that fits of two arms and of several share."""

from typing import Any

from drcate.core.defaults import ALPHA, POLICY_DEPTH, Better
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.policies.choices import Choice
from drcate.estimator.policies.gains import GainCurve
from drcate.estimator.policies.learning import TreeProblem
from drcate.estimator.policies.policy import Policy
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inputs.data import Data


class Decisions:
    data_: Data
    fit_: DoublyRobustFit
    recipe_: FitRecipe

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
            Of each arm, in the outcome's units. An arm that is not named costs 0. Of two arms, a number is the treated
            one's.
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
        choice = Choice.of_fit(self.data_, self.fit_, better)
        problem = TreeProblem.of(choice, depth, costs, min_leaf, cuts, self.recipe_.settings.n_jobs)
        return Policy(problem.rules(), problem=problem)

    def gain_curve(self, costs: Any = None, budgets: Any = None, alpha: float = ALPHA, *, better: Better) -> GainCurve:
        """The held-out gain at each budget, when the arms have costs.

        Parameters
        ----------
        costs : dict
            Of each arm, in any unit. An arm that is not named costs 0. Of two arms, a number is the treated one's, and
            by default it is 1, which makes a budget the share that is treated.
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
        return GainCurve(self.data_, self.fit_, self.recipe_, costs, budgets, alpha, better)
