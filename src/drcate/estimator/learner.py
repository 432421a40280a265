"""The public estimator: it fits the nuisance models and passes their draws to the second stage."""

from typing import Any, Self

from drcate.estimator.effects import Effects
from drcate.estimator.learner_base import Learner
from drcate.inputs.sampling import DesignColumns


class BayesianDRLearner(Learner, Effects):
    """Shin and Antonelli's doubly robust estimator of the conditional average treatment effect.

    Estimand: E(Y(1) - Y(0) | V = v), where the modifiers V are some of the covariates X. If the basis cannot express
    it, the estimand is its projection on the basis. X must hold every confounder. Once fitted, the learner has all the
    methods of `Effects`.

    Parameters
    ----------
    outcome_model, propensity_model : {"auto", "additive_bcf", "bart", "glm", "spike_slab"}, or such a model
        "auto" takes the additive causal forest for the outcome, and BART with 100 trees for the propensity. With
        more than n / 5 or 200 covariates it takes the spike and slab for both.
    basis : {"linear", "spline", "flexible"}
        How the effect may depend on the modifiers. "flexible" has no fixed form, and finds those that matter. Its
        intervals are checked by simulation: the paper's theorem does not cover them.
    spline_df : int
        Degrees of freedom of each natural cubic spline.
    weighting : {"none", "overlap"}
        "none" is the paper's estimator. "overlap" weights each row by e (1 - e), which is stable under poor
        overlap, and changes the estimand to that of the overlap population.
    clip : float
        Each draw of the propensity is held within [clip, 1 - clip]. Overlap weighting does not use it.
    sample_split : bool
        Fit the nuisance models on one half and the effect on the other, swap, and average.
    draws : int, optional
        Posterior draws. By default they go on until the Monte Carlo error is under 3% of every SE and the samplers
        have mixed, which takes from 64 to 1000. A flexible effect takes 1000.
    resamples : int, optional
        Bootstrap resamples. By default there are 500, or their closed-form limit in a sample that is large enough.
    engine : {"stanli", "cmdstanpy"}
        What runs the Stan program of a "glm".
    seed : int
        The same seed gives the same result.
    missing : {"error", "keep"}
        "keep" keeps rows with missing covariates, by filling each gap and adding an indicator of it. The treatment
        must then be unconfounded given what was seen and the pattern of gaps.
    n_jobs : int, optional
        Threads for the samplers; -1 is every core. The default is the same, unless OMP_NUM_THREADS says fewer. It
        never changes a number.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X, t = rng.normal(size=(500, 3)), rng.integers(2, size=500)
    >>> y = X[:, 1] + t * (1 + X[:, 0]) + rng.normal(size=500)
    >>> model = BayesianDRLearner(outcome_model="glm").fit(y=y, t=t, X=X, V=X[:, 0])
    >>> model.effect([[1.0], [2.0]]).round()
    array([2., 3.])
    """

    def fit(
        self,
        *,
        y: Any,
        t: Any,
        X: Any = None,
        V: Any = None,
        treated: Any = None,
        weights: Any = None,
        clusters: Any = None,
        strata: Any = None,
        propensity: Any = None,
    ) -> Self:
        """Fit the nuisance models and the effect.

        Parameters
        ----------
        y : array or series
            The outcome. A binary one gets a binary model, and its effect is a risk difference.
        t : array or series
            The treatment: 0/1, boolean, or two labels.
        X : array or data frame
            The confounders. Text and categorical columns are encoded, and dates and times are counted in days.
            It may be left out if `propensity` is given.
        V : names of columns of X, array or data frame, optional
            The effect modifiers; all of X by default. Any that are not in X are added to it.
        treated : label, optional
            The label of the treated arm, where that is not obvious.
        weights, clusters, strata : array or series, optional
            How the rows were sampled. Effects are then those of the weighted population, and the bootstrap resamples
            whole clusters within strata.
        propensity : number, array or series, optional
            The known chance of the treated arm, as in a randomised trial. It is neither modelled nor clipped.

        Returns
        -------
        BayesianDRLearner
            This learner, which is now also an `Effects`.

        Examples
        --------
        >>> import numpy as np
        >>> t = np.arange(400) % 2
        >>> y = 3 * t + np.random.default_rng(0).normal(size=400)
        >>> round(BayesianDRLearner().fit(y=y, t=t, propensity=0.5).ate())
        3
        """
        return self._fit("two arms", y, t, X, V, treated, DesignColumns(weights, clusters, strata, propensity))
