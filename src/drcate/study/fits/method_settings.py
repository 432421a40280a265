"""The settings of the methods."""

from typing import Any, Literal

from pydantic import Field

from drcate.competitors.settings import CausalForest, Dml, Forest, Lasso
from drcate.core.options import Options
from drcate.nuisance.models import Bart, Bcf, Glm, SpikeSlab

ModelName = Literal["glm", "bart", "spike_slab"]


class Settings(Options):
    """What a study can set for all its methods at once."""

    draws: int = Field(1000, ge=20, le=100_000)
    resamples: int = Field(500, ge=20, le=100_000)
    clip: float = Field(0.01, ge=0, lt=0.5)
    glm: Glm = Glm()
    bart: Bart = Bart()
    bcf: Bcf = Bcf()
    spike_slab: SpikeSlab = SpikeSlab()
    dml: Dml = Dml()
    forest: Forest = Forest()
    lasso: Lasso = Lasso()
    cf: CausalForest = CausalForest()


class MethodSettings(Settings):
    """Adds what tells one method from another."""

    basis: Literal["linear", "spline"] = "linear"
    spline_df: int = Field(3, ge=2, le=20)
    outcome_model: ModelName = "glm"
    propensity_model: ModelName = "glm"
    weighting: Literal["none", "overlap"] = "none"
    sample_split: bool = False
    variance: Literal["both", "bootstrap"] = "both"
    plug_in: bool = False
    learner: Literal["linear", "forest", "lasso"] = "forest"
    bootstrap: bool = False
    function: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
