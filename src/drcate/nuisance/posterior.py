"""The small protocol between a nuisance model and the estimator."""

from typing import Literal, Protocol

from drcate.core.arrays import Array
from drcate.nuisance.diagnostics import Diagnostics

Role = Literal["propensity", "outcome"]


class Posterior(Protocol):
    def take(self, count: int) -> Array:
        """The next draws, as (1, count, rows) of the propensity or (2, count, rows) of m0 and m1."""

    def diagnostics(self) -> Diagnostics:
        """How well the sampler mixed. Call it after taking the draws."""
