"""Reading a finished study, for measures and figures of your own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, suggestion
from drcate.study.storage.file_names import ESTIMATES, LOCATIONS_FILE, cell_folder, stored_parts
from drcate.study.storage.parquet_format import read_part

MOST_BY_DEFAULT = 30  # modifiers. Each is a column of what may be millions of rows
NAMES = ("scenario", "method", "versus", "key", "modifier", "warning")
CELL = ["scenario", "n", "method"]
AT_POINTS = ("estimate", "stderr", "truth", "lower", "upper")
OF_FITS = {name: name for name in ("ate", "ate_stderr", "ate_lower", "ate_upper")} | {"heterogeneity_p": "p_value"}


def read_study_table(results: str | Path, name: str) -> pd.DataFrame:
    """Returns one of a study's CSV files, with names kept as text even if they are 'NA' or '2024'."""
    path = Path(results, f"{name}.csv")
    if not path.is_file():
        raise DrcateError(f"There is no {path}. Run the study first.")
    return pd.read_csv(path, dtype=dict.fromkeys(NAMES, str), keep_default_na=False, na_values=[""])


def main_rows(summary: pd.DataFrame) -> pd.DataFrame:
    """Returns the rows at the random locations, or at the observed ones where a cell's truth is known only there."""
    return summary.sort_values("locations", ascending=False, kind="stable").drop_duplicates(CELL).sort_index()


def read_estimates(
    results: str | Path,
    *,
    scenario: str | None = None,
    n: int | None = None,
    method: str | None = None,
    locations: Literal["random", "observed"] = "random",
    covariates: Sequence[str] | None = None,
) -> pd.DataFrame:
    """The estimate, SE and truth of each replicate and location in a study's last summary.

    Parameters
    ----------
    results : str or path
        The study's folder, such as results/paper. If only parts of it have been run, they are all read.
    scenario, n, method : optional
        Keep only the rows with these values.
    locations : {"random", "observed"}
        The points that every replicate shares, or each data set's own rows. A benchmark has only the latter, which
        either name gives, and so has a generator that draws a new effect for each replicate.
    covariates : list of str, optional
        The covariates of the random locations to add as columns, such as ["x1", "x12"]. By default they are the
        modifiers, if there are at most 30, and with arms or a dose also t. A data set's own rows are not stored.

    Returns
    -------
    data frame
        The columns scenario, n, method, replicate, location, estimate, stderr and truth. Then come those that some
        method gave: its limits lower and upper, and its replicate's ate, ate_stderr, ate_lower, ate_upper and p_value.
        The covariates are last. A failed replicate has no rows here, and failures.csv lists it.

    Examples
    --------
    >>> import pathlib, subprocess, sys
    >>> scenario = "{p: 2, propensity: 0.5, baseline: x1, effect: x2, methods: DML-Linear}"
    >>> config = "{study: tiny, replicates: 2, sample_sizes: 100, scenarios: {one: %s}}" % scenario
    >>> _ = pathlib.Path("tiny.yaml").write_text(config)
    >>> study = [sys.executable, "-m", "drcate", "study", "tiny.yaml", "results/tiny/summary.csv"]
    >>> _ = subprocess.run(study, capture_output=True, check=True)
    >>> rows = read_estimates("results/tiny", method="DML-Linear")
    >>> len(rows), list(rows.columns[5:])
    (200, ['estimate', 'stderr', 'truth', 'ate', 'ate_stderr', 'p_value', 'x1', 'x2'])
    """
    results, folders = _summary_folders(Path(results))
    index = pd.concat(map(_index_in, folders)).drop_duplicates(CELL)
    for column, value in {"scenario": scenario, "n": n, "method": method}.items():
        if value is not None:
            if value not in set(index[column]):
                raise DrcateError(f"The study has no {column} '{value}'. {suggestion(value, index[column].unique())}")
            index = index[index[column] == value]
    names = [covariates] if isinstance(covariates, str) else covariates
    if names and locations == "observed":
        raise DrcateError("The covariates of a data set's own rows are not stored. Ask for the random locations.")
    stored, parts = {folder: _stored_locations(folder) for folder in folders}, []
    for _, cell in index.iterrows():
        at = cell["locations"] if locations == "random" else locations
        columns = _covariates_of(stored[cell["folder"]], cell["scenario"], cell["n"], names) if at == locations else {}
        parts.append(_read_cell(results, cell, at, columns if at == "random" else {}))
    rows = pd.concat(parts, ignore_index=True)
    usual = [*CELL, "replicate", "location", *AT_POINTS, *OF_FITS.values()]
    return rows[[*(name for name in usual if name in rows), *(name for name in rows if name not in usual)]]


def _summary_folders(results: Path) -> tuple[Path, list[Path]]:
    """Returns the folder that has the estimates, and those whose summaries say which count, the latest first."""
    if results.parent.name == "parts" and not (results / ESTIMATES).exists():
        return results.parents[1], [results]
    parts = sorted(results.glob("parts/*/index.csv"), key=lambda index: -index.stat().st_mtime)
    return results, [index.parent for index in parts] if parts and not (results / "index.csv").exists() else [results]


def _index_in(folder: Path) -> pd.DataFrame:
    index, summary = (read_study_table(folder, name) for name in ("index", "summary"))
    return index.merge(main_rows(summary)[[*CELL, "locations"]]).assign(folder=folder)


def _read_cell(results: Path, cell: pd.Series, locations: str, covariates: dict[str, Array]) -> pd.DataFrame:
    folder = cell_folder(results, ESTIMATES, cell["scenario"], cell["n"])
    columns = {f"{locations}_{name}": name for name in AT_POINTS} | OF_FITS
    parts = [read_part(part.file_in(folder), list(columns)).to_pandas() for part in stored_parts(folder, {cell["key"]})]
    rows = pd.concat(parts or [pd.DataFrame(columns=["key", "replicate"])]).rename(columns=columns)
    rows = rows[(rows["key"] == cell["key"]) & (rows["replicate"] < cell["replicates"])].drop_duplicates("replicate")
    if len(rows) < cell["replicates"]:
        raise DrcateError(f"{folder} lacks replicates of {cell['method']}. Run the study again to make them.")
    rows = rows.dropna(subset="estimate").sort_values("replicate")
    width = len(rows["estimate"].iloc[0]) if len(rows) else 0
    if len(rows) and not width:
        return _read_cell(results, cell, "observed", {})
    given = [name for name in columns.values() if name in AT_POINTS[:3] or rows[name].notna().any()]

    def at_each_point(name: str) -> Array:
        if name not in AT_POINTS:
            return np.repeat(rows[name].to_numpy(), width)
        return np.array([np.full(width, np.nan) if values is None else values for values in rows[name]], float).ravel()

    table = dict(cell[CELL]) | {"location": np.tile(np.arange(width), len(rows))}
    table |= {name: at_each_point(name) for name in ("replicate", *given)}
    taken = {*table, *columns.values()}  # a user's table may have a column called n
    at_points = {f"{name}_covariate" if name in taken else name: values for name, values in covariates.items()}
    return pd.DataFrame(table | {name: np.tile(values, len(rows)) for name, values in at_points.items()})


def _stored_locations(folder: Path) -> pd.DataFrame:
    """Returns the stored rows. Results of a format before 4 have none."""
    if not (folder / LOCATIONS_FILE).is_file():
        return pd.DataFrame(columns=["scenario", "n", "covariate", "is_modifier", "values"])
    return pd.read_parquet(folder / LOCATIONS_FILE)


def _covariates_of(table: pd.DataFrame, scenario: str, n: int, names: Sequence[str] | None) -> dict[str, Array]:
    """Returns a cell's columns of these names, or else its modifiers and the treatment that each point asks about."""
    rows = table[(table["scenario"] == scenario) & (table["n"] == n)]
    columns = dict(zip(rows["covariate"], rows["values"], strict=True))
    if names is None:
        modifiers = list(rows.loc[rows["is_modifier"].astype(bool), "covariate"])
        return {name: columns[name] for name in modifiers} if len(modifiers) <= MOST_BY_DEFAULT else {}
    for name in (name for name in names if name not in columns):
        remedy = suggestion(name, columns) if columns else "Its results have no random locations with covariates."
        raise DrcateError(f"The locations of {scenario} at n = {n} have no covariate '{name}'. {remedy}")
    return {name: columns[name] for name in names}
