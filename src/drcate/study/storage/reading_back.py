"""Reading a finished study, for measures and figures of your own."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from drcate.core.errors import DrcateError, suggestion
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts
from drcate.study.storage.parquet_format import read_part

NAMES = ("scenario", "method", "versus", "key", "modifier", "warning")
CELL = ["scenario", "n", "method"]


def read_study_table(results: str | Path, name: str) -> pd.DataFrame:
    """One of a study's CSV files, with names kept as text even if they are 'NA' or '2024'."""
    path = Path(results, f"{name}.csv")
    if not path.is_file():
        raise DrcateError(f"There is no {path}. Run the study first.")
    return pd.read_csv(path, dtype=dict.fromkeys(NAMES, str), keep_default_na=False, na_values=[""])


def main_rows(summary: pd.DataFrame) -> pd.DataFrame:
    """Those at the random locations; for a cell whose truth is unknown there, those at the observed ones."""
    return summary.sort_values("locations", ascending=False, kind="stable").drop_duplicates(CELL).sort_index()


def read_estimates(
    results: str | Path,
    *,
    scenario: str | None = None,
    n: int | None = None,
    method: str | None = None,
    locations: Literal["random", "observed"] = "random",
) -> pd.DataFrame:
    """The estimate, SE and truth of each replicate and location in a study's last summary.

    Parameters
    ----------
    results : str or path
        The study's folder, such as results/paper.
    scenario, n, method : optional
        Keep only the rows with these values.
    locations : {"random", "observed"}
        The points that every replicate shares, or each data set's own rows. A benchmark has only the latter, which
        either name gives, and so has a generator that draws a new effect for each replicate.

    Returns
    -------
    data frame
        The columns scenario, n, method, replicate, location, estimate, stderr and truth; also lower and upper, if a
        method gave limits of its own. A failed replicate has no rows here, and failures.csv lists it.

    Examples
    --------
    >>> import pathlib, subprocess, sys
    >>> scenario = "{p: 2, propensity: 0.5, baseline: x1, effect: x2, methods: DML-Linear}"
    >>> config = "{study: tiny, replicates: 2, sample_sizes: 100, scenarios: {one: %s}}" % scenario
    >>> _ = pathlib.Path("tiny.yaml").write_text(config)
    >>> study = [sys.executable, "-m", "drcate", "study", "tiny.yaml", "results/tiny/summary.csv"]
    >>> _ = subprocess.run(study, capture_output=True, check=True)
    >>> read_estimates("results/tiny", method="DML-Linear").shape
    (200, 8)
    """
    index = read_study_table(results, "index")
    for column, value in {"scenario": scenario, "n": n, "method": method}.items():
        if value is not None:
            if value not in set(index[column]):
                raise DrcateError(f"The study has no {column} '{value}'. {suggestion(value, index[column].unique())}")
            index = index[index[column] == value]
    index = index.merge(main_rows(read_study_table(results, "summary"))[[*CELL, "locations"]])
    cells = (cell for _, cell in index.iterrows())
    parts = [
        _read_cell(Path(results), cell, cell["locations"] if locations == "random" else locations) for cell in cells
    ]
    return pd.concat(parts, ignore_index=True)


def _read_cell(results: Path, cell: pd.Series, locations: str) -> pd.DataFrame:
    folder = cell_folder(results, ESTIMATES, cell["scenario"], cell["n"])
    columns = {f"{locations}_{name}": name for name in ("estimate", "stderr", "truth", "lower", "upper")}
    parts = [read_part(part.file_in(folder), list(columns)).to_pandas() for part in stored_parts(folder, {cell["key"]})]
    rows = pd.concat(parts or [pd.DataFrame(columns=["key", "replicate"])]).rename(columns=columns)
    rows = rows[(rows["key"] == cell["key"]) & (rows["replicate"] < cell["replicates"])].drop_duplicates("replicate")
    if len(rows) < cell["replicates"]:
        raise DrcateError(f"{folder} lacks replicates of {cell['method']}. Run the study again to make them.")
    rows = rows.dropna(subset="estimate").sort_values("replicate")
    width = len(rows["estimate"].iloc[0]) if len(rows) else 0
    if len(rows) and not width:
        return _read_cell(results, cell, "observed")
    given = [name for name in columns.values() if name not in ("lower", "upper") or rows[name].notna().any()]
    absent = np.full(width, np.nan)
    return pd.DataFrame(
        dict(cell[["scenario", "n", "method"]])
        | {
            "replicate": np.repeat(rows["replicate"].to_numpy(), width),
            "location": np.tile(np.arange(width), len(rows)),
        }
        | {name: np.array([absent if x is None else x for x in rows[name]], float).ravel() for name in given}
    )
