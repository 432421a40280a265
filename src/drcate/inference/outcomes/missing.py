"""An outcome that some rows lack, at random given their arm and their covariates."""

from dataclasses import dataclass, replace

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sample import Sample
from drcate.inference.draws import NuisanceDraws
from drcate.inference.score import PartlySeenOutcome
from drcate.inference.treatments.treatment import Terms, Treatment


@dataclass(frozen=True, eq=False)
class MissingOutcome(PartlySeenOutcome):
    """Its response is m + seen (Y - m) / s, where s is the chance of being seen."""

    @property
    def models(self) -> tuple[str, ...]:
        return "outcome", "missingness"

    def training_sample(self, model: str, sample: Sample) -> Sample:
        return sample[sample.is_seen] if model == "outcome" else replace(sample, y=1.0 * ~sample.is_seen, seen=None)

    def response(self, sample: Sample, draws: NuisanceDraws, treatment: Treatment) -> Array:
        m, lost = (sample.coding.at(sample.t, draws[name]) for name in self.models)
        least = self.least_chance(treatment.weights(sample.t, draws.propensity).balancing)
        return m + sample.is_seen * (sample.y - m) / np.maximum(1 - lost, least)

    def unadjusted(self, sample: Sample) -> PerRow:
        t, weights = sample.t.astype(int), sample.design.row_weights(len(sample))
        totals, seen, rows = (
            np.bincount(t, weights * values) for values in (sample.is_seen * sample.y, sample.is_seen, 1)
        )
        means = (totals / seen)[t]
        return means + sample.is_seen * (sample.y - means) * (rows / seen)[t]

    def chances_of_being_seen(self, means: Terms) -> Matrix:
        return 1 - means["missingness"]

    def unseen_variances(self, sample: Sample, terms: Terms, treatment: Treatment) -> PerRow:
        """Only the rows that were seen show any noise, and each stands for the 1 / s like it."""
        seen, variances = sample.is_seen, np.zeros(len(sample))
        of_seen = {name: terms[name][..., seen] for name in ("outcome", "propensity")} | {"response": sample.y[seen]}
        least = self.least_chance(treatment.weights(sample.t, terms["propensity"]).balancing)
        chance = np.maximum(sample.coding.at(sample.t, self.chances_of_being_seen(terms)), least)
        variances[seen] = treatment.unseen_variances(sample[seen], of_seen)
        return variances / chance**2
