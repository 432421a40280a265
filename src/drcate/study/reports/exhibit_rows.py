"""What a figure or a table shows of the summary, and the words that it prints for each name."""

from typing import NamedTuple

import pandas as pd

from drcate.study.config.schema import Exhibit
from drcate.study.grid.study import Study
from drcate.study.reports.digests import TITLES, with_pooled_ratio
from drcate.study.scoring.summary_tables import summary_of
from drcate.study.storage.reading_back import main_rows

OF_THE_AVERAGE = ["ate_bias", "ate_rmse", "ate_coverage"]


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
