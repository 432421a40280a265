"""What can be asked of a fit of several arms."""

from typing import Any

import numpy as np
import pandas as pd

from drcate.core.defaults import ALPHA, SCALE, Scale
from drcate.core.errors import warn
from drcate.estimator.effects import Effects, effect_within
from drcate.estimator.kinds.arms import FittedArms
from drcate.estimator.questions.averages import mean_table, pair_table
from drcate.estimator.questions.trimming import trim
from drcate.estimator.results import FitResultWithArms
from drcate.inference.averages import row_scores


class ArmEffects(FitResultWithArms):
    """The result of a fit of several arms. A fitted `MultiArmDRLearner` is one, and `load` returns one.

    It has `summary`, `coefficients`, `outcomes`, `survival`, `survival_curves`, `policy_tree`, `gain_curve` and `save`,
    as `Effects` does. The examples of its own methods continue from the one below, in which the arm b adds age
    / 25 and c adds 2.

    Parameters
    ----------
    fitted, summary
        As for `Effects`. You do not make one yourself.

    Examples
    --------
    >>> import numpy as np, pandas as pd, drcate
    >>> rng = np.random.default_rng(0)
    >>> people, arm = pd.DataFrame({"age": rng.uniform(20, 80, 1500)}), rng.choice(["a", "b", "c"], 1500)
    >>> score = 10 + (arm == "b") * people["age"] / 25 + 2 * (arm == "c") + rng.normal(size=1500)
    >>> arms = drcate.MultiArmDRLearner().fit(y=score, t=arm, X=people)
    """

    kind_in_words = "several arms"
    other_questions = "The questions of one effect are for a comparison, such as fit.contrast(arm, against). "
    fitted_: FittedArms

    def arm_means(self, target: Any = None, alpha: float = ALPHA, groups: Any = None) -> pd.DataFrame:
        """The mean outcome if everyone had each arm.

        Estimand: E(Y(a)) in the target population, for each arm a.

        Parameters
        ----------
        target : "all", "overlap" or an arm's label, optional
            The population to average over. By default it is everyone, or with overlap weighting the overlap population.
        alpha : float
            The intervals have the level 1 - alpha.
        groups : str, array or series, optional
            A modifier's name, or a label for each fitted row. By default there is one group.

        Returns
        -------
        data frame
            The columns mean, stderr, lower and upper, for each arm and group.

        Examples
        --------
        >>> arms.arm_means()["mean"].round().to_dict()
        {'a': 10.0, 'b': 12.0, 'c': 12.0}
        """
        return mean_table(self.fitted_, self.fitted_.arms.index, groups, self.fitted_.target_of(target), alpha)

    def contrast(self, arm: Any, against: Any) -> Effects:
        """The effect of one arm against another. No model is refitted.

        Estimand: E(Y(arm) - Y(against) | V = v), in the population of all the arms. Its "treated" are the rows of
        `arm`, and its "control" those of `against`.

        Parameters
        ----------
        arm, against : labels
            Two of the arms.

        Returns
        -------
        Effects
            It answers all that a two-arm fit does.

        Examples
        --------
        >>> arms.contrast("b", "a").effect({"age": [25, 75]}).round()
        array([1., 3.])
        """
        number_of = self.fitted_.arms.number_of
        return effect_within(self, self.fitted_.contrast(number_of(arm), number_of(against)), [])

    def contrasts(
        self, target: Any = None, scale: Scale = SCALE, alpha: float = ALPHA, simultaneous: bool = True
    ) -> pd.DataFrame:
        """The average effect of each arm against each earlier one.

        Parameters
        ----------
        target, alpha
            As in `arm_means`.
        scale : {"difference", "ratio", "odds_ratio"}
            How two arms' means are compared. An odds ratio needs a binary outcome.
        simultaneous : bool
            Make the intervals hold for all the pairs at once.

        Returns
        -------
        data frame
            The columns effect, stderr, lower and upper, for each `arm` and the one that it is `against`.

        Examples
        --------
        >>> arms.contrasts().index.tolist()
        [('b', 'a'), ('c', 'a'), ('c', 'b')]
        """
        fitted = self.fitted_
        return pair_table(fitted, fitted.arms.order, fitted.target_of(target), scale, alpha, simultaneous)

    def scores(self) -> pd.DataFrame:
        """Each row's doubly robust score for each arm. A column's mean is that arm's, in the whole population.

        A row that counts for nothing holds those means.

        Returns
        -------
        data frame
            A row for each fitted row, and a column for each arm.

        Examples
        --------
        >>> arms.scores().shape
        (1500, 3)
        """
        mean = self.fit_.sample.design.mean
        scores = [self.data_.at_given_rows(of_arm, float(mean(of_arm))) for of_arm in row_scores(self.fit_)]
        return self._by_arm(np.array(scores), self.fitted_.arms.index)

    def propensity(self) -> pd.DataFrame:
        """The posterior mean chance of each arm, before any clipping.

        Returns
        -------
        data frame
            A row for each fitted row, and a column for each arm.

        Examples
        --------
        >>> list(arms.propensity())
        ['a', 'b', 'c']
        """
        return self._by_arm(np.array(list(map(self.data_.at_given_rows, self.fit_.chances))), self.fitted_.arms.index)

    def trimmed(self, least: float = 0.1) -> "ArmEffects":
        """The same fit, for the rows whose chance of every arm is at least `least`. No model is refitted.

        Estimand: each mean is then that of those rows, which are taken as a fixed population. The summary says so.

        Parameters
        ----------
        least : float
            The smallest chance of any arm that a row may have, by its posterior mean.

        Returns
        -------
        ArmEffects
            The other rows count for nothing in it, as if their weight were 0.

        Examples
        --------
        >>> arms.trimmed(0.3).summary().n < 1500
        True
        """
        arms = ArmEffects(*trim(self.fitted_, self.summary(), least))
        warn(arms.summary().warnings)
        return arms

    def _result_of(self, fitted: Any, summary: Any) -> "ArmEffects":
        return ArmEffects(fitted, summary)
