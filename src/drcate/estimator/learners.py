"""The three public learners. They share their options, and the way from columns to a result."""

from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from drcate.core import defaults
from drcate.core.defaults import Kind
from drcate.core.errors import warn
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.from_data import fit_effects
from drcate.estimator.results import FitResult
from drcate.estimator.saving.storing import LearnerState
from drcate.inputs.follow_up import FollowUpColumns
from drcate.inputs.sampling import DesignColumns
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role


class Learner(BaseEstimator, FitResult):
    """In scikit-learn a fitted estimator is its own result, so each learner is also one of the results' classes."""

    def __init__(
        self,
        outcome_model: str | NuisanceModel = defaults.MODEL,
        propensity_model: str | NuisanceModel = defaults.MODEL,
        *,
        basis: defaults.BasisName = defaults.BASIS,
        spline_df: int = defaults.SPLINE_DF,
        weighting: defaults.WeightingName = defaults.WEIGHTING,
        clip: float | None = None,
        sample_split: bool = defaults.SAMPLE_SPLIT,
        draws: int | None = None,
        resamples: int | None = None,
        engine: defaults.Engine = defaults.ENGINE,
        seed: int = defaults.SEED,
        missing: defaults.MissingRule = defaults.MISSING,
        n_jobs: int | None = None,
    ) -> None:
        self.outcome_model = outcome_model
        self.propensity_model = propensity_model
        self.basis = basis
        self.spline_df = spline_df
        self.weighting = weighting
        self.clip = clip
        self.sample_split = sample_split
        self.draws = draws
        self.resamples = resamples
        self.engine = engine
        self.seed = seed
        self.missing = missing
        self.n_jobs = n_jobs

    def _fit(
        self,
        kind: Kind,
        y: Any,
        t: Any,
        X: Any,
        V: Any,
        treated: Any,
        design: DesignColumns,
        follow_up: FollowUpColumns,
    ) -> Self:
        settings = FitSettings.checked(**{name: getattr(self, name) for name in FitSettings.model_fields})
        fit, models = fit_effects(
            y, t, X, V, treated, design, self.outcome_model, self.propensity_model, settings, kind, follow_up=follow_up
        )
        self._become(fit, models)
        warn(fit.summary().warnings, depth=2)
        return self

    def _become(self, fit: FitResult, models: dict[Role, NuisanceModel]) -> Self:
        self.propensity_model_, self.outcome_model_ = models["propensity"], models["outcome"]
        FitResult.__init__(self, fit.fitted_, fit.summary())
        return self

    def _learner_state(self) -> LearnerState:
        models: dict[Role, NuisanceModel] = {"propensity": self.propensity_model_, "outcome": self.outcome_model_}
        return LearnerState(self.get_params(deep=False), models)

    def __getattr__(self, name: str) -> Any:
        if name in ("fitted_", "summary_", "data_", "fit_", "recipe_", "default_target"):
            check_is_fitted(self)
        return super().__getattr__(name)


class BayesianDRLearner(Learner, Effects):
    """Shin and Antonelli's doubly robust estimator of the conditional average treatment effect.

    Estimand: E(Y(1) - Y(0) | V = v), where the modifiers V are some of the covariates X. If a linear or spline
    basis cannot express it, the estimand is its projection on that basis. X must hold every confounder. Once fitted,
    the learner has all the methods of `Effects`.

    Parameters
    ----------
    outcome_model, propensity_model : {"auto", "additive_bcf", "bart", "glm", "spike_slab"}, or such a model
        "auto" takes the additive causal forest for both, with any number of covariates.
    basis : {"flexible", "linear", "spline"}
        How the effect may depend on the modifiers. "flexible" has no fixed form, and finds those that matter. Its
        intervals are checked by simulation. The other two are the paper's, and its theorem covers them.
    spline_df : int
        Degrees of freedom of each natural cubic spline.
    weighting : {"none", "overlap"}
        "none" is the paper's estimator. "overlap" weights each row by e (1 - e), which is stable under poor
        overlap, and changes the estimand to that of the overlap population.
    clip : float, optional
        Each draw of the propensity is held within [clip, 1 - clip]. Overlap weighting does not use it. By default it
        is the smallest arm's share over the root of its rows, and at most 0.01 unless the outcome model is the default.
    sample_split : bool
        Fit the nuisance models on one half and the effect on the other, swap, and average.
    draws : int, optional
        Posterior draws. By default they go on until the Monte Carlo error is under 3% of every coefficient's SE and
        the samplers have mixed, which takes from 64 to 1000. A flexible effect draws on until that of a typical row is
        under a tenth of its SE.
    resamples : int, optional
        Bootstrap resamples. By default there are 500. From 5000 rows on, their limit, the sandwich covariance, takes
        their place, unless some row or cluster has a leverage over 0.01. A regression of independent rows on very many
        terms gets the jackknife.
    engine : {"stanli", "cmdstanpy"}
        What runs the Stan program of a "glm".
    seed : int
        The same seed gives the same result.
    missing : {"error", "keep"}
        "keep" keeps rows with missing covariates, by filling each gap and adding an indicator of it. The treatment
        must then be unconfounded given what was seen and the pattern of gaps. It keeps rows without an outcome too,
        and weights the others by 1 over their chance of having one. The effect is then that of all the rows.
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
        event: Any = None,
        horizon: Any = None,
        instrument: Any = None,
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
        event : array or series, optional
            Makes `y` a time that may be censored: 1 or True where it ended in the event, and 0 where follow-up ended
            first. The effect is then on the restricted mean, which is the mean time without the event up to `horizon`.
        horizon : number or duration, optional
            It is needed with `event`, and must lie within every arm's follow-up.
        instrument : array or series, optional
            1 or True where the treatment was offered. `t` may then have hidden confounders, and every effect is that
            of the compliers, who take the treatment only if it is offered. A `propensity` is the chance of the offer.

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
        design = DesignColumns(weights, clusters, strata, propensity, instrument)
        return self._fit("two arms", y, t, X, V, treated, design, FollowUpColumns(event, horizon))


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
        event: Any = None,
        horizon: Any = None,
        instrument: None = None,
    ) -> Self:
        """Fit the nuisance models and each arm's mean.

        Parameters
        ----------
        y, X, V, weights, clusters, strata, event, horizon
            As in `BayesianDRLearner.fit`.
        t : array or series
            Each row's arm, with 2 to 20 different labels.
        propensity : dict, data frame or array, optional
            The known chance of every arm: a number or a column under each arm's label. An array has them in the arms'
            sorted order.
        instrument : None
            Only a treatment of two values takes an instrument.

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
        design = DesignColumns(weights, clusters, strata, propensity, instrument)
        return self._fit("several arms", y, t, X, V, None, design, FollowUpColumns(event, horizon))


class DoseDRLearner(Learner, DoseEffects):
    """The doubly robust estimator for a continuous treatment.

    Estimand: the dose-response curve E(Y(a)), and E(Y(a) | V = v). Once fitted, the learner has all the methods of
    `DoseEffects`.

    A heap is a dose with over twice as many rows as each of its neighbours, and with 5% of all the rows if it is the
    lowest or the highest, or else 10%. Only the two largest inner ones count. Doses that differ only by a computer's
    rounding count as one. A row's weight is capped at sqrt(n) log(n) / 10, and at no less than 5 and no more than
    1 / `clip`.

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
        event: None = None,
        horizon: None = None,
        instrument: None = None,
    ) -> Self:
        """Fit the nuisance models and the curve.

        Parameters
        ----------
        y, X, V, weights, clusters, strata
            As in `BayesianDRLearner.fit`.
        t : array or series
            Each row's dose. It may be skewed, bounded, rounded, or have a mass at its lowest value.
        propensity, event, horizon, instrument : None
            A dose takes no known propensity, no censored times and no instrument.

        Returns
        -------
        DoseDRLearner
            This learner, which is now also a `DoseEffects`.

        Examples
        --------
        >>> DoseDRLearner("glm", "glm").fit(y=x + hours, t=hours, X=x).summary().n
        600
        """
        design = DesignColumns(weights, clusters, strata, propensity, instrument)
        return self._fit("dose", y, t, X, V, None, design, FollowUpColumns(event, horizon))
