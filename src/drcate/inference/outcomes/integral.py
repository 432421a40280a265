"""The compiled loop of a censored time's response. Its formula is in `censored.py`."""

import numpy as np
from scipy.special import ndtr

from drcate.compiled.jit import entry_point, kernel
from drcate.core.arrays import Array, Matrix, PerRow

REACH, POINTS = 6.0, 2048
NORMAL_CURVE = ndtr(np.linspace(-REACH, REACH, POINTS))


@entry_point
def fill_responses(
    out: Matrix,
    latents: tuple[Matrix, Matrix, Matrix],
    rows: tuple[Array, Array, PerRow, PerRow],
    thresholds: Matrix,
    expected: Array,
    normal_curve: Array,
) -> None:
    """Each of `latents` is (draws, rows): the event's place in `expected`, the censoring's latent, and the least G.

    `rows` has each row's arm, its last span of time, its last threshold of censoring, and its outcome or else NaN.
    `thresholds` are those at the spans' ends, as (arms, spans), and `expected` is Q as (arms, places, spans).
    """
    (places, of_censoring, least), (arms, last_spans, last_thresholds, outcomes) = latents, rows
    for draw in range(len(out)):
        for row, arm in enumerate(arms):
            place = min(int(places[draw, row]), expected.shape[1] - 2)
            share, before, integral, value = places[draw, row] - place, 1.0, 0.0, 0.0
            for span in range(last_spans[row] + 1):
                threshold = thresholds[arm, span] if span < last_spans[row] else last_thresholds[row]
                weight = 1 / max(_normal(of_censoring[draw, row] - threshold, normal_curve), least[draw, row])
                value = (1 - share) * expected[arm, place, span] + share * expected[arm, place + 1, span]
                integral += value * (weight - before)
                before = weight
            out[draw, row] = (value if np.isnan(outcomes[row]) else outcomes[row]) * before - integral


@kernel
def _normal(z: float, curve: Array) -> float:
    if not z < REACH:
        return 1.0
    place = (max(z, -REACH) + REACH) * ((POINTS - 1) / (2 * REACH))
    below = min(int(place), POINTS - 2)
    return curve[below] + (place - below) * (curve[below + 1] - curve[below])
