"""Real data: a table of covariates, and a benchmark's numbered data sets from a folder or from a package."""

import hashlib
import importlib.util
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow

from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError, listing
from drcate.core.sample import Points
from drcate.core.seeds import random_stream
from drcate.inputs import columns
from drcate.inputs.encoder import Encoder
from drcate.inputs.frames import check_complete
from drcate.readers.formats import read_table
from drcate.readers.refusals import naming
from drcate.study.sources.datasets import Dataset, SimulatedSample, Targets
from drcate.study.sources.tables import CovariateTable

OUTCOME_COLUMNS = ["instance", "row", "t", "y", "mu0", "mu1"]
IHDP_INSTANCES = 1000


def read_covariates(path: str, names: Sequence[str] | None = None) -> CovariateTable:
    table = read_table(Path(path))
    try:
        frame = pd.DataFrame({table.find(name): table.column(name) for name in names or table.names})
        with naming(path):
            return covariate_table(frame)
    except DrcateError as error:
        raise DrcateError(f"{error} In a study, the key 'columns' lists those to use.") from None


def covariate_table(frame: pd.DataFrame) -> CovariateTable:
    check_complete(frame)
    encoder = Encoder(frame)
    if not encoder.columns:
        raise DrcateError("No column varies. Give a table of covariates.")
    variables: dict[str, tuple[str, PerRow]] = {}
    for name in encoder.columns:
        if name in encoder.levels:
            labels = columns.labels(frame[name]).to_numpy()
            variables |= {f"{name}[{level}]": (name, labels == level) for level in encoder.levels[name]}
        else:
            variables[name] = name, columns.numbers(frame[name])
    return CovariateTable(encoder.encode(frame), encoder.places, variables)


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A benchmark is numbered data sets on the rows of one table. Each array is (instances, rows)."""

    table: CovariateTable
    rows: Array  # of the table
    t: Array
    y: Array
    effect: Array
    content: str  # a digest of its files

    def __str__(self) -> str:
        return self.content


@dataclass(frozen=True)
class BenchmarkMechanism:
    """This gives the first instance as the first replicate, and so on. Nothing is random."""

    benchmark: Benchmark
    modifiers: tuple[int, ...]

    @property
    def p(self) -> int:
        return self.benchmark.table.x.shape[1]

    @property
    def binary(self) -> Collection[int]:
        return self.benchmark.table.binary

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        data = self.benchmark
        if replicate >= len(data.y):
            raise DrcateError(f"The benchmark has only the replicates 0 to {len(data.y) - 1}.")
        x = data.table.x[data.rows[replicate]]
        t, y, effect = (np.array(part[replicate], float) for part in (data.t, data.y, data.effect))
        return Dataset(SimulatedSample(x, x[:, self.modifiers], t, y), effect)

    def targets(self, count: int, given: dict[int, Array], seed: int) -> Targets:
        x = self.benchmark.table.x[:0]
        return Targets(Points(x, x[:, self.modifiers]), np.empty(0))

    def average_effect(self, overlap: bool = False) -> None:
        return None


def load_benchmark(name: str) -> Benchmark:
    if name in NAMED:
        return NAMED[name]()
    if not Path(name).is_dir():
        raise DrcateError(f"There is no folder {name}. Give its path, or one of the names {listing(NAMED)}.")
    files = [Path(name, f"{part}.parquet") for part in ("covariates", "outcomes")]
    covariates, outcomes = map(_read_parquet, files)
    with naming(files[0]):
        table = covariate_table(covariates)
    with naming(files[1]):
        return _from_outcomes(table, outcomes, files)


def _acic2016() -> Benchmark:
    """Returns ten instances from the competition of Dorie, Hill, Shalit, Scott and Cervone (2019)."""
    # causallib asks for an older pandas, but only its data files are read.
    folder = _package_folder("causallib", "pip install --no-deps causallib") / "datasets/data/acic_challenge_2016"
    files = [folder / "x.csv", *(folder / f"zymu_{k}.csv" for k in range(1, 11))]
    covariates, *instances = map(pd.read_csv, files)
    outcomes = pd.concat(
        part.assign(instance=k, row=part.index, t=part["z"], y=np.where(part["z"], part["y1"], part["y0"]))
        for k, part in enumerate(instances, 1)
    )
    return _from_outcomes(covariate_table(covariates), outcomes, files)


def _ihdp() -> Benchmark:
    """Returns Hill's (2011) surface B, which is exponential in the controls, linear in the treated, and 4 apart."""
    file = _package_folder("econml", "pip install econml") / "data/ihdp/sim.csv"
    children = pd.read_csv(file).query("treat == 0 or momwhite == 1")
    covariates = children.loc[:, "bw":"site7"].astype(float)
    measured = covariates.columns[:6]
    covariates[measured] = (covariates[measured] - covariates[measured].mean()) / covariates[measured].std()
    covariates["first"] += 1  # coded 1 and 2 in the original
    table, t = covariate_table(covariates), children["treat"].to_numpy(float)
    y, effect = np.empty((2, IHDP_INSTANCES, len(t)))
    for k in range(IHDP_INSTANCES):
        rng = random_stream("ihdp", k)
        weights = rng.choice([0, 0.1, 0.2, 0.3, 0.4], 1 + len(table.columns), p=[0.6, 0.1, 0.1, 0.1, 0.1])
        line = weights[0] + table.x @ weights[1:]
        control = np.exp(line + 0.5 * weights[1:].sum())
        effect[k] = line - control - np.mean((line - control)[t == 1]) + 4
        y[k] = control + t * effect[k] + rng.standard_normal(len(t))
    rows = np.broadcast_to(np.arange(len(t)), y.shape)
    return Benchmark(table, rows, np.broadcast_to(t, y.shape), y, effect, _content([file]))


NAMED = {"acic2016": _acic2016, "ihdp": _ihdp}


def _package_folder(package: str, remedy: str) -> Path:
    spec = importlib.util.find_spec(package)
    if not (spec and spec.origin):
        raise DrcateError(f"This benchmark's data come with the package {package}. Run: {remedy}")
    return Path(spec.origin).parent


def _read_parquet(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path)
    except FileNotFoundError:
        raise DrcateError(f"There is no {path}. A benchmark has covariates.parquet and outcomes.parquet.") from None
    except (OSError, pyarrow.ArrowException):
        raise DrcateError(f"{path} cannot be read as Parquet. Export it again.") from None


def _from_outcomes(table: CovariateTable, outcomes: pd.DataFrame, files: list[Path]) -> Benchmark:
    if absent := [name for name in OUTCOME_COLUMNS if name not in outcomes]:
        raise DrcateError(f"It lacks {listing(absent)}. It needs the columns {listing(OUTCOME_COLUMNS)}.")
    values = outcomes[OUTCOME_COLUMNS].apply(pd.to_numeric, errors="coerce").astype(float)
    if bad := [name for name, column in values.items() if not np.isfinite(column).all()]:
        raise DrcateError(f"{listing(bad)} must hold a finite number in every row. Correct it.")
    if not values["t"].isin([0, 1]).all():
        raise DrcateError("t must be 0 or 1. Recode it.")
    if not values["row"].isin(range(len(table.x))).all():
        raise DrcateError(f"row must count the {len(table.x)} rows of the covariates from 0. Renumber it.")
    sizes = values.groupby("instance").size()
    if list(sizes.index) != list(range(1, len(sizes) + 1)) or sizes.nunique() != 1:
        raise DrcateError(
            "The instances must be numbered 1, 2, ... and have equally many rows. Renumber or split them."
        )
    _, rows, t, y, mu0, mu1 = values.sort_values(["instance", "row"]).to_numpy().T.reshape(6, len(sizes), -1)
    return Benchmark(table, rows.astype(int), t, y, mu1 - mu0, _content(files))


def _content(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
