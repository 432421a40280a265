"""The learners for several arms and for a dose."""

from typing import Any, Self

from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.learner_base import Learner
from drcate.inputs.sampling import DesignColumns


class MultiArmDRLearner(Learner, ArmEffects):
    """The doubly robust estimator for a treatment with several arms.

    Estimand: E(Y(a) | V = v) for each arm a, and so every contrast of two. Once fitted, the learner has all the methods
    of `ArmEffects`.

    Parameters
    ----------
    basis, spline_df, sample_split, draws, resamples, engine, seed, missing, n_jobs
        As in `BayesianDRLearner`.
    outcome_model, propensity_model, weighting, clip
        Likewise. The propensity model is fitted to each arm against the rest. Overlap weights are
        1 / (the sum of 1 / e over the arms).

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x, arm = rng.normal(size=600), rng.integers(3, size=600)
    >>> arms = MultiArmDRLearner(draws=200).fit(y=x + arm + rng.normal(size=600), t=arm, X=x)
    >>> round(arms.contrast(2, 0).ate())
    2
    """

    def fit(
        self,
        *,
        y: Any,
        t: Any,
        X: Any = None,
        V: Any = None,
        weights: Any = None,
        clusters: Any = None,
        strata: Any = None,
        propensity: Any = None,
    ) -> Self:
        """Fit the nuisance models and each arm's mean.

        Parameters
        ----------
        y, X, V, weights, clusters, strata
            As in `BayesianDRLearner.fit`.
        t : array or series
            Each row's arm, with 2 to 20 different labels.
        propensity : dict, data frame or array, optional
            The known chance of every arm: a number or a column under each arm's label. An array has them in the arms'
            sorted order.

        Returns
        -------
        MultiArmDRLearner
            This learner, which is now also an `ArmEffects`.

        Examples
        --------
        >>> trial = MultiArmDRLearner().fit(y=x + arm, t=arm, propensity={0: 1 / 3, 1: 1 / 3, 2: 1 / 3})
        >>> trial.summary().models["propensity"]
        'known'
        """
        return self._fit("several arms", y, t, X, V, None, DesignColumns(weights, clusters, strata, propensity))


class DoseDRLearner(Learner, DoseEffects):
    """The doubly robust estimator for a continuous treatment.

    Estimand: the dose-response curve E(Y(a)), and E(Y(a) | V = v). Once fitted, the learner has all the methods of
    `DoseEffects`.

    Parameters
    ----------
    basis, spline_df, sample_split, draws, resamples, engine, seed, missing, n_jobs
        As in `BayesianDRLearner`.
    outcome_model, propensity_model, weighting, clip
        Likewise. The propensity model is for the mean of the dose's normal score, and `basis` is in the
        modifiers. No weight may exceed 1 / clip, or less in a small sample. BART is no outcome model here, and there
        are no overlap weights.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=600)
    >>> hours = 0.4 * x + rng.normal(size=600)
    >>> dose = DoseDRLearner(draws=200).fit(y=x + 2 * hours + rng.normal(size=600), t=hours, X=x)
    >>> round(dose.average_slope().ate())
    2
    """

    def fit(
        self,
        *,
        y: Any,
        t: Any,
        X: Any = None,
        V: Any = None,
        weights: Any = None,
        clusters: Any = None,
        strata: Any = None,
        propensity: None = None,
    ) -> Self:
        """Fit the nuisance models and the curve.

        Parameters
        ----------
        y, X, V, weights, clusters, strata
            As in `BayesianDRLearner.fit`.
        t : array or series
            Each row's dose. It may be skewed, bounded, rounded, or have a mass at its lowest value.
        propensity : None
            A dose takes no known propensity.

        Returns
        -------
        DoseDRLearner
            This learner, which is now also a `DoseEffects`.

        Examples
        --------
        >>> DoseDRLearner("glm", "glm").fit(y=x + hours, t=hours, X=x).summary().n
        600
        """
        return self._fit("dose", y, t, X, V, None, DesignColumns(weights, clusters, strata, propensity))
