"""How strongly Monte Carlo results speak for a statement and against it, as two one-sided p-values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.special import stdtr

from drcate.study.scoring.monte_carlo import Measured

LEVEL = 0.01
LEAST_DRAWS = 30  # replicates or locations. With fewer, a Monte Carlo SE is itself too rough to rest a verdict on
VERDICTS = REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"


class Evidence(NamedTuple):
    """Each is small when the results would be unlikely if the opposite were so."""

    holds: float = 1.0
    fails: float = 1.0

    @property
    def verdict(self) -> str:
        return REPRODUCED if self.holds < LEVEL else NOT_REPRODUCED if self.fails < LEVEL else INCONCLUSIVE


def of_margin(margin: Measured, draws: int) -> Evidence:
    """Returns the evidence that a margin is positive, when its SE rests on so many draws."""
    if draws < LEAST_DRAWS or not math.isfinite(margin.value + margin.mcse):
        return Evidence()
    t = margin.value / max(margin.mcse, 1e-300)
    return Evidence(float(stdtr(draws - 1, -t)), float(stdtr(draws - 1, t)))


def at_least(count: int, parts: Sequence[Evidence]) -> Evidence:
    """For the statement that `count` or more of the parts hold.

    This is the Bonferroni test of a partial conjunction (Benjamini and Heller 2008), which is valid however
    the parts depend on each other.
    """
    to_refute = len(parts) - count + 1
    holds, fails = (sorted(p_values) for p_values in zip(*parts, strict=True))
    return Evidence(min(1.0, to_refute * holds[count - 1]), min(1.0, count * fails[to_refute - 1]))


def all_of(parts: Sequence[Evidence]) -> Evidence:
    return at_least(len(parts), parts)
