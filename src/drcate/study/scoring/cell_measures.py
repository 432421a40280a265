"""Every measure of one method in one cell."""

import numpy as np

from drcate.core.arrays import Array
from drcate.study.grid.cells import Cell
from drcate.study.scoring.collect import Collected
from drcate.study.scoring.measures import Measured, mean, measure, measure_average, rmse


def measure_all(good: Collected, at: str, cell: Cell, population_effect: float | None) -> dict[str, Measured]:
    """In the order of the summary's columns. `good` has no failed replicate."""
    scores, rows = good.scores[at], good.rows
    band, p_value = rows["band_multiplier"].to_numpy(), rows["heterogeneity_p"].to_numpy()
    has_band = np.isfinite(band) & (at == "random" or not cell.locations)
    ate, lower, upper = (rows[name].to_numpy() for name in ("ate", "ate_lower", "ate_upper"))
    return {
        **measure(scores, 1 if at == "random" and cell.locations else cell.n),
        "variability": mean(rows["variability"].to_numpy()),
        "true_variability": mean(rows["true_variability"].to_numpy()),
        "band_coverage": mean(1.0 * (scores["largest_z"] <= band)[has_band]),
        "rejection_rate": mean(1.0 * (p_value < 0.05)[np.isfinite(p_value)]),
        **measure_average(ate, lower, upper, _true_average(rows["true_ate"].to_numpy(), cell, population_effect)),
        "interval_length": mean(scores["length"]),
        "pehe": mean(rmse(scores["square"])),
        **{name.removeprefix("own "): mean(values) for name, values in scores.items() if name.startswith("own ")},
    }


def _true_average(of_own_rows: Array, cell: Cell, population_effect: float | None) -> Array | float:
    if not (cell.locations and len(of_own_rows)):  # each instance of a benchmark has its own
        return of_own_rows
    return of_own_rows.mean() if population_effect is None else population_effect
