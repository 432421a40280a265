"""A study of drawn designs: each design's scores, and their summary at each level of each factor."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.output.spreadsheets import write_csv
from drcate.study.scoring.cell_measures import Scored, band_holds
from drcate.study.scoring.measures import holds, limits
from drcate.study.storage.reading_back import read_study_table

POOR_COVERAGE = 0.8
FACTOR = "factor: "  # which starts the name of a factor's column
EVERY_DESIGN = "all"


def design_rows(scored: Scored) -> Iterator[dict[str, Any]]:
    """Yields a row for each replicate that drew a design."""
    rows, of_average = scored.good.rows, scored.of_average
    value, unknown = scored.column("value"), np.full(len(rows), np.nan)
    limits_of_value = limits(value, scored.column("value_stderr"), scored.scoring.level, unknown, unknown)
    scores = {
        "ate_covered": of_average["covered"][:, 0],
        "ate_z": of_average["error"][:, 0] / of_average["stderr"][:, 0],
        "coverage": scored.scores["covered"].mean(axis=1),
        "band_held": band_holds(scored),
        "value_covered": holds(scored.column("true_value"), *limits_of_value),
        "error_in_sds": np.sqrt(scored.scores["square"].mean(axis=1)) / scored.column("outcome_sd"),
        "se_over_oracle": scored.column("ate_stderr") / scored.column("oracle_stderr"),
        "warned": 1 * rows["warnings"].map(len).gt(0).to_numpy(),
    }
    for k, (replicate, factors) in enumerate(zip(rows["replicate"], rows["factors"], strict=True)):
        if factors is not None:
            levels = {FACTOR + name: level for name, level in factors}
            yield {"replicate": replicate} | {name: values[k] for name, values in scores.items()} | levels


def write_factors(folder: Path) -> None:
    """Writes factors.csv from designs.csv, so that joined parts give the bytes of a whole run."""
    write_csv(folder / "factors.csv", factor_table(read_study_table(folder, "designs")))


def factor_table(designs: pd.DataFrame) -> pd.DataFrame:
    """Returns each method's scores over all the designs of a scenario, by their rows, and by each of their factors."""
    factors = {name.removeprefix(FACTOR): designs[name] for name in designs if name.startswith(FACTOR)}
    factors = {EVERY_DESIGN: pd.Series(EVERY_DESIGN, designs.index), "n": designs["n"]} | factors
    table = pd.DataFrame(
        {"scenario": scenario, "method": method, "factor": factor, "level": level} | _summary(some)
        for (scenario, method), rows in designs.groupby(["scenario", "method"], sort=False)
        for factor, levels in factors.items()
        for level, some in rows.groupby(levels)
    )
    return table if len(table) else pd.DataFrame(columns=["scenario", "method", "factor", "level"])


def _summary(designs: pd.DataFrame) -> dict[str, float]:
    coverage = designs["coverage"]
    means = {
        "ate_coverage": designs["ate_covered"],
        "coverage": coverage,
        "poorly_covered": (1.0 * (coverage < POOR_COVERAGE)).where(coverage.notna()),
        "band_coverage": designs["band_held"],
        "value_coverage": designs["value_covered"],
        "error_in_sds": designs["error_in_sds"],
        "warned": designs["warned"],
    }
    row: dict[str, float] = {"designs": len(designs)}
    for name, values in means.items():
        row |= {name: values.mean(), f"{name}_mcse": values.sem()}
    return row | {"largest_z": designs["ate_z"].abs().max(), "se_over_oracle": designs["se_over_oracle"].median()}
