"""Doubly robust inference for heterogeneous treatment effects from Bayesian nuisance models."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drcate.errors import DrcateError, DrcateWarning
    from drcate.figures.effects import plot_effect_by_modifier, plot_propensities, plot_sorted_effects
    from drcate.from_draws import estimate_from_draws
    from drcate.learner import BayesianDRLearner
    from drcate.nuisance.models import Bart, Glm, SpikeSlab
    from drcate.study.tables import read_estimates

__all__ = [
    "Bart",
    "BayesianDRLearner",
    "DrcateError",
    "DrcateWarning",
    "Glm",
    "SpikeSlab",
    "estimate_from_draws",
    "plot_effect_by_modifier",
    "plot_propensities",
    "plot_sorted_effects",
    "read_estimates",
]

# Imported on first use: thousands of jobs import this package, and each needs a small part of it.
_MODULES = ("errors", "nuisance.models", "from_draws", "learner", "figures.effects", "study.tables")


def __getattr__(name: str) -> Any:
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(f"drcate.{module}"), name, None):
            return found
    raise AttributeError(f"module 'drcate' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
