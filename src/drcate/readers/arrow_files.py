"""Parquet, as a file or a folder, and Feather, which is Arrow's own format."""

from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from drcate.core.errors import DrcateError
from drcate.readers.refusals import check_shape, check_unpacked, reading_as

NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(path: Path) -> pd.DataFrame:
    files = _files_in(path) if path.is_dir() else [path]
    with reading_as("Parquet"):
        footers = list(map(pyarrow.parquet.read_metadata, files))
        check_shape(sum(footer.num_rows for footer in footers), max(footer.num_columns for footer in footers))
        check_unpacked(sum(one.row_group(k).total_byte_size for one in footers for k in range(one.num_row_groups)))
        parts = [_with_partitions(file, file.relative_to(path).parent.parts) for file in files]
        return _frame(parts[0] if len(parts) == 1 else pa.concat_tables(parts, promote_options="permissive"))


def read_arrow(path: Path) -> pd.DataFrame:
    with reading_as("Feather"), pa.OSFile(str(path)) as file:
        start = file.read_at(6, 0)
        file.seek(0)
        if start.startswith(b"FEA1"):  # the first version, which is never compressed
            return _frame(pyarrow.feather.read_table(file))
        reader = (pa.ipc.open_file if start == b"ARROW1" else pa.ipc.open_stream)(file)
        batches, size = [], 0
        for batch in map(reader.get_batch, range(reader.num_record_batches)) if start == b"ARROW1" else reader:
            check_unpacked(size := size + batch.nbytes)
            batches.append(batch)
        return _frame(pa.Table.from_batches(batches, reader.schema))


def _files_in(folder: Path) -> list[Path]:
    if (folder / "_delta_log").exists():  # its files include rows that were deleted
        raise DrcateError("It is a Delta table, which drcate does not read. Save the table as one Parquet file.")
    files = []
    for path in folder.rglob("*"):
        parts = path.relative_to(folder).parts
        if not path.is_file() or any(part.startswith(("_", ".")) and "=" not in part for part in parts):
            continue  # the writer's own records
        with path.open("rb") as file:
            if file.read(4) != b"PAR1":
                raise DrcateError(f"It is a folder, and its {Path(*parts)} is not Parquet. Name the table's file.")
        files.append(path)
    if not files:
        raise DrcateError("It is a folder without Parquet files. Name the table's file.")
    return sorted(files)


def _with_partitions(path: Path, folders: tuple[str, ...]) -> pa.Table:
    """A folder called site=A gives the rows in it a column."""
    # Spark's timestamps would be read as nanoseconds, which wrap around beyond the year 2262.
    with pyarrow.parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
        table = file.read()
    for name, equals, value in (map(unquote, folder.partition("=")) for folder in folders):
        if equals and name not in table.column_names:
            cell = pa.scalar(None if value == NULL_PARTITION else value, pa.string())
            table = table.append_column(name, pa.repeat(cell, len(table)))
    return table


def _frame(table: pa.Table) -> pd.DataFrame:
    check_shape(*table.shape)
    kept = [k for k, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    columns = {k: _series(table.column(k)) for k in kept}
    frame = pd.DataFrame(columns).set_axis([table.column_names[k] for k in kept], axis=1)
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] not in (None, *frame):  # pandas stores only the ends of a range
            values = range(index["start"], index["stop"], index["step"])
            if len(values) == len(frame):
                frame.insert(0, index["name"], values)
    return frame


def _series(column: pa.ChunkedArray) -> pd.Series:
    column.validate(full=not pa.types.is_temporal(column.type))  # damaged text would fail only once it is used
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    elif pa.types.is_time(column.type):
        column = column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    elif pa.types.is_decimal(column.type):
        column = column.cast(pa.string()).cast(pa.float64())  # a direct cast misses the nearest float
    elif pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # in UTC
    values = column.to_pandas()
    return values.dt.to_timestamp() if isinstance(values.dtype, pd.PeriodDtype) else values
