"""The two nuisance models of a fit: which they are, and their draws."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from drcate.core.arrays import batches
from drcate.core.coding import ArmIndicators
from drcate.core.defaults import DRAWS
from drcate.core.doses import DoseBasis
from drcate.core.errors import DrcateError, suggestion
from drcate.core.folds import WHOLE, Fold
from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed
from drcate.core.threads import together
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.automatic import automatic_model, has_cluster_effects, long_tailed, with_ranks
from drcate.estimator.fitting.dose_weights import DoseWeights
from drcate.estimator.fitting.model_weights import with_sampling_weights
from drcate.inference.doubly_robust import IsPrecise
from drcate.inference.scores import NuisanceDraws
from drcate.inference.shortcuts import LOOKS
from drcate.inference.stages.flexible import FunctionDraws
from drcate.inference.stages.sums import FunctionSums
from drcate.inference.treatments.dose import largest_weight
from drcate.nuisance.composed import (
    ArmByArm,
    ArmChances,
    ClusterPropensity,
    CrossFittedPosterior,
    KnownPropensity,
    with_response,
)
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.models import MODELS, Glm, NuisanceModel
from drcate.nuisance.posterior import Posterior, Role

ROLES: tuple[Role, Role] = ("propensity", "outcome")
CLUSTER_FOLDS = 3
LINEAR_MODELS = ("glm", "spike_slab")


class FittedModels:
    """The `DrawSource` that fits a recipe's models to a sample.

    With `held_out`, every row's draws come from fits that did not see it, over that many folds. `on_draws` is told
    the size of each batch.
    """

    sees_only_x = True

    def __init__(
        self, recipe: FitRecipe, sample: Sample, held_out: int = 0, on_draws: Callable[[int], object] | None = None
    ) -> None:
        assert recipe.models
        self._sample, self._variables, self._settings = sample, recipe.variables, recipe.settings
        self._treatment = recipe.treatment
        self.draws, self._on_draws = recipe.settings.draws or DRAWS, on_draws
        self._is_posterior = recipe.basis.is_posterior
        # The halves of a split sample need the same number of draws.
        is_counted = recipe.settings.draws or self._is_posterior or len(recipe.folds(sample)) > 1
        self._looks = () if is_counted else LOOKS
        self.may_stop_at = min(self._looks, default=None)
        self.automatic = [role for role, choice in recipe.models.items() if choice == "auto"]
        self.models = {role: self._model(role, choice) for role, choice in recipe.models.items()}
        self.widens_without_overlap = "outcome" in self.automatic or self.models["outcome"].name == "additive_bcf"
        # A linear model that "auto" chose also sees the ranks of long-tailed covariates.
        linear = [role for role in self.automatic if self.models[role].name in LINEAR_MODELS]
        self.ranked = long_tailed(sample) if linear else []
        self._seen = {role: with_ranks(sample, self.ranked if role in linear else []) for role in self.models}
        self._by_cluster = sample.design.is_wholly_by_cluster(sample.t)
        self._has_cluster_effects = has_cluster_effects(self.models["outcome"], sample)
        self._fold_counts = {role: held_out or self._folds_needed(role) for role in ROLES}
        self._samplers: dict[Role, str] = {}
        self.diagnostics: dict[str, Diagnostics] = {}
        self.surface: FunctionDraws | None = None

    def batches(self, fold: Fold, is_precise: IsPrecise = lambda: False) -> Iterator[NuisanceDraws]:
        posteriors = dict(zip(ROLES, together(partial(self._posterior, role, fold) for role in ROLES), strict=True))
        sampled = {role: own for role, own in posteriors.items() if not isinstance(own, KnownPropensity)}
        width = len(self._sample.t[fold.test]) * max(1, self._treatment.contrasts.shape[1] // 2)
        for start, stop in pairwise([0, *self._looks, self.draws]):
            for draws in take_draws(posteriors["propensity"], posteriors["outcome"], stop - start, width):
                yield draws
                if self._on_draws:
                    self._on_draws(len(draws))
            if stop < self.draws and is_precise() and not any(own.diagnostics().problems() for own in sampled.values()):
                break
        for role, posterior in sampled.items():
            self.diagnostics[role if fold is WHOLE else f"{role}, {fold.name} half"] = posterior.diagnostics()
        if fold is WHOLE and self.may_stop_at is None and hasattr(posteriors["outcome"], "effect_surface"):
            self.surface = posteriors["outcome"].effect_surface()
            if self.surface and self._sample.coding == ArmIndicators(2):
                self.surface = FunctionSums([self.surface], np.array([[-0.5], [0.5]]))

    def _folds_needed(self, role: Role) -> int:
        """Beyond the paper's own sample splitting, which suits only independent rows."""
        sample = self._sample
        if self._settings.sample_split:
            return 0 if sample.design.is_simple else 2
        if role == "propensity" and self._by_cluster:
            return 0
        if role == "outcome" and self._has_cluster_effects:
            return 0
        # The arms are then compared across clusters, and a model that had absorbed their noise would hide it.
        return CLUSTER_FOLDS if sample.design.is_mostly_by_cluster(sample.t) else 0

    def _posterior(self, role: Role, fold: Fold) -> Posterior:
        sample = self._seen[role]
        if role == "propensity" and sample.propensity is not None:
            return KnownPropensity(sample.propensity[fold.test])
        if fold is WHOLE and self._fold_counts[role]:
            folds = sample.design.cross_fitting_folds(sample.t, self._fold_counts[role], self._settings.seed)
            rows = [np.asarray(part.test) for part in folds]
            return CrossFittedPosterior([self._posterior(role, part) for part in folds], rows)
        train, seed = sample[fold.train], derive_seed(self._settings.seed, role, fold.name)
        at = train if fold is WHOLE else sample[fold.test]
        if np.ptp(train.t) == 0 or (isinstance(train.coding, ArmIndicators) and not self._treatment.allows(train.t)):
            raise DrcateError("A fold lacks an arm, because that lies in very few clusters. Get more clusters.")
        train = with_sampling_weights(train, role)
        at = train if fold is WHOLE and len(train) == len(at) else at  # which spares a copy of its features
        return self._of_propensity(train, at, seed) if role == "propensity" else self._of_outcome(train, at, seed)

    def _of_propensity(self, train: Sample, at: Sample, seed: int) -> Posterior:
        def model_of_mean(rows: Sample, name: str, more_draws: int = 0) -> Posterior:
            own_at, own_seed = (
                rows if at is train and len(rows) == len(at) else at,
                derive_seed(seed, name) if name else seed,
            )
            if self._by_cluster:
                return ClusterPropensity(self.models["propensity"], rows, own_at, self.draws + more_draws, own_seed)
            return self._fitted("propensity", rows, own_at, self.draws + more_draws, own_seed)

        if isinstance(train.coding, DoseBasis):
            return DoseWeights(model_of_mean, train, at, largest_weight(len(self._sample), self._settings.clip))
        if train.coding is None:
            return model_of_mean(train, "")
        arms = {str(arm): rows for arm, rows in enumerate(_each_arm(train))}
        arms = arms if len(arms) > 2 else {"": arms["1"]}
        return ArmChances(together(partial(model_of_mean, rows, name) for name, rows in arms.items()))

    def _of_outcome(self, train: Sample, at: Sample, seed: int) -> Posterior:
        def fitted(rows: Sample, own_seed: int) -> Posterior:
            return self._fitted("outcome", rows, rows if at is train else at, self.draws, own_seed)

        if train.coding == ArmIndicators(2):
            return fitted(replace(train, coding=None), seed)
        if train.coding is None or self.models["outcome"].takes_coding:
            return fitted(train, seed)
        if isinstance(train.coding, DoseBasis):
            raise DrcateError(f"The outcome model {self.models['outcome'].name} takes no dose. Use 'auto' or 'glm'.")
        return ArmByArm(
            together(partial(fitted, rows, derive_seed(seed, k)) for k, rows in enumerate(_each_arm(train)))
        )

    def _fitted(self, role: Role, train: Sample, at: Sample, draws: int, seed: int) -> Posterior:
        posterior = self.models[role].posterior(role, train, at, draws, seed)
        self._samplers[role] = getattr(posterior, "sampler", "")
        return posterior

    def describe(self) -> dict[str, str]:
        return {role: self._describe(role) for role in ROLES}

    def _describe(self, role: Role) -> str:
        model = self.models[role]
        if role == "propensity" and self._sample.propensity is not None:
            return "known"
        is_binary = (
            self._sample.has_binary_outcome if role == "outcome" else not isinstance(self._sample.coding, DoseBasis)
        )
        details = [getattr(model, "link", "probit")] if is_binary else []
        if role in self.automatic:
            details.append(f"auto, for n = {len(self._sample)} and p = {self._variables}")
        if role == "propensity" and self._by_cluster:
            details.append("of whole clusters")
        if role == "outcome" and self._has_cluster_effects:
            details.append("with effects of the clusters")
        if self._fold_counts[role]:
            details.append("cross-fitted")
        if sampler := self._samplers.get(role):
            details.append(f"by {sampler}")
        return f"{model.name} ({'; '.join(details)})" if details else model.name

    def _model(self, role: Role, choice: str | NuisanceModel) -> NuisanceModel:
        if isinstance(choice, NuisanceModel):
            return choice
        if choice == "auto":
            return automatic_model(role, self._sample, self._variables, self._is_posterior)
        if str(choice) not in MODELS:
            raise DrcateError(f"There is no {role} model '{choice}'. {suggestion(choice, ['auto', *MODELS])}")
        return Glm(engine=self._settings.engine) if choice == "glm" else MODELS[choice]()


def take_draws(propensity: Posterior, outcome: Posterior, draws: int, rows: int) -> Iterator[NuisanceDraws]:
    for batch in batches(draws, rows):
        count = batch.stop - batch.start
        yield NuisanceDraws(*together(partial(posterior.take, count) for posterior in (propensity, outcome)))


def _each_arm(sample: Sample) -> list[Sample]:
    """As the treated, against all the others."""
    assert sample.coding
    return [with_response(sample, indicator) for indicator in sample.coding(sample.t).T]
