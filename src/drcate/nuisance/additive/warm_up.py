"""Burns the chains in, for as long as they disagree, and learns the noise's pattern on the way."""

import functools
from collections.abc import Callable

import numpy as np

from drcate.core.arrays import Array
from drcate.core.seeds import random_stream
from drcate.core.threads import together
from drcate.nuisance.additive.noise import learn_noise
from drcate.nuisance.additive.regressor import Regressor
from drcate.nuisance.bart.additive_chain import AdditiveChain, Moves
from drcate.nuisance.diagnostics import LARGEST_R_HAT
from drcate.nuisance.mixing import r_hat

THOROUGH_MOVES, LIGHT_MOVES = Moves(proposals=12, shifts=3), Moves(proposals=3, shifts=1)
STAGE_SWEEPS, LOOKS = 40, 20
NOISE_STAGES = 2  # after each of the first stages, the noise's pattern is learnt again


def warm_up(
    regressor: Regressor, most_sweeps: int, watch: Callable[[AdditiveChain], Array], has_noise: bool, seed: int
) -> Moves:
    """Runs the chains in stages until they agree on what `watch` gives. Returns the moves that they then need."""
    for stage, start in enumerate(range(0, most_sweeps, STAGE_SWEEPS)):
        sweeps = min(STAGE_SWEEPS, most_sweeps - start)
        pieces = (functools.partial(_run, regressor, k, sweeps, watch) for k in range(len(regressor.chains)))
        seen = np.array(together(pieces))
        if (
            has_noise
            and stage < NOISE_STAGES
            and learn_noise(regressor, not stage, random_stream(seed, "noise", stage))
        ):
            continue
        if stage and _agree(seen):
            return LIGHT_MOVES
    return THOROUGH_MOVES


def _run(regressor: Regressor, k: int, sweeps: int, watch: Callable[[AdditiveChain], Array]) -> list[Array]:
    chain, seen = regressor.chains[k], []
    for count in np.diff(np.linspace(0, sweeps, LOOKS + 1).astype(int)):
        regressor.advance(k, int(count), THOROUGH_MOVES)
        seen.append(watch(chain))
    return seen


def _agree(seen: Array) -> bool:
    """Of (chains, looks, rows). A stage is short, so the typical row decides."""
    return len(seen) > 1 and bool(np.median(r_hat(np.moveaxis(seen, 2, 0).astype(np.float64))) < LARGEST_R_HAT)
