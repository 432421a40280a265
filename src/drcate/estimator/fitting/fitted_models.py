"""The nuisance models of a fit: which they are, and their draws."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from drcate.core.arrays import batches, with_odds_times
from drcate.core.defaults import DRAWS
from drcate.core.errors import DrcateError, suggestion
from drcate.core.folds import WHOLE, Fold, in_order
from drcate.core.sample import Sample, is_binary
from drcate.core.seeds import derive_seed
from drcate.core.threads import together
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.automatic import (
    automatic_model,
    has_cluster_effects,
    is_widened,
    sampling_odds,
    with_clusters_discounted,
    with_sampling_weights,
)
from drcate.inference.doubly_robust import IsPrecise
from drcate.inference.draws import NuisanceDraws, TakeDraws
from drcate.inference.shortcuts import LOOKS
from drcate.inference.stages.flexible import FunctionSums
from drcate.nuisance.models import MODELS, Glm, NuisanceModel
from drcate.nuisance.posterior import Diagnostics, Posterior, Role

ROLES: tuple[Role, Role] = ("propensity", "outcome")
CLUSTER_FOLDS = 3


class FittedModels:
    """This `DrawSource` fits a recipe's models to a sample: the propensity, the outcome's, and any of the uptake.

    A user chooses one model for each role, so all of the outcome's are of one type. By default the chance of being
    seen gets the propensity's, which is quicker. With `held_out`, every row's draws
    come from fits that did not see it, over that many folds. `on_draws` is told the size of each batch.
    """

    sees_only_x = True

    def __init__(
        self, recipe: FitRecipe, sample: Sample, held_out: int = 0, on_draws: Callable[[int], object] | None = None
    ) -> None:
        assert recipe.models
        self._sample, self._settings = sample, recipe.settings
        self._treatment, self._outcome = recipe.treatment, recipe.outcome
        self._roles: dict[str, Role] = {"propensity": "propensity", **dict.fromkeys(self._outcome.models, "outcome")}
        if sample.uptake is not None:
            self._roles["uptake"] = "propensity"
        self.draws, self._on_draws = recipe.settings.draws or DRAWS, on_draws
        self._is_posterior = recipe.basis.takes_surface(sample)
        # The halves of a split sample need the same number of draws.
        is_counted = recipe.settings.draws or len(recipe.folds(sample)) > 1
        self._looks = () if is_counted else LOOKS
        self.may_stop_at = min(self._looks, default=None)
        self._needs_surface = self._is_posterior or is_counted  # such draws may be shared with a fit that does
        self.automatic = [role for role, choice in recipe.models.items() if choice == "auto"]
        self.models = {role: self._model(role, choice) for role, choice in recipe.models.items()}
        self._models = {name: self.models[role] for name, role in self._roles.items()}
        if "outcome" in self.automatic:
            self._models |= dict.fromkeys(self._outcome.models[1:], automatic_model("propensity", sample))
        self.is_widened = is_widened(recipe.models)
        self._by_cluster = sample.design.is_wholly_by_cluster(sample.t)
        self._has_cluster_effects = has_cluster_effects(self.models["outcome"], sample)
        self._fold_counts = {name: held_out or self._folds_needed(name) for name in self._roles}
        self._posteriors: dict[str, list[Posterior]] = {}  # all those behind each model, while it is drawn from
        self._odds: dict[str, float] = {}
        self._samplers: dict[str, str] = {}
        self.diagnostics: dict[str, Diagnostics] = {}
        self.surface: FunctionSums | None = None

    def batches(self, fold: Fold, is_precise: IsPrecise = lambda: False) -> Iterator[NuisanceDraws]:
        self._posteriors = {name: [] for name in self._roles}
        sources = together(partial(self._fit, name, fold) for name in self._roles)
        width = len(self._sample.t[fold.test]) * max(1, self._treatment.coding.arms // 2)
        for start, stop in pairwise([0, *self._looks, self.draws]):
            for batch in batches(stop - start, width):
                count = batch.stop - batch.start
                drawn = together(partial(take, count) for take in sources)
                yield self._outcome.with_means(NuisanceDraws(zip(self._roles, drawn, strict=True)))
                if self._on_draws:
                    self._on_draws(count)
            if stop < self.draws and is_precise() and not any(found.problems() for found in self._mixing().values()):
                break
        suffix = "" if fold is WHOLE else f", {fold.name} half"
        self.diagnostics |= {name + suffix: found for name, found in self._mixing().items()}
        name = self._outcome.models[0]
        (outcome, *others), self._posteriors = self._posteriors[name], {}
        if fold is WHOLE and self._needs_surface and not others and hasattr(outcome, "effect_surface"):
            surface = outcome.effect_surface(self._odds[name])
            self.surface = surface and self._outcome.as_means(surface).of(self._treatment.contrasts)

    def _mixing(self) -> dict[str, Diagnostics]:
        sampled = ((name, parts) for name, parts in self._posteriors.items() if parts)
        return {name: Diagnostics.worst([part.diagnostics() for part in parts]) for name, parts in sampled}

    def _folds_needed(self, name: str) -> int:
        """Returns how many folds cross-fit a model, beyond the paper's own splitting of independent rows."""
        sample = self._sample
        if self._settings.sample_split:
            return 0 if sample.design.is_simple else 2
        if name == "propensity" and self._by_cluster:
            return 0
        if name == "outcome" and self._has_cluster_effects:
            return 0
        # The arms are then compared across clusters, and a model that had absorbed their noise would hide it.
        return CLUSTER_FOLDS if sample.design.is_mostly_by_cluster(sample.t) else 0

    def _fit(self, name: str, fold: Fold) -> TakeDraws:
        role, sample = self._roles[name], self._sample
        if name == "propensity" and sample.propensity is not None:
            known = np.atleast_2d(sample.propensity[fold.test].T)[:, None]
            return lambda count: np.broadcast_to(known, (len(known), count, known.shape[2]))
        if fold is WHOLE and self._fold_counts[name]:
            folds = sample.design.cross_fitting_folds(sample.t, self._fold_counts[name], self._settings.seed)
            parts = [self._fit(name, part) for part in folds]
            return lambda count: in_order([take(count) for take in parts], folds)
        train, seed = sample[fold.train], derive_seed(self._settings.seed, name, fold.name)
        at = train if fold is WHOLE else sample[fold.test]
        train = train if role == "propensity" else self._outcome.training_sample(name, train)
        if not self._treatment.can_be_fitted_to(train.t):
            raise DrcateError("A fold lacks an arm, because that lies in very few clusters. Get more clusters.")
        if name == "uptake":
            return self._fit_uptake(train, at, seed)
        odds = self._odds[name] = 1.0 if role == "propensity" else sampling_odds(train)
        train = with_sampling_weights(train, role, odds)
        train = train if name in ROLES else with_clusters_discounted(train, train.y)
        at = train if fold is WHOLE and len(train) == len(at) else at  # which spares a copy of its features
        if role == "propensity":
            return self._fit_propensity(train, at, seed)
        take = self._fit_mean(name, train, at, seed)
        return lambda count: with_odds_times(take(count), odds)

    def _fit_propensity(self, train: Sample, at: Sample, seed: int) -> TakeDraws:
        def fit_mean(rows: Sample, part: str, extra_draws: int) -> TakeDraws:
            points = rows if at is train and len(rows) == len(at) else at
            settings = self.draws + extra_draws, derive_seed(seed, part) if part else seed
            if not self._by_cluster:
                return self._sampled("propensity", rows, points, *settings)
            # A model of the rows would recognise each cluster, and call its treatment certain.
            take = self._sampled("propensity", rows.cluster_means(), points.cluster_means(), *settings)
            cluster, _ = points.design.units(len(points))
            return lambda count: take(count)[:, :, cluster]

        return self._treatment.fit_propensity(fit_mean, train, at)

    def _fit_uptake(self, train: Sample, at: Sample, seed: int) -> TakeDraws:
        """Each arm of the instrument has its own model, or none if its rows all had one treatment."""

        def fit_arm(arm: int) -> TakeDraws:
            rows = train[train.t == arm]
            assert rows.uptake is not None
            if not np.ptp(taken := rows.uptake):
                return lambda count: np.full((1, count, len(at)), taken[0])
            rows = with_sampling_weights(rows.with_treatment(taken), "propensity")
            return self._sampled(
                "uptake", with_clusters_discounted(rows, rows.t), at, self.draws, derive_seed(seed, arm)
            )

        parts = together(partial(fit_arm, arm) for arm in (0, 1))
        return lambda count: np.concatenate(together(partial(take, count) for take in parts))

    def _fit_mean(self, name: str, train: Sample, at: Sample, seed: int) -> TakeDraws:
        def fit(rows: Sample, seed: int) -> TakeDraws:
            return self._sampled(name, rows, rows if at is train else at, self.draws, seed)

        if train.coding.arms <= (model := self._models[name]).most_arms:
            return fit(train, seed)
        each_arm = enumerate(self._treatment.two_arm_samples(train, model.name))
        parts = together(partial(fit, rows, derive_seed(seed, arm)) for arm, rows in each_arm)
        return lambda count: np.array([of_arm for _, of_arm in together(partial(take, count) for take in parts)])

    def _sampled(self, name: str, train: Sample, at: Sample, draws: int, seed: int) -> TakeDraws:
        role = self._roles[name]
        self._posteriors[name].append(posterior := self._models[name].posterior(role, train, at, draws, seed))
        self._samplers[name] = getattr(posterior, "sampler", "")
        return posterior.take

    def describe(self) -> dict[str, str]:
        return {name: self._describe(name, role) for name, role in self._roles.items()}

    def _describe(self, name: str, role: Role) -> str:
        model, sample = self._models[name], self._sample
        if name == "propensity" and sample.propensity is not None:
            return "known"
        if name not in self._samplers:
            return "none, since it does not vary within an arm"
        response = sample.treatment_responses if role == "propensity" else self._outcome.training_sample(name, sample).y
        details = [getattr(model, "link", "probit")] if is_binary(response) else []
        if role in self.automatic:
            details.append("auto")
        if name == "propensity" and self._by_cluster:
            details.append("of whole clusters")
        if name == "outcome" and self._has_cluster_effects:
            details.append("with effects of the clusters")
        if self._fold_counts[name]:
            details.append("cross-fitted")
        if sampler := self._samplers.get(name):
            details.append(f"by {sampler}")
        return f"{model.name} ({'; '.join(details)})" if details else model.name

    def _model(self, role: Role, choice: str | NuisanceModel) -> NuisanceModel:
        if isinstance(choice, NuisanceModel):
            return choice
        if choice == "auto":
            return automatic_model(role, self._sample, self._is_posterior)
        if str(choice) not in MODELS:
            raise DrcateError(f"There is no {role} model '{choice}'. {suggestion(choice, ['auto', *MODELS])}")
        return Glm(engine=self._settings.engine) if choice == "glm" else MODELS[choice]()
