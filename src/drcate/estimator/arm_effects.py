"""What can be asked of a fit of several arms."""

from typing import Any

import numpy as np
import pandas as pd

from drcate.core.defaults import ALPHA, SCALE, Scale
from drcate.core.errors import DrcateError, warn
from drcate.estimator.decisions import Decisions
from drcate.estimator.effects import Effects
from drcate.estimator.many import ManyEffects
from drcate.estimator.questions.arms import arms_of, contrast_table, mean_table, means_in
from drcate.estimator.questions.rows import AskedRows
from drcate.inference.averages import row_scores
from drcate.inference.treatments.contrast import ManyColumns
from drcate.inputs.left_out import in_places


class ArmEffects(ManyEffects, Decisions):
    """The result of a fit of several arms. A fitted `MultiArmDRLearner` is one, and `load` returns one.

    The examples of its methods continue from the one below, in which the arm b adds age / 25 and c adds 2.

    Parameters
    ----------
    data, fit, summary, recipe
        As for `Effects`. You do not make one yourself.

    Examples
    --------
    >>> import numpy as np, pandas as pd, drcate
    >>> rng = np.random.default_rng(0)
    >>> people, arm = pd.DataFrame({"age": rng.uniform(20, 80, 1500)}), rng.choice(["a", "b", "c"], 1500)
    >>> score = 10 + (arm == "b") * people["age"] / 25 + 2 * (arm == "c") + rng.normal(size=1500)
    >>> arms = result = drcate.MultiArmDRLearner().fit(y=score, t=arm, X=people)
    """

    def arm_means(self, target: Any = None, alpha: float = ALPHA) -> pd.DataFrame:
        """The mean outcome if everyone had each arm.

        Estimand: E(Y(a)) in the target population, for each arm a.

        Parameters
        ----------
        target : "all", "overlap" or an arm's label, optional
            The population to average over. By default it is everyone, or with overlap weighting the overlap population.
        alpha : float
            The intervals have the level 1 - alpha.

        Returns
        -------
        data frame
            The columns mean, stderr, lower and upper, for each arm.

        Examples
        --------
        >>> arms.arm_means()["mean"].round().to_dict()
        {'a': 10.0, 'b': 12.0, 'c': 12.0}
        """
        return mean_table(self.data_, means_in(self.data_, self.fit_, target), alpha)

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
        arms, treatment = arms_of(self.data_), self.fit_.treatment
        assert isinstance(treatment, ManyColumns)
        pair = [arms.number_of(against), arms.number_of(arm)]
        if pair[0] == pair[1]:
            raise DrcateError(f"Both arms are '{arm}'. Name two different ones.")
        return self._effects_of(
            treatment.between(treatment.contrasts[pair]), arms.labels[pair[0]], arms.labels[pair[1]], []
        )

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
        return contrast_table(self.data_, means_in(self.data_, self.fit_, target), scale, alpha, simultaneous)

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
        >>> arms.outcomes({"age": [75]}).round().to_dict("records")
        [{'a': 10.0, 'b': 13.0, 'c': 12.0}]
        """
        rows = AskedRows.of(self.data_, V)
        warn(rows.cautions)
        means, _ = self._levels.moments(self.fit_.treatment.contrasts, rows.v)
        return self._by_arm([in_places(own, rows.encoded) for own in means.T], V)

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
        design = self.fit_.sample.design
        return self._by_arm([self.data_.at_given_rows(own, float(design.mean(own))) for own in row_scores(self.fit_)])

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
        return self._by_arm(list(map(self.data_.at_given_rows, self.fit_.scores.propensity)))

    def _by_arm(self, columns: list[Any], V: Any = None) -> pd.DataFrame:
        arms = arms_of(self.data_)
        index = self.data_.given_modifiers.index if V is None else V.index if isinstance(V, pd.DataFrame) else None
        return pd.DataFrame(np.transpose(columns)[:, arms.order], index, arms.index)
