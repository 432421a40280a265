"""How sampling weights enter the likelihood of a nuisance model."""

from dataclasses import replace

import numpy as np

from drcate.checks.uneven_noise import pattern_in
from drcate.core.coding import ArmIndicators
from drcate.core.sample import Sample
from drcate.nuisance.posterior import Role


def with_sampling_weights(sample: Sample, role: Role) -> Sample:
    """The rows that have weight, with the copies that make a pseudo-posterior of the population's model.

    The part of a weight that depends only on what the model conditions on says nothing about its response, and only
    costs precision, so it is divided out. What is left is scaled to the effective number of rows.
    """
    if not sample.design.is_weighted:
        return sample
    if (rows := sample.design.rows_with_weight()) is not None:
        sample = sample[rows]
    treatment = sample.coding(sample.t)[:, 1:] if isinstance(sample.coding, ArmIndicators) else sample.t
    conditions = sample.x if role == "propensity" else np.column_stack([sample.x, treatment])
    explained = pattern_in(np.log(sample.design.row_weights(len(sample))), conditions)
    return replace(sample, copies=sample.design.effective_copies(np.exp(-explained)))
