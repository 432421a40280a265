"""The small tables that both the report and the end of a run show."""

import json
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from drcate.core.errors import listing
from drcate.study.grid.generator_checks import cautions_about_data
from drcate.study.grid.study import Study
from drcate.study.storage.reading_back import main_rows

TITLES = {
    "rmse": "RMSE",
    "se_ratio": "SE ratio",
    "coverage": "Coverage",
    "abs_bias": "Absolute bias",
    "variability": "Effect variability",
    "true_variability": "True variability",
    "band_coverage": "Coverage of the band",
    "rejection_rate": "Rejection rate",
    "mean_se": "Mean SE",
    "interval_length": "Interval length",
    "pehe": "PEHE",
    "ate_bias": "ATE bias",
    "ate_rmse": "ATE RMSE",
    "ate_coverage": "ATE coverage",
    "ate_se_ratio": "ATE SE ratio",
    "ate_interval_length": "ATE interval length",
    "ate_median_error": "ATE median error",
    "ate_rejection_rate": "ATE rejection rate",
    "regret": "Regret",
    "value_coverage": "Value coverage",
}


def measure_table(rows: pd.DataFrame, measures: Iterable[str]) -> pd.DataFrame:
    """Rows of the summary as text, with Monte Carlo SEs in brackets."""

    def with_error(value: float, mcse: float) -> str:
        digits = ".3f" if abs(value) < 100 else ".3g"
        return "" if np.isnan(value) else f"{value:{digits}}" + ("" if np.isnan(mcse) else f" ({mcse:{digits}})")

    counts = rows[["n", "method", "replicates", "failures"]].set_axis(["n", "Method", "Replicates", "Failed"], axis=1)
    shown = {TITLES.get(name, name): list(map(with_error, rows[name], rows[f"{name}_mcse"])) for name in measures}
    return pd.concat([counts, pd.DataFrame(shown, rows.index)], axis=1)


def warnings_by_method(warnings: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    fits = main_rows(summary).groupby("method")["replicates"].sum()
    rows = [
        (method, len(own.groupby(["scenario", "n", "replicate"])), fits[method], own["warning"].fillna("").mode()[0])
        for method, own in warnings.groupby("method")
    ]
    return pd.DataFrame(rows, columns=["method", "warned", "fits", "most_often"])


def all_cautions(study: Study, summary: pd.DataFrame) -> list[str]:
    record = json.loads((study.results / "record.json").read_bytes())
    return [*cautions_about_data(study), *record.get("cautions", ()), *imprecise_cells(study, summary)]


def imprecise_cells(study: Study, summary: pd.DataFrame) -> Iterator[str]:
    """A sentence on the cells that reached their cap before their precision, if there are any."""
    worst = main_rows(summary).groupby(["scenario", "n"]).max(numeric_only=True)
    short = [
        f"{cell.scenario} at n = {cell.n}"
        for cell in study.cells
        if any(worst.loc[(cell.scenario, cell.n), f"{name}_mcse"] > target for name, target in cell.precision.items())
    ]
    if short:
        yield f"The precision was not reached in {listing(short)}. Raise 'replicates' to go on."
