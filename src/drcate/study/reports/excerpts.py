"""What a figure, a table, the report and the end of a run show of the summary, and the words for each name."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcate.study.config.schema import MEASURE_TITLES, Exhibit
from drcate.study.grid.generator_checks import cautions_about_data
from drcate.study.grid.study import Study
from drcate.study.scoring.summary_tables import summary_of
from drcate.study.storage.reading_back import main_rows

TITLES = MEASURE_TITLES | {"scaled_rmse": "Scaled RMSE"}
OF_THE_AVERAGE = ["ate_bias", "ate_rmse", "ate_coverage"]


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
    return list(dict.fromkeys(shown for name in measures for shown in [name, *added.get(name, [])]))


def warnings_by_method(warnings: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    fits = main_rows(summary).groupby("method")["replicates"].sum()
    rows = [
        (method, len(part.groupby(["scenario", "n", "replicate"])), fits[method], part["warning"].fillna("").mode()[0])
        for method, part in warnings.groupby("method")
    ]
    return pd.DataFrame(rows, columns=["method", "warned", "fits", "most_often"])


def all_cautions(study: Study, folder: Path) -> list[str]:
    return [*cautions_about_data(study), *json.loads((folder / "record.json").read_bytes())["cautions"]]


class Excerpt(NamedTuple):
    rows: pd.DataFrame  # of the summary
    measures: list[str]  # those that some row has
    labels: dict[str, str]


def summary_for(study: Study, exhibit: Exhibit, *further: str) -> pd.DataFrame:
    """Returns as much of the summary as `select` needs, from the exhibit's own fits."""
    measures = [*exhibit.measures, *further, "pooled_se_ratio", "true_variability", *OF_THE_AVERAGE]
    return summary_of(study, study.cells_in(exhibit), dict.fromkeys(measures))


def select(study: Study, exhibit: Exhibit, summary: pd.DataFrame) -> Excerpt:
    rows = main_rows(summary) if exhibit.locations == "random" else summary[summary["locations"] == "observed"]
    scenarios = {cell.scenario for cell in study.cells if cell.entry in exhibit.scenarios}
    rows = rows[rows["method"].isin(exhibit.methods) & rows["scenario"].isin(scenarios)]

    def known(measures: list[str]) -> list[str]:
        return [name for name in measures if name in rows and rows[name].notna().any()]

    # Methods may give an average alone. If every fit failed, one measure is kept to show that.
    measures = known(with_pooled_ratio(exhibit.measures, rows)) or known(OF_THE_AVERAGE) or exhibit.measures[:1]
    titles = {name: study.config.scenarios[name].title or name for name in exhibit.scenarios}
    return Excerpt(rows, measures, TITLES | titles | exhibit.labels)


def as_sentence(caption: str) -> str:
    """Returns the caption with a full stop, so that a note can follow it."""
    return text if (text := caption.strip()).endswith((".", "?", "!")) or not text else f"{text}."
