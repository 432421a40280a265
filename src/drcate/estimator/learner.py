"""The public estimator: it fits the nuisance models and passes their draws to the second stage."""

from collections.abc import Iterator
from typing import Any, Literal, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from drcate.core.arrays import batches
from drcate.core.errors import DrcateError, listing, suggestion
from drcate.core.folds import WHOLE, Fold, make_folds
from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed
from drcate.estimator.arguments import Arguments
from drcate.estimator.automatic import automatic_model, long_tailed, with_ranks
from drcate.estimator.doubts import naming_rare_categories
from drcate.estimator.effects import Effects
from drcate.estimator.summary import raise_warnings, summarise
from drcate.inference.doubly_robust import fit_doubly_robust
from drcate.inference.stages.basis import Basis, BasisKind
from drcate.inference.tally import thinned
from drcate.inference.treatments.binary import Draws, Weighting
from drcate.inputs.data import Data, prepare
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.models import MODELS, Glm, NuisanceModel
from drcate.nuisance.posterior import Posterior, Role

ROLES: tuple[Role, Role] = ("propensity", "outcome")


class BayesianDRLearner(Effects, BaseEstimator):
    """Shin and Antonelli's doubly robust estimator of the conditional average treatment effect.

    Parameters
    ----------
    outcome_model, propensity_model : {"auto", "glm", "bart", "spike_slab"}, or a Glm, Bart or SpikeSlab
        "auto" takes BART for the outcome and a GLM for the propensity, or BART for both if a covariate has more
        than ten levels. With more than n / 5 or 200 covariates it takes the spike and slab for both.
    basis : {"linear", "spline"}
        How the effect may depend on each modifier.
    spline_df : int
        Degrees of freedom of each natural cubic spline.
    weighting : {"none", "overlap"}
        "none" is the paper's estimator. "overlap" weights each row by e (1 - e), which is stable under poor
        overlap, and changes the estimand to that of the overlap population.
    clip : float
        Each draw of the propensity is held within [clip, 1 - clip]. Overlap weighting does not use it.
    sample_split : bool
        Fit the nuisance models on one half and the effect on the other, swap, and average.
    draws, resamples : int
        Posterior draws, and bootstrap resamples.
    engine : {"stanli", "cmdstanpy"}
        What runs the Stan program of a "glm".
    seed : int
        The same seed gives the same result.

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

    def __init__(
        self,
        outcome_model: str | NuisanceModel = "auto",
        propensity_model: str | NuisanceModel = "auto",
        *,
        basis: BasisKind = "linear",
        spline_df: int = 3,
        weighting: Weighting = "none",
        clip: float = 0.01,
        sample_split: bool = False,
        draws: int = 1000,
        resamples: int = 500,
        engine: Literal["stanli", "cmdstanpy"] = "stanli",
        seed: int = 0,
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

    def fit(self, *, y: Any, t: Any, X: Any, V: Any = None, treated: Any = None) -> Self:
        """Fit the nuisance models and the effect.

        Parameters
        ----------
        y : array or series
            The outcome. A binary one gets a binary model, and its effect is a risk difference.
        t : array or series
            The treatment: 0/1, boolean, or two labels.
        X : array or data frame
            The confounders. Text and categorical columns are encoded, and dates and times are counted in days.
        V : names of columns of X, or array or data frame, optional
            The effect modifiers; all of X by default. Any that are not in X are added to it.
        treated : optional
            The label of the treated arm, where that is not obvious.
        """
        given = Arguments.checked(**{name: getattr(self, name) for name in Arguments.model_fields})
        data = prepare(y, t, X, V, treated)
        sample = data.sample
        if not sample.x.shape[1]:
            raise DrcateError("There is no covariate that varies. Give at least one.")
        models = {role: self._model(role, data) for role in ROLES}
        seen = self._samples_seen(models, data)
        folds = make_folds(sample.t, given.sample_split, given.seed)
        diagnostics: dict[str, Diagnostics] = {}

        def draws_for(fold: Fold) -> Iterator[Draws]:
            posteriors = {}
            for role, model in models.items():
                progress.set_description(f"Fitting the {role} model")
                seed = derive_seed(given.seed, role, fold.name)
                posteriors[role] = model.posterior(
                    role, seen[role][fold.train], seen[role][fold.test], given.draws, seed
                )
            progress.set_description("Drawing")
            rows = len(sample.y[fold.test])
            for draws in stream_draws(posteriors["propensity"], posteriors["outcome"], given.draws, rows):
                yield draws
                progress.update(len(draws.m0))
            for role, posterior in posteriors.items():
                diagnostics[role if fold is WHOLE else f"{role}, {fold.name} half"] = posterior.diagnostics()

        progress = tqdm(total=len(folds) * given.draws, unit="draw", leave=False, disable=None)
        with progress, naming_rare_categories(data):
            fit = fit_doubly_robust(
                sample,
                Basis(sample.v, given.basis, given.spline_df, data.encoder.names),
                folds,
                draws_for,
                weighting=given.weighting,
                clip=given.clip,
                resamples=given.resamples,
                seed=given.seed,
                keep=thinned(given.draws),
            )
        self.propensity_model_, self.outcome_model_ = models.values()
        names = {str(role): self._describe(role, model, data) for role, model in models.items()}
        summary = summarise(data, fit, given.weighting, given.clip, given.draws, names, diagnostics)
        Effects.__init__(self, data, fit, summary)  # scikit-learn expects a fitted estimator to be its own result
        raise_warnings(summary)
        return self

    def _model(self, role: Role, data: Data) -> NuisanceModel:
        choice = getattr(self, f"{role}_model")
        if isinstance(choice, NuisanceModel):
            return choice
        if choice == "auto":
            choice = automatic_model(role, data.sample, data.variables)
        if str(choice) not in MODELS:
            raise DrcateError(f"There is no {role} model '{choice}'. {suggestion(choice, ['auto', *MODELS])}")
        return Glm(engine=self.engine) if choice == "glm" else MODELS[choice]()

    def _samples_seen(self, models: dict[Role, NuisanceModel], data: Data) -> dict[Role, Sample]:
        """A linear model that "auto" chose also sees the ranks of long-tailed covariates."""
        linear = [role for role, model in models.items() if self._is_automatic(role) and model.name != "bart"]
        columns = long_tailed(data.sample) if linear else []
        if columns:
            names = listing(data.covariate_names[j] for j in columns)
            data.notes.append(f"These have long tails, so the linear models see their ranks too: {names}.")
        return {role: with_ranks(data.sample, columns if role in linear else []) for role in ROLES}

    def _is_automatic(self, role: Role) -> bool:
        return getattr(self, f"{role}_model") == "auto"

    def _describe(self, role: Role, model: NuisanceModel, data: Data) -> str:
        details = [getattr(model, "link", "probit")] if role == "propensity" or data.sample.has_binary_outcome else []
        if self._is_automatic(role):
            details.append(f"auto, for n = {len(data.sample)} and p = {data.variables}")
        return f"{model.name} ({'; '.join(details)})" if details else model.name

    def __getattr__(self, name: str) -> Any:
        if name in ("data_", "fit_", "summary_"):
            check_is_fitted(self)
        raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")


def stream_draws(propensity: Posterior, outcome: Posterior, draws: int, rows: int) -> Iterator[Draws]:
    for batch in batches(draws, rows):
        count = batch.stop - batch.start
        yield Draws(propensity.take(count)[0], *outcome.take(count))
