"""The table of methods: what each one runs, which settings and code decide its numbers, and what it costs."""

import operator
from collections.abc import Hashable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from drcate.folds import HALVES, WHOLE
from drcate.nuisance.models import Bart, Glm
from drcate.study.config.settings import MethodSettings

if TYPE_CHECKING:
    from drcate.nuisance.posterior import Role
    from drcate.study.trial import Estimate, Trial


class NuisanceFit(NamedTuple):
    model: Any
    role: "Role"
    fold: str
    draws: int

    @property
    def is_stan(self) -> bool:
        return isinstance(self.model, Glm)

    def seconds(self, n: int, p: int) -> float:
        rows = n if self.fold == WHOLE.name else n / 2
        if self.is_stan:
            steps = 2 ** min(self.model.max_depth, 3) - 1
            return (0.015 + steps * (0.005 + 2.7e-6 * rows * p * (self.role == "propensity"))) * self.draws / 1000
        sweeps = self.model.burn_in + self.model.thin * self.draws
        if isinstance(self.model, Bart):
            return _forest_seconds(self.model.trees, sweeps, rows)
        return sweeps * p * (2.5e-8 + 7e-11 * rows)


@dataclass(frozen=True)
class Method:
    module: ClassVar[str]  # in drcate.study.fits
    description: ClassVar[str]

    name: str
    settings: MethodSettings

    def fit(self, trial: "Trial") -> "Estimate":
        return import_module(f"drcate.study.fits.{self.module}").fit(trial, self)

    def setting_names(self) -> list[str]:
        raise NotImplementedError

    def own_seconds(self, n: int, p: int) -> float:
        """Rough CPU seconds per replicate, without the nuisance fits. They size the jobs."""
        raise NotImplementedError

    def nuisance_fits(self) -> list[NuisanceFit]:
        return []

    def job_group(self) -> Hashable:
        """Methods of one group share their jobs, and with them their imports and nuisance fits."""
        return self.module

    def modules(self) -> list[str]:
        """Where its code starts; what these import counts too."""
        return [f"drcate.study.fits.{self.module}", *(fit.model.module for fit in self.nuisance_fits())]

    def used_settings(self) -> dict[str, Any]:
        values = {name: operator.attrgetter(name)(self.settings) for name in self.setting_names()}
        return {name: value.model_dump() if hasattr(value, "model_dump") else value for name, value in values.items()}

    def _basis_names(self) -> list[str]:
        return ["basis", "spline_df"] if self.settings.basis == "spline" else ["basis"]


class Bayesian(Method):
    def job_group(self) -> Hashable:
        return "bayesian"

    def _nuisance(self, model: str, role: "Role", fold: str = WHOLE.name) -> NuisanceFit:
        return NuisanceFit(getattr(self.settings, model), role, fold, self.settings.draws)


class DoublyRobust(Bayesian):
    module = "doubly_robust"
    description = "Regresses the pseudo-outcomes of each posterior draw on the basis"

    def setting_names(self) -> list[str]:
        s = self.settings
        models = ["outcome_model", "propensity_model", s.outcome_model, s.propensity_model, "draws"]
        weights = ["weighting", "clip"] if s.weighting == "none" else ["weighting"]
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
    description = "The difference between the arms in one BART posterior of the outcome"

    def setting_names(self) -> list[str]:
        return ["bart", "draws"]

    def nuisance_fits(self) -> list[NuisanceFit]:
        return [self._nuisance("bart", "outcome")]

    def own_seconds(self, n: int, p: int) -> float:
        return 0.01


class BayesianCausalForest(Bayesian):
    module = "bcf"
    description = "The Bayesian causal forest"

    def setting_names(self) -> list[str]:
        return ["bcf", "draws", "propensity_model", self.settings.propensity_model]

    def nuisance_fits(self) -> list[NuisanceFit]:
        return [self._nuisance(self.settings.propensity_model, "propensity")]

    def own_seconds(self, n: int, p: int) -> float:
        bcf = self.settings.bcf
        return _forest_seconds(bcf.trees + bcf.effect_trees, bcf.burn_in + bcf.thin * self.settings.draws, n)


class CrossFitted(Method):
    def learners(self, seed: int) -> tuple[Any, Any]:
        options = getattr(self.settings, self.settings.learner, None)
        return import_module(self._learner_module()).learners(options, seed)

    def modules(self) -> list[str]:
        return [*super().modules(), self._learner_module()]

    def setting_names(self) -> list[str]:
        options = [] if self.settings.learner == "linear" else [self.settings.learner]
        return ["learner", *options, "dml.folds", *self._basis_names()]

    def own_seconds(self, n: int, p: int) -> float:
        return 0.04 + self._learner_seconds(n, p)

    def _learner_seconds(self, n: int, p: int) -> float:
        s = self.settings
        per_fold = {"linear": 0.015, "forest": 4e-7 * n * s.forest.trees, "lasso": 0.03 + 2.2e-7 * n * p}[s.learner]
        return per_fold * (s.dml.folds - 1)

    def _learner_module(self) -> str:
        return f"drcate.competitors.learners.{self.settings.learner}"


class Dml(CrossFitted):
    module = "dml"
    description = "DoubleML's interactive model, projected on the basis"

    def setting_names(self) -> list[str]:
        return [*super().setting_names(), "clip", "bootstrap", *["dml.resamples"] * self.settings.bootstrap]

    def job_group(self) -> Hashable:
        return self.module, self.settings.bootstrap

    def own_seconds(self, n: int, p: int) -> float:
        refits = self.settings.bootstrap * self.settings.dml.resamples
        return super().own_seconds(n, p) + refits * self._learner_seconds(n, p)


class RLearner(CrossFitted):
    module = "r_learner"
    description = "EconML's LinearDML: the R-learner, on the basis"


class CausalForest(Method):
    module = "causal_forest"
    description = "EconML's honest causal forest, locally centred"

    def setting_names(self) -> list[str]:
        return ["cf"]

    def modules(self) -> list[str]:
        return [*super().modules(), self.settings.cf.module]

    def own_seconds(self, n: int, p: int) -> float:
        cf = self.settings.cf
        per_tree = 1e-5 + 1.8e-7 * n if cf.is_compiled else 1e-4 + 3.6e-6 * n
        return cf.trees * per_tree + cf.centring_trees * 7e-7 * n


class UserMethod(Method):
    module = "user"
    description = "A function from the study's own file"

    def setting_names(self) -> list[str]:
        return ["function", "options"]

    def job_group(self) -> Hashable:
        return self.module, self.settings.function

    def own_seconds(self, n: int, p: int) -> float:
        return 2.0


def _forest_seconds(trees: int, sweeps: int, rows: float) -> float:
    return trees * sweeps * (3.6e-7 + 5.5e-10 * rows)


_DR_MODELS = {
    "DR-Linear": {"outcome_model": "glm"},
    "DR-BART": {"outcome_model": "bart"},
    "DR": {"outcome_model": "spike_slab", "propensity_model": "spike_slab"},
}
_DML_LEARNERS = {"DML-Linear": "linear", "DML-RF": "forest", "DML-LASSO": "lasso"}

TABLE: dict[str, tuple[type[Method], dict[str, Any]]] = {
    **{
        name + split + weighted: (DoublyRobust, models | {"sample_split": bool(split), "weighting": weighting})
        for name, models in _DR_MODELS.items()
        for split in ("", "-SS")
        for weighted, weighting in (("", "none"), ("-OW", "overlap"))
    },
    **{
        name + boot: (Dml, {"learner": learner, "bootstrap": bool(boot)})
        for name, learner in _DML_LEARNERS.items()
        for boot in ("", ".boot")
    },
    "BART": (PlainBart, {}),
    "BCF": (BayesianCausalForest, {}),
    "CF": (CausalForest, {}),
    "LinearDML": (RLearner, {"learner": "forest"}),
}
