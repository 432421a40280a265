"""The small protocol between a nuisance model and the estimator."""

from typing import Literal, Protocol

from drcate.core.arrays import Array
from drcate.nuisance.diagnostics import Diagnostics

Role = Literal["propensity", "outcome"]


class Posterior(Protocol):
    def take(self, count: int) -> Array:
        """Returns the next draws, as (1, count, rows) of the mean of t, or (arms, count, rows) of the outcome's."""

    def diagnostics(self) -> Diagnostics:
        """Returns how well the sampler mixed. Call it after taking the draws."""
