"""The Parquet files of results, and what made them.

Attributes
----------
scenario, n, method, key, replicate, error
    Which fit it is, and why it failed if it did.
random_estimate, random_stderr, random_truth, random_lower, random_upper
    Lists of float32, with a number for each random location. The limits are null unless the method gave its own.
observed_estimate, observed_stderr, observed_truth, observed_lower, observed_upper
    The same at the data set's own rows.
ate, ate_stderr, ate_lower, ate_upper, true_ate, heterogeneity_p
    NaN where there is none. The true average is stored only if a generator returns it.
true_overlap_ate
    The true average effect of the replicate's rows under overlap weights, if their propensities are known.
band_multiplier, band_multipliers
    At the level 0.95, and at eleven levels from 0.5 to 0.999.
value, value_stderr, true_value, random_regret
    A policy's stated mean outcome with its SE, its true one, and its regret at each location.
warnings, diagnostics
    A list of texts, and a list of `sampler`, `r_hat`, `ess` and `divergences`.
factors, oracle_stderr, outcome_sd
    Of a design that was drawn at random: its labels, the SE of an average from the true models, and its outcomes' sd.
cpu_seconds, spent_seconds, clock_seconds
    CPU time with the posteriors that the method shares with others, CPU time without them, and time by the clock.
"""

import itertools
import json
import platform
import re
import subprocess
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from drcate.core.errors import DrcateError
from drcate.core.paths import BUNDLED
from drcate.output.files import atomically
from drcate.study.sources.datasets import in_turn
from drcate.study.storage.file_names import LOCATIONS_FILE, Part, damaged

if TYPE_CHECKING:
    from drcate.study.grid.cells import Cell

FORMAT_VERSION = 4

_FLOATS = pa.list_(pa.float32())
_DIAGNOSTICS = [("r_hat", pa.float64()), ("ess", pa.float64()), ("divergences", pa.int32())]
_COMMON = [("key", pa.string()), ("replicate", pa.int32()), ("spent_seconds", pa.float64())]
ADDED_IN_FORMAT = {
    2: [
        *((f"{at}_{limit}", _FLOATS) for at in ("random", "observed") for limit in ("lower", "upper")),
        ("ate_lower", pa.float64()),
        ("ate_upper", pa.float64()),
        ("warnings", pa.list_(pa.string())),
    ],
    3: [
        ("band_multipliers", pa.list_(pa.float64())),
        *((name, pa.float64()) for name in ("true_ate", "value", "value_stderr", "true_value")),
    ],
    4: [
        ("random_regret", _FLOATS),
        *((name, pa.float64()) for name in ("true_overlap_ate", "clock_seconds", "oracle_stderr", "outcome_sd")),
        ("factors", pa.map_(pa.string(), pa.string())),
    ],
}

ESTIMATE_SCHEMA = pa.schema(
    [
        ("scenario", pa.string()),
        ("n", pa.int32()),
        ("method", pa.string()),
        *_COMMON,
        ("error", pa.string()),
        *((f"{at}_{what}", _FLOATS) for at in ("random", "observed") for what in ("estimate", "stderr", "truth")),
        *((name, pa.float64()) for name in ("ate", "ate_stderr", "band_multiplier", "heterogeneity_p")),
        ("diagnostics", pa.list_(pa.struct([("sampler", pa.string()), *_DIAGNOSTICS]))),
        ("cpu_seconds", pa.float64()),
        *itertools.chain(*ADDED_IN_FORMAT.values()),
    ]
)
STAN_SCHEMA = pa.schema([*_COMMON, ("coefficients", _FLOATS), *_DIAGNOSTICS])
PACKAGES = (
    *("drcate", "cmdstanpy", "doubleml", "econml", "numba", "numpy", "pandas", "pyarrow"),
    *("scikit-learn", "scipy", "snakemake", "stanli"),
)


def write_part(path: Path, rows: Iterable[dict[str, Any]], schema: pa.Schema) -> None:
    """Writes the rows. A row's "versions" are of further software that made it, and go into the header."""
    rows, made_by = list(rows), provenance()
    made_by["versions"] |= {name: version for row in rows for name, version in row.get("versions", {}).items()}
    header = json.dumps({"format_version": FORMAT_VERSION} | made_by)
    _write(path, pa.Table.from_pylist(rows, schema.with_metadata({"drcate": header})))


def split_part(folder: Path, part: Part, keys: Collection[str]) -> None:
    """Replaces a stored file with two: one for those of its keys that are among `keys`, and one for the others."""
    table = read_part(part.file_in(folder))
    for half in (set(part.keys).intersection(keys), set(part.keys).difference(keys)):
        rows = table.filter([key in half for key in table["key"].to_pylist()])
        _write(part._replace(keys=tuple(sorted(half))).file_in(folder), rows)
    part.file_in(folder).unlink()


def _write(path: Path, table: pa.Table) -> None:
    with atomically(path) as draft:
        pq.write_table(table, draft, compression="zstd", use_dictionary=False, write_page_checksum=True)


def read_part(path: Path, columns: list[str] | None = None) -> pa.Table:
    """Returns the file's rows, once they are known to be all that its name promises."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            version = header_of(file.schema_arrow)["format_version"]
            table = file.read(columns and ["key", "replicate", *columns], use_threads=False)
            if version < FORMAT_VERSION and "error" in file.schema_arrow.names:
                table = _upgraded(table, version, columns)
    except (OSError, pa.ArrowException, ValueError, KeyError, TypeError) as error:
        raise damaged(path, " ".join(str(error).split())[:80]) from None
    if version > FORMAT_VERSION:
        raise DrcateError(f"{path} has format {version}, and this drcate reads up to {FORMAT_VERSION}. Upgrade drcate.")
    part = Part.parse(path.stem)
    held = sorted(zip(table["key"].to_pylist(), table["replicate"].to_pylist(), strict=True))
    if not part or held != sorted((key, replicate) for key in part.keys for replicate in part.replicates):
        raise damaged(path, "it does not hold the replicates that its name gives")
    return table


def _upgraded(estimates: pa.Table, version: int, columns: list[str] | None) -> pa.Table:
    """Returns the table with nulls in the columns that its format lacks."""
    for name, kind in itertools.chain(*(added for since, added in ADDED_IN_FORMAT.items() if since > version)):
        if not columns or name in columns:
            estimates = estimates.append_column(name, pa.nulls(len(estimates), kind))
    return estimates


def header_of(schema: pa.Schema) -> dict[str, Any]:
    return json.loads(schema.metadata[b"drcate"])


def write_locations(folder: Path, cells: Iterable["Cell"]) -> None:
    """Writes the covariates of the cells' random locations, with a row for each covariate."""
    fields = [("scenario", pa.string()), ("n", pa.int32()), ("covariate", pa.string()), ("is_modifier", pa.bool_())]
    schema = pa.schema([*fields, ("values", pa.list_(pa.float64()))])
    with atomically(folder / LOCATIONS_FILE) as draft:
        pq.write_table(pa.Table.from_pylist([row for cell in cells for row in _location_rows(cell)], schema), draft)


def _location_rows(cell: "Cell") -> Iterator[dict[str, Any]]:
    if cell.locations and "random" in cell.scored_at:
        where, targets = {"scenario": cell.scenario, "n": cell.n}, cell.targets
        for j, (name, values) in enumerate(zip(cell.covariate_names, targets.points.x.T, strict=True)):
            yield where | {"covariate": name, "is_modifier": j in cell.mechanism.modifiers, "values": values}
        if targets.treatments is not None:
            yield where | {"covariate": "t", "is_modifier": True, "values": in_turn(targets.treatments, len(values))}


def provenance() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"code": _code_version(versions.get("drcate", "")), "processor": processor(), "versions": versions}


def processor() -> str:
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()


def _code_version(release: str) -> str:
    if (BUNDLED / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "--no-optional-locks", "-C", str(BUNDLED), "describe", "--always", "--dirty"]
            commit = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
            return f"{release}, commit {commit}"
    return release
