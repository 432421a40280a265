"""Doubly robust inference for heterogeneous treatment effects from Bayesian nuisance models.

Only the names in `__all__` are public.
"""

from importlib import import_module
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
    from drcate.nuisance.models import AdditiveBcf, Bart, Glm, SpikeSlab
    from drcate.study.storage.reading_back import read_estimates

__version__ = "0.3.0"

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
    "plot_validation",
    "policy_tree",
    "read_estimates",
]

# Imported on first use: thousands of jobs import this package, and each needs a small part of it.
_MODULE_OF = {
    **dict.fromkeys(("DrcateError", "DrcateWarning"), "core.errors"),
    **dict.fromkeys(("AdditiveBcf", "Bart", "Glm", "SpikeSlab"), "nuisance.models"),
    **dict.fromkeys((name for name in __all__ if name.startswith("plot_")), "figures.plots"),
    **dict.fromkeys(("plot_sensitivity", "plot_validation"), "figures.check_plots"),
    **dict.fromkeys(("plot_balance", "plot_group_effects"), "figures.comparisons"),
    **dict.fromkeys(("plot_dose_curve", "plot_gain_curve", "plot_policy"), "figures.decision_plots"),
    **dict.fromkeys(("DoseDRLearner", "MultiArmDRLearner"), "estimator.learners"),
    **dict.fromkeys(("Policy", "policy_tree"), "estimator.policies.policy"),
    "ArmEffects": "estimator.arm_effects",
    "DoseEffects": "estimator.dose_effects",
    "GainCurve": "estimator.policies.gains",
    "Overview": "estimator.reporting.summary",
    "Sensitivity": "estimator.questions.sensitivity",
    "Validation": "estimator.questions.validation",
    "load": "estimator.loading",
    "BayesianDRLearner": "estimator.learners",
    "Effects": "estimator.effects",
    "Summary": "estimator.reporting.summary",
    "estimate_from_draws": "estimator.from_draws",
    "read_estimates": "study.storage.reading_back",
}


def __getattr__(name: str) -> Any:
    if name in _MODULE_OF:
        return getattr(import_module(f"drcate.{_MODULE_OF[name]}"), name)
    raise AttributeError(f"module 'drcate' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
