"""Which model "auto" takes, and what a nuisance model is shown: the ranks of long tails, and the sampling weights."""

from dataclasses import replace

import numpy as np

from drcate.core.arrays import PerRow
from drcate.core.ranks import normal_scores, pattern_in
from drcate.core.sample import Sample, is_binary
from drcate.inputs.columns import FEW_VALUES
from drcate.nuisance.models import AdditiveBcf, Bart, Glm, NuisanceModel, SpikeSlab
from drcate.nuisance.posterior import Role

ROWS_PER_DENSE_COVARIATE = 5
MOST_DENSE_COVARIATES = 200
MANY_ROWS = 20_000  # from which the scores hardly depend on how well the outcome model's chains agree
LIKE_ITS_RANKS = 0.95  # a uniform column has the correlation 0.98 with its normal scores, and an exponential one 0.90


def automatic_model(role: Role, sample: Sample, variables: int, is_posterior: bool = False) -> NuisanceModel:
    """`variables` counts a factor once, however many columns it has. docs/evidence.md has the evidence.

    With `is_posterior`, the outcome model's own posterior may become the effect.
    """
    if not sample.x.shape[1]:
        return Glm()
    if variables > min(len(sample) / ROWS_PER_DENSE_COVARIATE, MOST_DENSE_COVARIATES):
        return SpikeSlab()
    if role == "outcome":
        return AdditiveBcf(chains=2) if has_few_chains(sample, is_posterior) else AdditiveBcf()
    if not is_binary(sample.treatment_responses):  # a density is steep in its mean, so that needs the closest fit
        return AdditiveBcf(trees=25, chains=2, burn_in=120)
    # A few dozen clusters leave the usual prior's extreme propensities in place, and those double the SEs.
    return Bart(trees=100, k=4 if sample.design.is_wholly_by_cluster(sample.t) else 2)


def has_few_chains(sample: Sample, is_posterior: bool) -> bool:
    return len(sample) >= MANY_ROWS and not is_posterior


def has_cluster_effects(outcome_model: NuisanceModel, sample: Sample) -> bool:
    """Does it keep what the clusters add apart from its predictions?"""
    return isinstance(outcome_model, AdditiveBcf) and sample.design.is_clustered and not sample.has_binary_outcome


def long_tailed(sample: Sample) -> list[int]:
    return [j for j, column in enumerate(sample.x.T) if _has_long_tail(column)]


def with_ranks(sample: Sample, columns: list[int]) -> Sample:
    """Adds the normal scores of these covariates. A line in a long-tailed one would be set by its few largest rows."""
    scores = [normal_scores(sample.x[:, j]) for j in columns]
    return replace(sample, x=np.column_stack([sample.x, *scores])) if scores else sample


def _has_long_tail(column: PerRow) -> bool:
    return len(np.unique(column)) > FEW_VALUES and np.corrcoef(column, normal_scores(column))[0, 1] < LIKE_ITS_RANKS


def with_sampling_weights(sample: Sample, role: Role) -> Sample:
    """Returns the rows that have weight, with the copies that make a pseudo-posterior of the population's model.

    The part of a weight that depends only on what the model conditions on says nothing about its response, and only
    costs precision, so it is divided out. What is left is scaled to the effective number of rows.
    """
    if not sample.design.is_weighted:
        return sample
    if (rows := sample.design.rows_with_weight()) is not None:
        sample = sample[rows]
    treatment = sample.treatment_responses[1 - sample.coding.arms :].T  # the first of several arms is implied
    conditions = sample.x if role == "propensity" else np.column_stack([sample.x, treatment])
    explained = pattern_in(np.log(sample.design.row_weights(len(sample))), conditions)
    return replace(sample, copies=sample.design.effective_copies(np.exp(-explained)))
