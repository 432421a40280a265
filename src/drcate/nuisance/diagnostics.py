"""Did a sampler mix?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array
from drcate.nuisance.mixing import bulk_ess, r_hat

LARGEST_R_HAT = 1.1
SMALLEST_ESS = 50


@dataclass(frozen=True)
class Diagnostics:
    """The worst rank-normalised split R-hat and bulk effective sample size among what was monitored."""

    r_hat: float
    ess: float
    divergences: int = 0

    @classmethod
    def of(cls, chains: Array, divergences: int = 0, spared: float = 0.0) -> "Diagnostics":
        """Diagnose an array of (chains, draws, quantities), apart from the worst share `spared` of the quantities."""
        moving = np.moveaxis(chains[:, :, np.ptp(chains, axis=(0, 1)) > 0], 2, 0).astype(np.float64)
        if not len(moving):
            return cls(np.inf, 1.0, divergences)
        ess = np.quantile(bulk_ess(moving), spared, method="lower")
        if len(chains) == 1:  # R-hat wants two chains: compare the halves of this one
            half = moving.shape[2] // 2
            moving = moving[:, 0, : 2 * half].reshape(-1, 2, half)
        return cls(float(np.quantile(r_hat(moving), 1 - spared, method="higher")), float(ess), divergences)

    @classmethod
    def worst(cls, found: Sequence["Diagnostics"]) -> "Diagnostics":
        return cls(max(d.r_hat for d in found), min(d.ess for d in found), sum(d.divergences for d in found))

    def __str__(self) -> str:
        mixing = f"R-hat {self.r_hat:.3f}, effective sample size {self.ess:.0f}"
        return f"{mixing}, {self.divergences} divergences" if self.divergences else mixing  # only Stan has any

    def problems(self) -> list[str]:
        """Each bad value in words; empty when all is well."""
        checks = [
            (self.r_hat <= LARGEST_R_HAT, f"R-hat {self.r_hat:.2f} (limit {LARGEST_R_HAT})"),
            (self.ess >= SMALLEST_ESS, f"effective sample size {self.ess:.0f} (least {SMALLEST_ESS})"),
            (self.divergences == 0, f"{self.divergences} divergent transitions"),
        ]
        return [words for passed, words in checks if not passed]
