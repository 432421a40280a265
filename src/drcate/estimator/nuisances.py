"""The two nuisance models of a fit: which they are, and their draws."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from drcate.core.arrays import batches
from drcate.core.errors import DrcateError, suggestion
from drcate.core.folds import WHOLE, Fold
from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed
from drcate.estimator.arguments import Arguments
from drcate.estimator.automatic import automatic_model, long_tailed, with_ranks
from drcate.inference.treatments.binary import Draws
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.models import MODELS, Glm, NuisanceModel
from drcate.nuisance.posterior import Posterior, Role

if TYPE_CHECKING:
    from drcate.nuisance.additive.surface import Surface

ROLES: tuple[Role, Role] = ("propensity", "outcome")
LINEAR_MODELS = ("glm", "spike_slab")


class Nuisances:
    """`diagnostics` and `surface` are filled in as the draws are taken. `variables` counts a factor once."""

    def __init__(
        self, choices: dict[Role, str | NuisanceModel], sample: Sample, variables: int, given: Arguments
    ) -> None:
        self._sample, self._variables, self._given = sample, variables, given
        self.automatic = [role for role, choice in choices.items() if choice == "auto"]
        self.models = {role: self._model(role, choice) for role, choice in choices.items()}
        # A linear model that "auto" chose also sees the ranks of long-tailed covariates.
        linear = [role for role in self.automatic if self.models[role].name in LINEAR_MODELS]
        self.ranked = long_tailed(sample) if linear else []
        self._seen = {role: with_ranks(sample, self.ranked if role in linear else []) for role in self.models}
        self.diagnostics: dict[str, Diagnostics] = {}
        self.surface: Surface | None = None  # of the outcome model's own effect, if it has one

    def draws_for(self, fold: Fold) -> Iterator[Draws]:
        posteriors = {}
        for role, model in self.models.items():
            train = self._seen[role][fold.train]
            at = train if fold is WHOLE else self._seen[role][fold.test]
            seed = derive_seed(self._given.seed, role, fold.name)
            posteriors[role] = model.posterior(role, train, at, self._given.draws, seed)
        yield from stream_draws(posteriors["propensity"], posteriors["outcome"], self._given.draws, len(at))
        for role, posterior in posteriors.items():
            self.diagnostics[role if fold is WHOLE else f"{role}, {fold.name} half"] = posterior.diagnostics()
        if fold is WHOLE and hasattr(posteriors["outcome"], "effect_surface"):
            self.surface = posteriors["outcome"].effect_surface()

    @property
    def is_cautious(self) -> bool:
        """Should the intervals allow for rows without overlap? Those of the paper's own models do not."""
        return "outcome" in self.automatic or self.models["outcome"].name == "additive_bcf"

    def describe(self, role: Role) -> str:
        model = self.models[role]
        details = [getattr(model, "link", "probit")] if role == "propensity" or self._sample.has_binary_outcome else []
        if role in self.automatic:
            details.append(f"auto, for n = {len(self._sample)} and p = {self._variables}")
        return f"{model.name} ({'; '.join(details)})" if details else model.name

    def _model(self, role: Role, choice: str | NuisanceModel) -> NuisanceModel:
        if isinstance(choice, NuisanceModel):
            return choice
        if choice == "auto":
            return automatic_model(role, self._sample, self._variables)
        if str(choice) not in MODELS:
            raise DrcateError(f"There is no {role} model '{choice}'. {suggestion(choice, ['auto', *MODELS])}")
        return Glm(engine=self._given.engine) if choice == "glm" else MODELS[choice]()


def stream_draws(propensity: Posterior, outcome: Posterior, draws: int, rows: int) -> Iterator[Draws]:
    for batch in batches(draws, rows):
        count = batch.stop - batch.start
        yield Draws(propensity.take(count)[0], *outcome.take(count))
