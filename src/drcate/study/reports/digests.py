"""The small tables that both the report and the end of a run show."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from drcate.study.grid.generator_checks import cautions_about_data
from drcate.study.grid.study import Study
from drcate.study.storage.reading_back import main_rows

TITLES = {
    "rmse": "RMSE",
    "scaled_rmse": "Scaled RMSE",
    "mse": "MSE",
    "se_ratio": "SE ratio",
    "pooled_se_ratio": "Pooled SE ratio",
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
    """Returns rows of the summary as text, with Monte Carlo SEs in brackets. A measure that none has is left out."""
    counts = rows[["n", "method", "replicates", "failures"]].set_axis(["n", "Method", "Replicates", "Failed"], axis=1)
    known = (name for name in measures if rows[name].notna().any())
    shown = {TITLES.get(name, name): list(map(with_error, rows[name], rows[f"{name}_mcse"])) for name in known}
    return pd.concat([counts, pd.DataFrame(shown, rows.index)], axis=1)


def shows_ses(table: pd.DataFrame) -> bool:
    """Returns whether any measure of a `measure_table` has an SE in brackets."""
    return any(str(text).endswith(")") for text in table.drop(columns="Method").to_numpy().flat)


def with_error(value: float, mcse: float) -> str:
    digits = ".3f" if abs(value) < 100 else ".3g"
    return "" if np.isnan(value) else f"{value:{digits}}" + ("" if np.isnan(mcse) else f" ({mcse:{digits}})")


def with_pooled_ratio(measures: Iterable[str], rows: pd.DataFrame) -> list[str]:
    """Returns the measures, with the pooled SE ratio after the SE ratio if some rows can have only that."""
    ratios = rows.reindex(columns=["se_ratio", "pooled_se_ratio"])[rows["locations"] == "observed"]
    is_wanted = (ratios["se_ratio"].isna() & ratios["pooled_se_ratio"].notna()).any()
    added = {"se_ratio": ["pooled_se_ratio"]} if is_wanted else {}
    return list(dict.fromkeys(own for name in measures for own in [name, *added.get(name, [])]))


def warnings_by_method(warnings: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    fits = main_rows(summary).groupby("method")["replicates"].sum()
    rows = [
        (method, len(own.groupby(["scenario", "n", "replicate"])), fits[method], own["warning"].fillna("").mode()[0])
        for method, own in warnings.groupby("method")
    ]
    return pd.DataFrame(rows, columns=["method", "warned", "fits", "most_often"])


def all_cautions(study: Study, folder: Path) -> list[str]:
    return [*cautions_about_data(study), *json.loads((folder / "record.json").read_bytes())["cautions"]]
