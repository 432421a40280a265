"""The nuisance models and their settings. A sampler is imported only when its model is fitted."""

from importlib import import_module
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from drcate.options import Options

if TYPE_CHECKING:
    from drcate.nuisance.posterior import Posterior, Role
    from drcate.sample import Points, Sample


class NuisanceModel(Options):
    module: ClassVar[str]

    def posterior(self, role: "Role", train: "Sample", at: "Points", draws: int, seed: int) -> "Posterior":
        """Fit the model to `train`, and give its posterior means at `at`."""
        return import_module(self.module).posterior(self, role, train, at, draws, seed)


class Glm(NuisanceModel):
    """A generalised linear model with the Cauchy priors of Gelman et al. (2008), sampled by Stan."""

    module = "drcate.nuisance.glm"

    link: Literal["logit", "probit"] = "logit"
    engine: Literal["stanli", "cmdstanpy"] = "stanli"
    chains: int = Field(2, ge=1, le=64)
    warmup: int = Field(100, ge=20)
    target_acceptance: float = Field(0.8, gt=0, lt=1)
    max_depth: int = Field(10, ge=1, le=20)  # a trajectory has under 2^max_depth steps
    prior_scale: float = Field(2.5, gt=0)
    intercept_prior_scale: float = Field(10.0, gt=0)


class ForestOptions(Options):
    """What BART and BCF have in common."""

    trees: int = Field(200, ge=1)
    base: float = Field(0.95, gt=0, lt=1)
    power: float = Field(2.0, ge=0)
    nu: float = Field(3.0, gt=0)
    q: float = Field(0.9, gt=0, lt=1)
    cut_points: int = Field(100, ge=1)
    min_leaf: int = Field(1, ge=1)
    burn_in: int = Field(250, ge=0)
    thin: int = Field(1, ge=1)


class Bart(ForestOptions, NuisanceModel):
    """Bayesian additive regression trees, with the priors of Chipman, George and McCulloch (2010)."""

    module = "drcate.nuisance.bart.bart"

    k: float = Field(2.0, gt=0)


class Bcf(ForestOptions):
    """The Bayesian causal forest of Hahn, Murray and Carvalho (2020). Scales are in sds of the outcome."""

    scale: float = Field(2.0, gt=0)
    effect_trees: int = Field(50, ge=1)
    effect_base: float = Field(0.25, gt=0, lt=1)
    effect_power: float = Field(3.0, ge=0)
    effect_scale: float = Field(1.0, gt=0)
    learn_scales: bool = True


class SpikeSlab(NuisanceModel):
    """A sparse linear or probit regression, for many covariates."""

    module = "drcate.nuisance.spike_slab"

    burn_in: int = Field(500, ge=0)
    thin: int = Field(1, ge=1)
    slab_shape: float = Field(0.5, gt=0)
    slab_scale: float = Field(0.5, gt=0)
    expected_included: float = Field(2.0, gt=0)


MODELS: dict[str, type[NuisanceModel]] = {"glm": Glm, "bart": Bart, "spike_slab": SpikeSlab}
