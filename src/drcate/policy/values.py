"""The value of a rule that was learnt from the same rows, by cross-validation.

Each fold gets its arms from a rule that was learnt on the others. The folds' errors are then correlated, as far as the
rule is unstable, since each fold helps to decide the others' arms. That is added to the variance.
"""

from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.sampling import SamplingDesign


class ArmScores(NamedTuple):
    """These are the rows' scores. A rule's value is the total of its arms' scores over the total of `tilt`."""

    scores: Matrix  # (rows, arms)
    tilt: PerRow
    design: SamplingDesign

    @property
    def shares(self) -> PerRow:
        return self.design.row_weights(len(self.tilt)) / self.design.weighted(self.tilt).sum()

    def under(self, arms: Array) -> PerRow:
        return self.scores[np.arange(len(arms)), arms]

    def means(self, values: Matrix) -> tuple[Array, Matrix]:
        """Returns each rule's mean, from (rules, rows), and their covariance from the sampling of the rows."""
        means = values @ self.shares
        influence = (values - means[:, None] * self.tilt) * self.shares
        return means, self.design.covariance_of_totals(influence.T)

    def instability(self, arms_by_rule: Array) -> float:
        """Returns the variance of the part of a value that changes with the rule. `arms_by_rule` is (rules, rows).

        The 2 is exact for two independent rules. Those of several folds share their rows, and so differ less.
        """
        values = np.array([self.under(arms) for arms in arms_by_rule]) * self.shares
        return 2 * float(np.mean(np.diag(self.design.covariance_of_totals((values - values.mean(axis=0)).T))))
