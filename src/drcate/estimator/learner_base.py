"""What the three learners share: their options, and the way from columns to a result."""

from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from drcate.core import defaults
from drcate.core.errors import warn
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.from_data import AnyEffects, fit_effects
from drcate.estimator.saving.parts import LearnerState
from drcate.inputs.sampling import DesignColumns
from drcate.inputs.treatments import Kind
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role

FITTED = ("data_", "fit_", "summary_", "recipe_")


class Learner(BaseEstimator):
    """In scikit-learn a fitted estimator is its own result, so each learner is also one of the results' classes."""

    def __init__(
        self,
        outcome_model: str | NuisanceModel = defaults.MODEL,
        propensity_model: str | NuisanceModel = defaults.MODEL,
        *,
        basis: defaults.BasisName = defaults.BASIS,
        spline_df: int = defaults.SPLINE_DF,
        weighting: defaults.WeightingName = defaults.WEIGHTING,
        clip: float = defaults.CLIP,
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

    def _fit(self, kind: Kind, y: Any, t: Any, X: Any, V: Any, treated: Any, design: DesignColumns) -> Self:
        settings = FitSettings.checked(**{name: getattr(self, name) for name in FitSettings.model_fields})
        fit, models = fit_effects(
            y, t, X, V, treated, design, self.outcome_model, self.propensity_model, settings, kind
        )
        self._become(fit, models)
        warn(fit.summary().warnings, depth=2)
        return self

    def _become(self, fit: AnyEffects, models: dict[Role, NuisanceModel]) -> Self:
        self.propensity_model_, self.outcome_model_ = models["propensity"], models["outcome"]
        type(fit).__init__(self, *(getattr(fit, name) for name in FITTED))
        return self

    def _learner_state(self) -> LearnerState:
        models: dict[Role, NuisanceModel] = {"propensity": self.propensity_model_, "outcome": self.outcome_model_}
        return LearnerState(self.get_params(deep=False), models)

    def __getattr__(self, name: str) -> Any:
        if name in FITTED:
            check_is_fitted(self)
        raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")
