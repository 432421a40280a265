"""What can be asked of a fit of a dose."""

from typing import Any

import pandas as pd

from drcate.core.defaults import ALPHA
from drcate.core.errors import warn
from drcate.estimator.effects import Effects, effect_within
from drcate.estimator.kinds.doses import FittedDose, as_doses, as_pair
from drcate.estimator.questions.rows import AskedRows
from drcate.estimator.results import FitResult
from drcate.inference.projection import WaldTest


class DoseEffects(FitResult):
    """The result of a fit of a dose. A fitted `DoseDRLearner` is one, and `load` returns one.

    Its intervals are checked by simulation: the paper's theorem does not cover them. It has `summary`, `coefficients`
    and `save`, as `Effects` does. The examples of its own methods continue from the one below, in which an hour adds
    age / 25.

    Parameters
    ----------
    fitted, summary
        As for `Effects`. You do not make one yourself.

    Examples
    --------
    >>> import numpy as np, pandas as pd, drcate
    >>> rng = np.random.default_rng(0)
    >>> people = pd.DataFrame({"age": rng.uniform(20, 80, 1000)})
    >>> hours = rng.gamma(4, 0.5 + people["age"] / 200)
    >>> score = 10 + hours * people["age"] / 25 + rng.normal(size=1000)
    >>> dose = drcate.DoseDRLearner().fit(y=score, t=hours, X=people)
    """

    kind_in_words = "a dose"
    other_questions = "The questions of one effect are for fit.average_slope() or fit.contrast(dose, against). "
    fitted_: FittedDose

    def curve(self, doses: Any = None, V: Any = None, alpha: float = ALPHA, simultaneous: bool = False) -> pd.DataFrame:
        """The dose-response curve.

        Estimand: E(Y(a)) at each dose a. With V it is E(Y(a) | V = v), or its projection on the basis.

        Parameters
        ----------
        doses : sequence, optional
            By default, any `heaps`, and up to 100 over the middle 95% of the other doses. One that is far from the data
            raises a warning.
        V : data frame or array, optional
            Values of the modifiers. Each row then gets a curve of its own.
        alpha : float
            The intervals have the level 1 - alpha.
        simultaneous : bool
            Widen the intervals so that those of a curve all hold at once.

        Returns
        -------
        data frame
            The columns mean, stderr, lower and upper, for each dose; with several rows of V, for each `row` and dose.

        Examples
        --------
        >>> dose.curve([2, 4])["mean"].round().tolist()
        [14.0, 18.0]
        >>> dose.curve([2, 4], V={"age": [75]})["mean"].round().tolist()
        [16.0, 22.0]
        """
        return self._table(doses, V, False, alpha, simultaneous)

    def slope(self, doses: Any = None, V: Any = None, alpha: float = ALPHA, simultaneous: bool = False) -> pd.DataFrame:
        """The derivative of `curve`: the effect of one more unit, at each dose.

        Parameters
        ----------
        doses, V, alpha, simultaneous
            As in `curve`.

        Returns
        -------
        data frame
            As that of `curve`.

        Examples
        --------
        >>> dose.slope([3])["mean"].round().tolist()
        [2.0]
        """
        return self._table(doses, V, True, alpha, simultaneous)

    def contrast(self, dose: float, against: float) -> Effects:
        """The effect of one dose against another. No model is refitted.

        Estimand: E(Y(dose) - Y(against) | V = v).

        Parameters
        ----------
        dose, against : float
            Two doses.

        Returns
        -------
        Effects
            Its only target is the whole population, and it has no propensity to trim by.

        Examples
        --------
        >>> round(dose.contrast(4, 2).ate())
        4
        """
        pair = as_pair(dose, against)
        return effect_within(self, self.fitted_.contrast(pair), self.fitted_.about_doses(pair))

    def average_slope(self) -> Effects:
        """The effect of one more unit, and how it varies with the modifiers.

        Estimand: the slope of E(Y(a) | V = v), averaged over the whole population's doses a. That is the same
        distribution for every v, and leaves out any `heaps`.

        Returns
        -------
        Effects
            It has no arms' means or ratios.

        Examples
        --------
        >>> dose.average_slope().effect({"age": [25, 75]}).round()
        array([1., 3.])
        """
        return effect_within(self, self.fitted_.average_slope(), [])

    def flatness_test(self) -> WaldTest:
        """A test that the population's curve is flat. It does not rest on the smoothing.

        Returns
        -------
        named tuple
            Its fields are statistic, df and p_value. They are those of the strongest of up to four nested tests, with
            the p-value adjusted for that.

        Examples
        --------
        >>> dose.flatness_test().p_value < 0.001
        True
        """
        return self.fitted_.flatness_test()

    @property
    def heaps(self) -> list[float]:
        """The doses that so many rows have that the curve may jump there."""
        return self.fitted_.basis.heaps.tolist()

    @property
    def has_jump(self) -> bool:
        """Whether there are any `heaps`."""
        return bool(self.heaps)

    def _table(self, doses: Any, V: Any, of_slope: bool, alpha: float, simultaneous: bool) -> pd.DataFrame:
        doses = self.fitted_.usual_doses() if doses is None else as_doses(doses)
        rows = None if V is None else AskedRows.of(self.data_, V)
        warn([*self.fitted_.about_doses(doses), *(rows.cautions if rows else ())], depth=2)
        return self.fitted_.table(doses, rows.v if rows else None, of_slope, alpha, simultaneous)
