"""Every measure of a method in a cell, by name. One that cannot be what its name says is unknown."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array
from drcate.study.fits.trial import BAND_LEVELS
from drcate.study.scoring import measures
from drcate.study.scoring.collect import Collected, Scoring
from drcate.study.scoring.monte_carlo import UNKNOWN, Performance, average, is_extreme, median, with_resampled_locations
from drcate.study.scoring.own_measures import ARGUMENTS, OF_FITS, is_across_replicates, measure_across, settles_slowly

TEST_LEVEL = 0.05
SHARES = ("coverage", "ate_coverage", "band_coverage", "rejection_rate", "ate_rejection_rate", "value_coverage")
BY_BOOTSTRAP = "jackknife, with resampled locations"


@dataclass(frozen=True)
class Scored:
    """Some replicates of one method that succeeded, at one kind of location."""

    good: Collected
    at: str
    scoring: Scoring

    def measure(self, name: str) -> Performance:
        found = MEASURES[name](self) if name in MEASURES else self._own_measure(name)
        if not self.drawn_locations:
            return found.at_fixed_locations()
        if self.drawn_locations == 1 and name not in OF_WHOLE_FITS:  # one location shows nothing of their spread
            return found.with_unknown_error()
        return found

    @property
    def scores(self) -> measures.Scores:
        return self.good.scores[self.at]

    @property
    def shares_points(self) -> bool:
        """Does every replicate estimate the same things? A data set's own rows are new each time."""
        cell = self.scoring.cell
        return not cell.has_points or (self.at == "random" and bool(cell.locations))

    @property
    def drawn_locations(self) -> int:
        return self.scoring.drawn_locations if self.at == "random" else 0

    def column(self, name: str) -> Array:
        return self.good.rows[name].to_numpy(float)

    @functools.cached_property
    def of_average(self) -> measures.Scores:
        ate, stderr, truth, lower, upper = (
            self.column(name)[:, None] for name in ("ate", "ate_stderr", "truth", "ate_lower", "ate_upper")
        )
        return measures.score(ate, stderr, truth, False, (lower, upper))

    def _own_measure(self, name: str) -> Performance:
        if is_across_replicates(reference := self.scoring.own[name]):
            at_points = {key: self.scores[f"all {key}"] for key in ARGUMENTS}
            of_fits = {key: self.column(column) for key, column in OF_FITS.items()}
            found = measure_across(reference, at_points, of_fits, self.drawn_locations)
        else:
            found = average(score := self.scores[f"own {name}"])._replace(resampling=BY_BOOTSTRAP)
            if is_extreme(score, self.scores[f"unrepeated {name}"]):
                return found.with_unknown_error()
        return found.with_unknown_error() if settles_slowly(reference, self.drawn_locations) else found


def on_common_replicates(
    terms: Sequence[tuple[str, Collected]], at: str, scoring: Scoring
) -> tuple[Array, list[Performance]]:
    """Returns the replicates that have every one of these measures of these methods, and the measures over them."""
    common = functools.reduce(np.intersect1d, (np.flatnonzero(collected.succeeded) for _, collected in terms))

    def measured() -> list[Performance]:
        return [Scored(collected.take(common), at, scoring).measure(name) for name, collected in terms]

    found = measured()
    with_all = functools.reduce(np.intersect1d, (term.replicates for term in found))
    is_settled, common = len(with_all) in (0, len(common)), common[with_all]
    return common, found if is_settled else measured()


def _of_shared_points(measure: Callable[[measures.Scores], Performance]) -> Callable[[Scored], Performance]:
    return lambda scored: measure(scored.scores) if scored.shares_points else UNKNOWN


def _pooled_se_ratio(scored: Scored) -> Performance:
    points = scored.scores["error"].shape[1] if scored.shares_points else scored.scoring.cell.n
    return measures.pooled_se_ratio(scored.scores, points)


def _band_coverage(scored: Scored) -> Performance:
    """A band is over the random locations, or over a benchmark's own rows."""
    if scored.at == "observed" and scored.scoring.cell.locations:
        return UNKNOWN
    band = _band_multipliers(scored.good, scored.scoring.level)
    largest_z = scored.scores["largest_z"]
    return average(np.where(np.isnan(band + largest_z), np.nan, largest_z <= band))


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


def _rejection_rate(scored: Scored) -> Performance:
    p_value = scored.column("heterogeneity_p")
    return average(np.where(np.isnan(p_value), np.nan, p_value < TEST_LEVEL))


def _ate_rejection_rate(scored: Scored) -> Performance:
    return average(1 - measures.holds(np.zeros(1), scored.column("ate_lower"), scored.column("ate_upper")))


def _regret(scored: Scored) -> Performance:
    """A policy is scored at the random locations, against giving each its best arm."""
    return average(scored.scores["regret"]) if "regret" in scored.scores else UNKNOWN


def _value_coverage(scored: Scored) -> Performance:
    if "regret" not in scored.scores:
        return UNKNOWN
    regret, stated = scored.scores["regret"], scored.column("value")
    best = scored.column("true_value") + regret.mean(axis=1)
    half_width = ndtri((1 + scored.scoring.level) / 2) * scored.column("value_stderr")

    def covered(locations: Array | slice) -> Array:
        return measures.holds(best - regret[:, locations].mean(axis=1), stated - half_width, stated + half_width)

    return average(with_resampled_locations(covered, scored.drawn_locations))._replace(resampling=BY_BOOTSTRAP)


AT_POINTS: dict[str, Callable[[Scored], Performance]] = {
    "rmse": lambda scored: measures.rmse(scored.scores),
    "mse": lambda scored: average(scored.scores["square"]),
    "pehe": lambda scored: measures.pehe(scored.scores),
    "abs_bias": _of_shared_points(measures.abs_bias),
    "se_ratio": _of_shared_points(measures.se_ratio),
    "pooled_se_ratio": _pooled_se_ratio,
    "mean_se": lambda scored: average(scored.scores["stderr"]),
    "coverage": lambda scored: average(scored.scores["covered"]),
    "interval_length": lambda scored: average(scored.scores["length"]),
    "regret": _regret,
    "value_coverage": _value_coverage,
}
OF_WHOLE_FITS: dict[str, Callable[[Scored], Performance]] = {
    "variability": lambda scored: average(scored.column("variability")),
    "true_variability": lambda scored: average(scored.column("true_variability")),
    "band_coverage": _band_coverage,
    "rejection_rate": _rejection_rate,
    "ate_bias": lambda scored: average(scored.of_average["error"]),
    "ate_rmse": lambda scored: measures.rmse(scored.of_average),
    "ate_coverage": lambda scored: average(scored.of_average["covered"]),
    "ate_se_ratio": lambda scored: measures.se_ratio(scored.of_average),
    "ate_interval_length": lambda scored: average(scored.of_average["length"]),
    "ate_median_error": lambda scored: median(np.abs(scored.of_average["error"][:, 0])),
    "ate_rejection_rate": _ate_rejection_rate,
}
MEASURES = AT_POINTS | OF_WHOLE_FITS
