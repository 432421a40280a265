"""The methods that rest on forests and lassos."""

from collections.abc import Hashable
from importlib import import_module
from typing import Any

from drcate.study.fits.methods import Method

REFIT_SHARE = 0.52  # of a fit's cost, since a refit has fewer distinct rows and fewer checks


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


class DmlMethod(CrossFitted):
    module = "dml"
    description = "debiased machine learning, which regresses doubly robust scores on the basis"

    def setting_names(self) -> list[str]:
        names = [*super().setting_names(), "clip", "bootstrap"]
        return [*names, "dml.resamples", "dml.copies"] if self.settings.bootstrap else names

    def job_group(self) -> Hashable:
        return self.module, self.settings.bootstrap

    def own_seconds(self, n: int, p: int) -> float:
        refits = self.settings.dml.resamples if self.settings.bootstrap else 0
        return super().own_seconds(n, p) + refits * REFIT_SHARE * self._learner_seconds(n, p)


class RLearner(CrossFitted):
    module = "r_learner"
    needs_modifiers = True
    description = "the R-learner on the basis, as EconML's LinearDML fits it"


class CausalForestMethod(Method):
    module = "causal_forest"
    needs_modifiers = True
    description = "the honest causal forest, with local centring"

    def setting_names(self) -> list[str]:
        return ["cf"]

    def modules(self) -> list[str]:
        return [*super().modules(), type(self.settings.cf).__module__, self.settings.cf.module]

    def own_seconds(self, n: int, p: int) -> float:
        cf = self.settings.cf
        per_tree = 1e-5 + 1.8e-7 * n if cf.is_compiled else 1e-4 + 3.6e-6 * n
        return cf.trees * per_tree + cf.centring_trees * 7e-7 * n
