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
_MODULE_OF = {
    **dict.fromkeys(("DrcateError", "DrcateWarning"), "errors"),
    **dict.fromkeys(("Bart", "Glm", "SpikeSlab"), "nuisance.models"),
    **dict.fromkeys(("plot_effect_by_modifier", "plot_propensities", "plot_sorted_effects"), "figures.effects"),
    "BayesianDRLearner": "learner",
    "estimate_from_draws": "from_draws",
    "read_estimates": "study.tables",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'drcate' has no attribute '{name}'")
    return getattr(import_module(f"drcate.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
