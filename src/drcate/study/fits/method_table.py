"""The built-in methods by name. Each is a kind of method, and the settings that make it this one."""

from typing import Any

from drcate.study.fits.bayesian_methods import BayesianCausalForest, DoublyRobust, PlainBart
from drcate.study.fits.competitor_methods import CausalForestMethod, DmlMethod, RLearner
from drcate.study.fits.library_methods import LibraryMethod
from drcate.study.fits.methods import Method

_DR_MODELS = {
    "DR-Linear": {"outcome_model": "glm"},
    "DR-BART": {"outcome_model": "bart"},
    "DR": {"outcome_model": "spike_slab", "propensity_model": "spike_slab"},
}
_AUTOMATIC = {"outcome_model": "auto", "propensity_model": "auto"}
_DML_LEARNERS = {"DML-Linear": "linear", "DML-RF": "forest", "DML-LASSO": "lasso"}

TABLE: dict[str, tuple[type[Method], dict[str, Any]]] = {
    **{
        name + split + weighted: (DoublyRobust, models | {"sample_split": bool(split), "weighting": weighting})
        for name, models in _DR_MODELS.items()
        for split in ("", "-SS")
        for weighted, weighting in (("", "none"), ("-OW", "overlap"))
    },
    **{
        name + boot: (DmlMethod, {"learner": learner, "bootstrap": bool(boot)})
        for name, learner in _DML_LEARNERS.items()
        for boot in ("", ".boot")
    },
    "DR-Auto": (LibraryMethod, _AUTOMATIC),
    "DR-Flex": (LibraryMethod, _AUTOMATIC | {"basis": "flexible"}),
    "BART": (PlainBart, {}),
    "BCF": (BayesianCausalForest, {}),
    "CF": (CausalForestMethod, {}),
    "LinearDML": (RLearner, {"learner": "forest"}),
}
