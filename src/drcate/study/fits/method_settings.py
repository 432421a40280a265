"""The settings of the methods."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from drcate.competitors.settings import CausalForest, Dml, Forest, Lasso
from drcate.core import defaults
from drcate.core.defaults import ModelName
from drcate.core.options import Options
from drcate.nuisance.models import Bart, Bcf, Glm, SpikeSlab


def _with_even_cuts(given: Any) -> Any:
    """Returns a forest's settings with even cuts by default, as the paper's R packages have."""
    return {"cuts": "even"} | given if isinstance(given, dict) else given


def _on_stan(given: Any) -> Any:
    if isinstance(given, dict) and given.get("sampler", "stan") != "stan":
        raise ValueError("A study's GLMs run on Stan. Remove 'sampler', or use a variant of DR-Auto")
    return {"sampler": "stan"} | given if isinstance(given, dict) else given


class Settings(Options):
    """What a study can set for all its methods at once.

    Parameters
    ----------
    draws : int
        How many posterior draws are kept. While it is 1000, DR-Auto and DR-Flex stop once they have enough, unless a
        variant of them states it.
    resamples : int
        How many resamples make the bootstrap term of the variance.
    clip : float
        Each propensity is held within [clip, 1 - clip], for DML too. 0 turns that off. While it is 0.01, DR-Auto and
        DR-Flex choose their own, unless a variant of them states one.
    time_limit : float
        The seconds, by the clock, after which one fit is stopped and counts as failed. Changing it refits the method.
        Leave a minute for a built-in sampler's first compilation.
    glm, bart, bcf, spike_slab : mapping
        The settings of each Bayesian model.
    dml, forest, lasso, cf : mapping
        The settings of the competitors and their learners.
    """

    draws: int = Field(defaults.DRAWS, ge=20, le=100_000)
    resamples: int = Field(defaults.RESAMPLES, ge=20, le=100_000)
    clip: float = Field(defaults.CLIP, ge=0, lt=0.5)
    time_limit: float | None = Field(None, gt=0, le=1e7)
    glm: Annotated[Glm, BeforeValidator(_on_stan)] = Glm(sampler="stan")
    bart: Annotated[Bart, BeforeValidator(_with_even_cuts)] = Bart(cuts="even")
    bcf: Annotated[Bcf, BeforeValidator(_with_even_cuts)] = Bcf(cuts="even")
    spike_slab: SpikeSlab = SpikeSlab()
    dml: Dml = Dml()
    forest: Forest = Forest()
    lasso: Lasso = Lasso()
    cf: CausalForest = CausalForest()


class MethodSettings(Settings):
    """Adds what tells one method from another.

    Parameters
    ----------
    basis : {"linear", "spline"}
        As in a scenario. Variants of DR-Auto also take `flexible`.
    spline_df : int
        As in a scenario.
    outcome_model, propensity_model : {"glm", "bart", "spike_slab"}
        Variants of DR-Auto and DR-Flex also take `auto` and `additive_bcf`.
    weighting : {"none", "overlap"}
        Overlap weights change the estimand.
    sample_split : bool
        Fit the models on one half and the effect on the other, swap, and average.
    groups : name
        For a variant of DR-Auto: a binary covariate, such as x2. Each point then gets the average effect of its group,
        and is scored against the true one.
    policy_depth : {1, 2, 3}
        For a variant of DR-Auto, in a scenario with `arms`: the depth of the policy tree whose regret is scored.
    variance : {"both", "bootstrap"}
        `bootstrap` leaves out the posterior term.
    plug_in : bool
        Replace the draws with their means.
    learner : {"linear", "forest", "lasso"}
        What DML fits its models with.
    bootstrap : bool
        Take DML's SEs from a bootstrap that refits everything.
    function : file.py:function
        A method of your own, in Python or R.
    options : mapping
        The keyword arguments of that function.
    """

    basis: defaults.BasisName = defaults.PAPERS_BASIS
    spline_df: int = Field(defaults.SPLINE_DF, ge=2, le=20)
    outcome_model: ModelName = "glm"
    propensity_model: ModelName = "glm"
    weighting: defaults.WeightingName = defaults.WEIGHTING
    sample_split: bool = defaults.SAMPLE_SPLIT
    groups: str | None = Field(None, pattern=r"^x[1-9][0-9]{0,8}$")
    policy_depth: int = Field(defaults.POLICY_DEPTH, ge=1, le=3)
    variance: Literal["both", "bootstrap"] = "both"
    plug_in: bool = False
    learner: Literal["linear", "forest", "lasso"] = "forest"
    bootstrap: bool = False
    function: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
