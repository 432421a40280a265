"""The methods that rest on posterior draws."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from drcate.core.folds import HALVES, WHOLE
from drcate.inference.score import WEIGHTINGS
from drcate.study.fits.methods import Method
from drcate.study.fits.nuisance_fit import NuisanceFit, forest_seconds

if TYPE_CHECKING:
    from drcate.nuisance.posterior import Role


class Bayesian(Method):
    def job_group(self) -> Hashable:
        return "bayesian"

    def _nuisance(self, model: str, role: "Role", fold: str = WHOLE.name) -> NuisanceFit:
        return NuisanceFit(getattr(self.settings, model), role, fold, self.settings.draws)


class DoublyRobust(Bayesian):
    module = "doubly_robust"

    def setting_names(self) -> list[str]:
        s = self.settings
        models = ["outcome_model", "propensity_model", s.outcome_model, s.propensity_model, "draws"]
        weights = ["weighting", "clip"] if WEIGHTINGS[s.weighting].needs_overlap else ["weighting"]
        return [*models, *weights, *self._basis_names(), "resamples", "sample_split", "variance", "plug_in"]

    def nuisance_fits(self) -> list[NuisanceFit]:
        folds = HALVES if self.settings.sample_split else [WHOLE.name]
        return [
            *(self._nuisance(self.settings.propensity_model, "propensity", fold) for fold in folds),
            *(self._nuisance(self.settings.outcome_model, "outcome", fold) for fold in folds),
        ]

    def own_seconds(self, n: int, p: int) -> float:
        return 0.015 + 5e-8 * n * self.settings.draws


class PlainBart(Bayesian):
    module = "bart"
    description = "the difference between the arms in one BART posterior of the outcome"

    def setting_names(self) -> list[str]:
        return ["bart", "draws"]

    def nuisance_fits(self) -> list[NuisanceFit]:
        return [self._nuisance("bart", "outcome")]

    def own_seconds(self, n: int, p: int) -> float:
        return 0.01


class BayesianCausalForest(Bayesian):
    module = "bcf"
    description = "the Bayesian causal forest"

    def setting_names(self) -> list[str]:
        return ["bcf", "draws", "propensity_model", self.settings.propensity_model]

    def nuisance_fits(self) -> list[NuisanceFit]:
        return [self._nuisance(self.settings.propensity_model, "propensity")]

    def own_seconds(self, n: int, p: int) -> float:
        bcf = self.settings.bcf
        return forest_seconds(bcf.trees + bcf.effect_trees, bcf.burn_in + bcf.thin * self.settings.draws, n)
