"""Which model "auto" takes, and how a nuisance model is shown the sampling weights."""

from dataclasses import replace

import numpy as np

from drcate.core.arrays import PerRow
from drcate.core.ranks import pattern_in
from drcate.core.sample import Sample
from drcate.nuisance.models import AdditiveBcf, Glm, NuisanceModel
from drcate.nuisance.posterior import Role

UNEQUAL_SAMPLING = 1.5
MANY_ROWS = 20_000  # from which the scores hardly depend on how well the outcome model's chains agree


def automatic_model(role: Role, sample: Sample, is_posterior: bool = False) -> NuisanceModel:
    """With `is_posterior`, the outcome model's own posterior may become the effect."""
    if not sample.x.shape[1] and sample.time is None:
        return Glm()
    if role == "propensity":
        return AdditiveBcf(trees=25, chains=2, burn_in=120)
    return AdditiveBcf() if len(sample) < MANY_ROWS else AdditiveBcf(chains=4 if is_posterior else 2)


def is_widened(models: dict[Role, str | NuisanceModel] | None) -> bool:
    """Returns whether the outcome model is the default one, whose intervals allow for more than the paper's do."""
    return models is not None and getattr(models["outcome"], "name", models["outcome"]) in ("auto", AdditiveBcf.name)


def has_cluster_effects(outcome_model: NuisanceModel, sample: Sample) -> bool:
    """Does it keep what the clusters add apart from its predictions?"""
    return isinstance(outcome_model, AdditiveBcf) and sample.design.is_clustered and sample.has_normal_noise


def sampling_odds(sample: Sample) -> float:
    """Returns the population's odds of an event over the sample's, if events were sampled at a rate of their own.

    A model is then fitted to the sample's odds and corrected. Under the weights its many events would count as few.
    """
    if not (sample.design.is_weighted and sample.has_binary_outcome and sample.coding.links_each_arm):
        return 1.0
    weights = sample.design.row_weights(len(sample))
    events, others = (weights[(sample.y == y) & (weights > 0)] for y in (1, 0))
    odds = events.mean() / others.mean() if len(events) and len(others) else 1.0
    return float(odds) if max(odds, 1 / odds) > UNEQUAL_SAMPLING else 1.0


def with_clusters_discounted(sample: Sample, response: PerRow) -> Sample:
    """Returns the rows, counted for less if their clusters share the response, as the teeth of one patient do.

    A model with no effects of the clusters would otherwise learn each cluster by heart.
    """
    if not sample.design.is_clustered:
        return sample
    copies = np.ones(len(sample)) if sample.copies is None else sample.copies
    return replace(sample, copies=copies / sample.design.rows_that_share(response))


def with_sampling_weights(sample: Sample, role: Role, odds: float = 1.0) -> Sample:
    """Returns the rows that have weight, with the copies that make a pseudo-posterior of the population's model.

    The part of a weight that depends only on what the model conditions on says nothing about its response, and only
    costs precision, so it is divided out, as are any `odds`. What is left is scaled to the effective number of rows.
    """
    if not sample.design.is_weighted:
        return sample
    if (rows := sample.design.rows_with_weight()) is not None:
        sample = sample[rows]
    treatment = sample.treatment_responses[1 - sample.coding.arms :].T  # the first of several arms is implied
    conditions = sample.x if role == "propensity" else np.column_stack([sample.x, treatment])
    by_outcome = np.log(odds) * sample.y if odds != 1 else 0
    explained = by_outcome + pattern_in(np.log(sample.design.row_weights(len(sample))) - by_outcome, conditions)
    return replace(sample, copies=sample.design.effective_copies(np.exp(-explained)))
