"""Doubly robust inference for heterogeneous treatment effects from Bayesian nuisance models.

Only the names in `__all__` are public.
"""

import ast
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drcate.core.errors import DrcateError, DrcateWarning
    from drcate.estimator.arm_effects import ArmEffects
    from drcate.estimator.dose_effects import DoseEffects
    from drcate.estimator.effects import Effects
    from drcate.estimator.from_draws import estimate_from_draws
    from drcate.estimator.learners import BayesianDRLearner, DoseDRLearner, MultiArmDRLearner
    from drcate.estimator.loading import load
    from drcate.estimator.policies.gains import GainCurve
    from drcate.estimator.policies.policy import Policy, policy_tree
    from drcate.estimator.questions.sensitivity import Sensitivity
    from drcate.estimator.questions.validation import Validation
    from drcate.estimator.reporting.summary import Overview, Summary
    from drcate.figures.check_plots import plot_sensitivity, plot_validation
    from drcate.figures.comparisons import plot_balance, plot_group_effects
    from drcate.figures.decision_plots import plot_dose_curve, plot_gain_curve, plot_policy
    from drcate.figures.plots import plot_effect_by_modifier, plot_importance, plot_propensities, plot_sorted_effects
    from drcate.figures.survival_plots import plot_survival_curves
    from drcate.nuisance.models import AdditiveBcf, Bart, Glm, SpikeSlab
    from drcate.study.storage.reading_back import read_estimates

__version__ = "0.4.0"

__all__ = [
    "AdditiveBcf",
    "ArmEffects",
    "Bart",
    "BayesianDRLearner",
    "DoseDRLearner",
    "DoseEffects",
    "DrcateError",
    "DrcateWarning",
    "Effects",
    "GainCurve",
    "Glm",
    "MultiArmDRLearner",
    "Overview",
    "Policy",
    "Sensitivity",
    "SpikeSlab",
    "Summary",
    "Validation",
    "__version__",
    "estimate_from_draws",
    "load",
    "plot_balance",
    "plot_dose_curve",
    "plot_effect_by_modifier",
    "plot_gain_curve",
    "plot_group_effects",
    "plot_importance",
    "plot_policy",
    "plot_propensities",
    "plot_sensitivity",
    "plot_sorted_effects",
    "plot_survival_curves",
    "plot_validation",
    "policy_tree",
    "read_estimates",
]


def __getattr__(name: str) -> Any:
    """Imports a name on first use, since each of a study's thousands of jobs needs only a small part of the package."""
    if name in __all__:
        return getattr(import_module(_modules()[name]), name)
    raise AttributeError(f"module 'drcate' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__


@cache
def _modules() -> dict[str, str]:
    """Returns the module of each name, from the imports that type checkers read at the top of this file."""
    imports = (node for node in ast.walk(ast.parse(Path(__file__).read_bytes())) if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}
