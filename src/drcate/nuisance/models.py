"""The nuisance models and their settings. A sampler is imported only when its model is fitted."""

import math
from importlib import import_module
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from drcate.core import defaults
from drcate.core.options import Options

if TYPE_CHECKING:
    from drcate.core.sample import Points, Sample
    from drcate.nuisance.posterior import Posterior, Role


class NuisanceModel(Options):
    name: ClassVar[str]
    module: ClassVar[str]  # of its sampler
    most_arms: ClassVar[float] = 2  # that it takes at once as an outcome model. A dose's spline has four or more

    def posterior(self, role: "Role", train: "Sample", at: "Points", draws: int, seed: int) -> "Posterior":
        """Fits the model to `train`, and returns the posterior of its means at `at`."""
        return import_module(self.module).posterior(self, role, train, at, draws, seed)


class Glm(NuisanceModel):
    """A generalised linear model with the Cauchy priors of Gelman et al. (2008).

    Parameters
    ----------
    link : {"logit", "probit"}
        For the propensity, and for a binary outcome.
    engine : {"stanli", "cmdstanpy"}
        What runs the Stan program. stanli needs no compiler, and cmdstanpy runs it on CmdStan.
    sampler : {"auto", "stan", "metropolis"}
        For a binary response. "auto" takes independence Metropolis, which is exact and far quicker, from 2000 rows on
        and if it accepts 60% of its proposals. A study's own GLMs always run on Stan.
    chains, warmup : int
        How many chains share the draws, and the warm-up iterations of each.
    target_acceptance : float
        Raise it if the sampler has divergences.
    max_depth : int
        A trajectory has under 2 to this power steps.
    prior_scale, intercept_prior_scale : float
        Of the Cauchy priors, for inputs that are scaled to an sd of 0.5.

    Examples
    --------
    >>> learner = BayesianDRLearner(propensity_model=Glm(link="probit"))
    >>> round(learner.fit(y=y, t=t, X=X).ate())
    2
    """

    name = "glm"
    module = "drcate.nuisance.glm"
    most_arms = math.inf

    link: Literal["logit", "probit"] = "logit"
    engine: defaults.Engine = defaults.ENGINE
    sampler: Literal["auto", "stan", "metropolis"] = "auto"
    chains: int = Field(2, ge=1, le=64)
    warmup: int = Field(100, ge=20)
    target_acceptance: float = Field(0.8, gt=0, lt=1)
    max_depth: int = Field(10, ge=1, le=20)
    prior_scale: float = Field(2.5, gt=0)
    intercept_prior_scale: float = Field(10.0, gt=0)


class ForestOptions(Options):
    """These are the settings that BART and BCF have in common."""

    trees: int = Field(200, ge=1)
    base: float = Field(0.95, gt=0, lt=1)
    power: float = Field(2.0, ge=0)
    nu: float = Field(3.0, gt=0)
    q: float = Field(0.9, gt=0, lt=1)
    cuts: Literal["quantile", "even"] = "quantile"
    cut_points: int = Field(100, ge=1)
    min_leaf: int = Field(1, ge=1)
    burn_in: int = Field(250, ge=0)
    thin: int = Field(1, ge=1)


class Bart(ForestOptions, NuisanceModel):
    """Bayesian additive regression trees, with the priors of Chipman, George and McCulloch (2010).

    Parameters
    ----------
    trees : int
        How many trees are summed.
    k : float
        This many prior sds of the fit span half the outcome's range, so a larger one shrinks more.
    base, power : float
        A node at depth d splits with the prior chance base / (1 + d)^power.
    nu, q : float
        The prior of the noise has nu degrees of freedom, and the share q of its mass below what least squares leaves.
    cuts : {"quantile", "even"}
        Where a covariate can be cut. At quantiles, its scale does not matter. Even cuts are those of R's dbarts, and
        of a study's methods; with them one long tail puts most rows under the first cut.
    cut_points : int
        The most places at which a covariate can be cut.
    min_leaf : int
        The fewest rows in a leaf.
    burn_in, thin : int
        The sweeps before the first draw, and from one draw to the next.

    Examples
    --------
    >>> learner = BayesianDRLearner(outcome_model=Bart(trees=50))
    >>> round(learner.fit(y=y, t=t, X=X).ate())
    2
    """

    name = "bart"
    module = "drcate.nuisance.bart.bart"

    k: float = Field(2.0, gt=0)


class Bcf(ForestOptions):
    """The Bayesian causal forest of Hahn, Murray and Carvalho (2020). Scales are in sds of the outcome.

    Parameters
    ----------
    trees, base, power, nu, q, cuts, cut_points, min_leaf, burn_in, thin
        As in BART. The first three are for the prognostic forest.
    effect_trees, effect_base, effect_power
        The same three, for the effect's forest.
    scale, effect_scale : float
        The prior median of each forest's sd.
    learn_scales : bool
        Give those sds a half-Cauchy and a half-normal prior. Otherwise they are fixed.
    """

    scale: float = Field(2.0, gt=0)
    effect_trees: int = Field(50, ge=1)
    effect_base: float = Field(0.25, gt=0, lt=1)
    effect_power: float = Field(3.0, ge=0)
    effect_scale: float = Field(1.0, gt=0)
    learn_scales: bool = True


class AdditiveBcf(NuisanceModel):
    """Sparse additive terms plus causal forests: y = a(x) + mu(x) + (t - 1/2) (c(x) + tau(x)) + noise.

    `a` and `c` choose among lines, curves and products of the covariates, and give each value of a code an intercept.
    The forests `mu` and `tau` take what is left, with one more forest for each arm alone. The baseline of a continuous
    outcome also sees an estimate of the propensity, and its noise may depend on x and t. A binary response gets a
    probit link, and a model of the propensity has only `a` and `mu`.

    Parameters
    ----------
    trees, effect_trees, arm_trees : int
        In the baseline's forest, in the effect's, and in that of each arm alone.
    base, power : float
        A node at depth d splits with the prior chance base / (1 + d)^power.
    scale, effect_scale : float
        The prior median of each forest's sd, in sds of the outcome. Both are learnt.
    term_scale : float
        The prior size of a term that is in the model, in sds of the outcome. It is learnt for each kind of term.
    interactions : bool
        Offer products of up to three lines and steps, and a curve in one weighted sum of all the covariates.
    chains : int
        How many chains share the draws.
    burn_in, thin : int
        Each chain's most sweeps before its first draw, and its sweeps from one draw to the next. The burn-in ends
        sooner if the chains agree.

    Examples
    --------
    >>> learner = BayesianDRLearner(outcome_model=AdditiveBcf(chains=4))
    >>> round(learner.fit(y=y, t=t, X=X).ate())
    2
    """

    name = "additive_bcf"
    module = "drcate.nuisance.additive.additive_bcf"
    most_arms = math.inf

    trees: int = Field(40, ge=1)
    effect_trees: int = Field(10, ge=1)
    arm_trees: int = Field(10, ge=0)
    base: float = Field(0.95, gt=0, lt=1)
    power: float = Field(2.0, ge=0)
    scale: float = Field(0.5, gt=0)
    effect_scale: float = Field(0.25, gt=0)
    term_scale: float = Field(0.05, gt=0)
    interactions: bool = True
    chains: int = Field(8, ge=1, le=64)
    burn_in: int = Field(240, ge=0)
    thin: int = Field(1, ge=1)


class SpikeSlab(NuisanceModel):
    """A sparse linear or probit regression, for many covariates.

    Parameters
    ----------
    burn_in, thin : int
        The sweeps before the first draw, and from one draw to the next.
    slab_shape, slab_scale : float
        Of the inverse-gamma prior on the variance of a coefficient that is not zero, relative to the noise.
    expected_included : float
        The share of the p columns that are in the model has the prior Beta(expected_included, p).

    Examples
    --------
    >>> learner = BayesianDRLearner(outcome_model=SpikeSlab(expected_included=10))
    >>> round(learner.fit(y=y, t=t, X=X).ate())
    2
    """

    name = "spike_slab"
    module = "drcate.nuisance.spike_slab"
    most_arms = math.inf

    burn_in: int = Field(500, ge=0)
    thin: int = Field(1, ge=1)
    slab_shape: float = Field(0.5, gt=0)
    slab_scale: float = Field(0.5, gt=0)
    expected_included: float = Field(2.0, gt=0)


MODELS: dict[str, type[NuisanceModel]] = {model.name: model for model in (Glm, Bart, SpikeSlab, AdditiveBcf)}
