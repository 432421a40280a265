"""A rule for who gets which arm."""

import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.defaults import ALPHA, POLICY_DEPTH, SEED, Better
from drcate.core.errors import DrcateError, warn
from drcate.estimator.policies.choices import Choice
from drcate.estimator.policies.files import write_policy
from drcate.estimator.policies.learning import HeldOutValues, Rules, TreeProblem
from drcate.estimator.reporting.summary import WIDTH
from drcate.inputs.sampling import DesignColumns
from drcate.inputs.treatments import ArmLabels


class Policy:
    """A tree that says who should get which arm. Print it to see its verdict and its rules.

    `policy_tree` and the fits' method of that name make one, and `load` returns a saved one.

    Parameters
    ----------
    rules, values, problem
        The tree, and its value or what that is found from. You do not make one yourself.

    Examples
    --------
    >>> import numpy as np, pandas as pd, drcate
    >>> age = np.arange(20, 80).repeat(10)
    >>> scores = pd.DataFrame({"wait": 0 * age, "treat": age - 50.5})
    >>> policy = drcate.policy_tree({"age": age}, scores, depth=1)
    >>> print(policy)
    Higher is better for the score.
    On held-out rows the tree beats the best single arm: its gain over giving everyone wait is 7.01 (95%
    interval 6.26 to 7.75).
    The best tree of depth 1 or less, over up to 4095 cuts of each numeric modifier.
    if age <= 50.5: wait (52% of the population)
    if age > 50.5: treat (48% of the population)
    """

    def __init__(self, rules: Rules, values: HeldOutValues | None = None, problem: TreeProblem | None = None) -> None:
        self.rules_, self._values, self._problem = rules, values, problem

    def predict(self, V: Any = None) -> Array:
        """Each row's arm.

        Parameters
        ----------
        V : data frame or array, optional
            New values of the modifiers. A frame needs only those that the tree uses. By default, the rows that it was
            learnt from, which a saved policy does not keep. A row far outside those raises a warning.

        Returns
        -------
        array
            The arms' labels. For scores without names, their columns' numbers.

        Examples
        --------
        >>> policy.predict({"age": [30, 70]}).tolist()
        ['wait', 'treat']
        """
        rules = self.rules_
        if V is not None:
            warn(rules.about_new_rows(frame := rules.encoder.aligned(V)))
            return labelled(rules.arms, rules.arms_of(frame))
        if self._problem is None:
            raise DrcateError("A saved policy keeps no rows. Give V.")
        frame = self._problem.choice.given_modifiers
        known = rules.encoder.can_encode(frame)  # a row that counts for nothing may have an unknown label
        return labelled(rules.arms, rules.arms_of(frame[known]), known)

    def value(self, alpha: float = ALPHA) -> pd.DataFrame:
        """The mean outcome under the tree, net of any costs, on rows that were held out from it.

        Where lower is better, the costs are added, and a gain is a fall in that mean.

        The tree is learnt again for each of ten folds, or five from 20,000 rows on. Those trees see fewer rows, so this
        understates the value a little.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 - alpha.

        Returns
        -------
        data frame
            For the "tree", the "observed" assignment of a fit, and each single arm: its mean, stderr, lower and upper,
            and the tree's gain over it, with gain_stderr, gain_lower and gain_upper.

        Examples
        --------
        >>> policy.value()["gain"].round().to_dict()
        {'tree': 0.0, 'wait': 7.0, 'treat': 8.0}
        """
        return self._held_out().table(alpha, self.rules_.goal)

    def verdict(self) -> str:
        """Whether the tree beats the best single arm on held-out rows. If it is not shown to, its rules may be noise.

        Returns
        -------
        str
            One sentence, which a printed policy has before its rules.

        Examples
        --------
        >>> policy.verdict()[:51]
        'On held-out rows the tree beats the best single arm'
        """
        if not self.rules_.tree.cut:
            return "No tree does better than a single arm, even on the rows that it is learnt from."
        try:
            return self._held_out().verdict(self.rules_.goal, len(self.rules_.arms.labels))
        except DrcateError:
            return "The tree is not shown to beat a single arm: there are too few rows to hold any out."

    def save(self, path: str | Path) -> None:
        """Write the rules and their value to one JSON file, for `drcate.load` and `drcate predict`.

        It holds no rows, but it has the modifiers' categories and ranges, so only its owner can read it.

        Parameters
        ----------
        path : str or path
            The file to write.

        Examples
        --------
        >>> policy.save("policy.json")
        >>> drcate.load("policy.json").predict({"age": [70]}).tolist()
        ['treat']
        """
        with suppress(DrcateError):  # with too few rows for a value, the rules can still be kept
            self._held_out()
        write_policy(Path(path), self.rules_, self._values)

    def __repr__(self) -> str:
        return "\n".join(
            [str(self.rules_.goal), textwrap.fill(self.verdict(), WIDTH), self.rules_.how, *self.rules_.lines()]
        )

    def _held_out(self) -> HeldOutValues:
        if self._values is None:
            if self._problem is None:
                raise DrcateError("This policy was saved without a value, since it had too few rows.")
            self._values = self._problem.held_out_values()
        return self._values


def policy_tree(
    V: Any,
    scores: Any,
    depth: int = POLICY_DEPTH,
    *,
    better: Better = "higher",
    costs: Any = None,
    weights: Any = None,
    clusters: Any = None,
    min_leaf: int = 1,
    cuts: int | None = None,
    seed: int = SEED,
    n_jobs: int | None = None,
) -> Policy:
    """The tree that gives the best mean score, from the scores of any estimator.

    Parameters
    ----------
    V : data frame or array
        What the tree may split on: numbers, labels or dates, which may have gaps.
    scores : data frame or array
        A row for each row of V, and a column for each arm.
    better : {"higher", "lower"}
        Which way a score is better.
    depth, costs, min_leaf, cuts
        As in `Effects.policy_tree`.
    weights, clusters : array or series, optional
        How the rows were sampled.
    seed : int
        It decides the folds of the policy's value.
    n_jobs : int, optional
        Threads, as in `BayesianDRLearner`.

    Returns
    -------
    Policy
        It predicts the columns' labels, or their numbers for an array.

    Examples
    --------
    >>> import numpy as np
    >>> policy_tree(np.array([1, 2, 3]), np.array([[1, 0], [1, 0], [0, 1]]), depth=1).predict(np.array([1, 3]))
    array([0, 1])
    """
    choice = Choice.of_table(V, scores, DesignColumns(weights, clusters), seed, better)
    problem = TreeProblem.of(choice, depth, costs, min_leaf, cuts, n_jobs)
    return Policy(problem.rules(), problem=problem)


def labelled(arms: ArmLabels, numbers: Array, known: Array | None = None) -> Array:
    """Returns the arms as the user's column held them. A row that is not `known` gets None."""
    values = np.array(
        arms.values, None if len(set(map(type, arms.values))) == 1 and not isinstance(arms.values[0], str) else object
    )
    if known is None or known.all():
        return values[numbers]
    found = np.full(len(known), None)
    found[known] = values[numbers]
    return found
