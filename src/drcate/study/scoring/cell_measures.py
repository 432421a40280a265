"""Every measure of one method in one cell."""

from collections.abc import Collection

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array
from drcate.study.fits.trial import BAND_LEVELS
from drcate.study.scoring.collect import Collected, Scoring
from drcate.study.scoring.measures import (
    Counted,
    average,
    average_measures,
    holds,
    median,
    point_measures,
    rmse,
    se_ratio,
)
from drcate.study.scoring.own_measures import is_across_replicates, measure_across

TEST_LEVEL = 0.05


def measure_all(good: Collected, at: str, scoring: Scoring, own: Collection[str] | None = None) -> dict[str, Counted]:
    """In the order of the summary's columns. `good` has no failed replicate. `own` picks among the user's measures."""
    scores, rows, cell = good.scores[at], good.rows, scoring.cell
    is_fixed = at == "random" and bool(cell.locations)
    band = _band_multipliers(good, scoring.level) if is_fixed or not cell.locations else np.full(len(rows), np.nan)
    ate, stderr, lower, upper, truth, p_value = (
        rows[name].to_numpy(float)
        for name in ("ate", "ate_stderr", "ate_lower", "ate_upper", "truth", "heterogeneity_p")
    )
    error = (ate - truth)[:, None]
    return {
        **point_measures(scores, 1 if is_fixed or not cell.has_points else cell.n),
        "variability": average(rows["variability"].to_numpy()),
        "true_variability": average(rows["true_variability"].to_numpy()),
        "band_coverage": average(np.where(np.isnan(band), np.nan, scores["largest_z"] <= band)),
        "rejection_rate": average(np.where(np.isnan(p_value), np.nan, p_value < TEST_LEVEL)),
        **average_measures(ate, lower, upper, truth),
        "interval_length": average(scores["length"]),
        "pehe": average(rmse(scores["square"])),
        **{
            name: _own_measure(name, reference, good, at)
            for name, reference in scoring.own.items()
            if own is None or name in own
        },
        "ate_se_ratio": se_ratio(stderr[:, None], error, error**2),
        "ate_interval_length": average(upper - lower),
        "ate_median_error": median(np.abs(ate - truth)),
        "ate_rejection_rate": average(1 - holds(np.zeros(1), lower, upper)),
        **_of_policy(good, scoring),
    }


def _of_policy(good: Collected, scoring: Scoring) -> dict[str, Counted]:
    """The regret is against giving every location its best arm."""
    means = scoring.cell.targets.arm_means
    stated, stderr, truth = (good.rows[name].to_numpy(float) for name in ("value", "value_stderr", "true_value"))
    half_width = ndtri((1 + scoring.level) / 2) * stderr
    return {
        "regret": average(np.nan * truth if means is None else means.max(axis=1).mean() - truth),
        "value_coverage": average(holds(truth, stated - half_width, stated + half_width)),
    }


def _own_measure(name: str, reference: str, good: Collected, at: str) -> Counted:
    if not is_across_replicates(reference):
        return average(good.scores[at][f"own {name}"])
    arrays = {key.removeprefix("all "): values for key, values in good.scores[at].items() if key.startswith("all ")}
    columns = {"true_ate": "truth", "p_value": "heterogeneity_p"}
    columns |= {column: column for column in ("ate", "ate_stderr", "ate_lower", "ate_upper")}
    return measure_across(
        reference, arrays | {key: good.rows[column].to_numpy(float) for key, column in columns.items()}
    )


def _band_multipliers(good: Collected, level: float) -> Array:
    """Between the stored levels they are nearly linear in the normal quantile. Beyond them they are unknown."""
    if level == 0.95:  # which every format has
        return good.rows["band_multiplier"].to_numpy(float)
    wanted, stored = ndtri((1 + level) / 2), ndtri((1 + BAND_LEVELS) / 2)
    return np.array(
        [
            np.nan if multipliers is None else np.interp(wanted, stored, multipliers, np.nan, np.nan)
            for multipliers in good.rows["band_multipliers"]
        ]
    )
