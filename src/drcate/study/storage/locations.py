"""The covariates of each cell's random locations, in one Parquet file with a row for each covariate."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, suggestion
from drcate.output.files import atomically
from drcate.study.sources.datasets import in_turn

if TYPE_CHECKING:
    from drcate.study.grid.cells import Cell

FILE = "locations.parquet"
MOST_BY_DEFAULT = 30  # modifiers. Each is a column of what may be millions of rows


def write_locations(folder: Path, cells: Iterable["Cell"]) -> None:
    fields = [("scenario", pa.string()), ("n", pa.int32()), ("covariate", pa.string()), ("is_modifier", pa.bool_())]
    schema = pa.schema([*fields, ("values", pa.list_(pa.float64()))])
    with atomically(folder / FILE) as draft:
        pq.write_table(pa.Table.from_pylist([row for cell in cells for row in _rows(cell)], schema), draft)


def read_locations_table(folder: Path) -> pd.DataFrame:
    """Returns the stored rows. Results of a format before 4 have none."""
    if not (folder / FILE).is_file():
        return pd.DataFrame(columns=["scenario", "n", "covariate", "is_modifier", "values"])
    return pd.read_parquet(folder / FILE)


def covariates_of(table: pd.DataFrame, scenario: str, n: int, names: Sequence[str] | None) -> dict[str, Array]:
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


def _rows(cell: "Cell") -> Iterator[dict[str, Any]]:
    if cell.locations and "random" in cell.scored_at:
        where, targets = {"scenario": cell.scenario, "n": cell.n}, cell.targets
        for j, (name, values) in enumerate(zip(cell.covariate_names, targets.points.x.T, strict=True)):
            yield where | {"covariate": name, "is_modifier": j in cell.mechanism.modifiers, "values": values}
        if targets.treatments is not None:
            yield where | {"covariate": "t", "is_modifier": True, "values": in_turn(targets.treatments, len(values))}
