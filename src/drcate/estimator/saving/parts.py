"""What a saved fit becomes in memory, short of the public classes."""

from typing import Any, NamedTuple

from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.reporting.overview import Overview
from drcate.estimator.reporting.summary import Summary
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inputs.data import Data
from drcate.nuisance.models import NuisanceModel
from drcate.nuisance.posterior import Role


class LearnerState(NamedTuple):
    """What a `BayesianDRLearner` holds beyond its `Effects`."""

    parameters: dict[str, Any]
    models: dict[Role, NuisanceModel]  # as they were fitted


class FitParts(NamedTuple):
    data: Data
    fit: DoublyRobustFit
    summary: "Summary | Overview"
    recipe: FitRecipe
    learner: LearnerState | None
