"""Scenarios on real covariates: a table with formulas over its columns, or a benchmark."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from drcate.core.errors import DrcateError, suggestion
from drcate.study.config.mistakes import ConfigError, at_key
from drcate.study.config.scenario_keys import (
    FORMULAS,
    OF_NORMAL_COVARIATES,
    OF_RESPONSES,
    check_effect,
    check_size,
    first_modifiers,
    refuse_keys,
    require_keys,
    section_of,
    used_parameters,
)
from drcate.study.config.schema import Scenario
from drcate.study.sources.formula import Formula
from drcate.study.sources.mechanisms import Mechanism
from drcate.study.sources.tables import CovariateTable, TableMechanism

if TYPE_CHECKING:
    from drcate.study.sources.benchmarks import Benchmark

Content = TypeVar("Content")


def benchmark_of(entry: Scenario) -> "Benchmark":
    from drcate.study.sources.benchmarks import load_benchmark  # pandas is slow to import

    with at_key("benchmark"):
        return _read_once(load_benchmark, str(entry.benchmark))


def from_benchmark(entry: Scenario) -> Mechanism:
    from drcate.study.sources.benchmarks import BenchmarkMechanism

    others = ("generator", "covariates", "columns", "parameters", "sweep", "sample_sizes", "locations")
    refuse_keys(entry, (*others, *OF_NORMAL_COVARIATES, *OF_RESPONSES), "The benchmark")
    benchmark = benchmark_of(entry)
    return BenchmarkMechanism(benchmark, _table_modifiers(entry, benchmark.table))


def from_table(entry: Scenario, path: str, n: int, parameters: dict[str, float]) -> Mechanism:
    from drcate.study.sources.table_files import read_covariates

    refuse_keys(entry, OF_NORMAL_COVARIATES, "The table of covariates")
    require_keys(entry, FORMULAS)
    with at_key("covariates"):
        table = _read_once(read_covariates, path, entry.columns and tuple(entry.columns))
        check_size(n, table.x.shape[1])
    for name in parameters.keys() & table.columns.keys():
        raise ConfigError((section_of(name, entry), name), "The table has a column of this name. Rename one.")
    known = parameters | {"n": n, "p": table.x.shape[1]}
    formulas, variables = {}, {}
    for key in FORMULAS:
        with at_key(key):
            formulas[key] = Formula(getattr(entry, key))
            others = {*known, "t"} if key == "noise_sd" else set(known)
            for name in sorted(formulas[key].names - (others - table.variables.keys())):
                variables[name] = _table_variable(name, table)
    modifiers = _table_modifiers(entry, table)
    in_effect = {table.variables[variables[name]][0] for name in formulas["effect"].names & variables.keys()}
    if modifiers:
        check_effect([name for name in in_effect if table.columns[name][0] not in modifiers])
    values = {name: value for name, value in used_parameters(entry, formulas, known).items() if name not in variables}
    return TableMechanism(table, modifiers, formulas, variables, values, entry.noise_df, entry.outcome)


def _table_variable(name: str, table: CovariateTable) -> str:
    """Formulas read X1 as x1, so a column called X1 answers to that too."""
    for spelling in (name, re.sub(r"^x(?=\d+\b)", "X", name)):
        if spelling in table.variables:
            return spelling
    column, _, level = name.removesuffix("]").partition("[")
    levels = [key[len(column) + 1 : -1] for key, (owner, _) in table.variables.items() if owner == column != key]
    if level and levels:
        raise DrcateError(f"{column} has no label '{level}'. {suggestion(level, levels)}")
    if levels:
        raise DrcateError(f"{column} holds labels. Compare it with one, as in ({column} == '{levels[0]}').")
    if column in table.columns:
        raise DrcateError(f"{column} holds numbers. Compare it with a number, without quotes.")
    raise DrcateError(f"'{column}' is no parameter, and no column that varies. {suggestion(column, table.columns)}")


def _table_modifiers(entry: Scenario, table: CovariateTable) -> tuple[int, ...]:
    names = list(table.columns)
    if not isinstance(entry.modifiers, list):
        return tuple(j for k in first_modifiers(entry.modifiers, len(names)) for j in table.columns[names[k]])
    for name in set(entry.modifiers) - set(names):
        raise ConfigError(("modifiers",), f"'{name}' is no column that varies. {suggestion(name, names)}")
    return tuple(j for name in names if name in entry.modifiers for j in table.columns[name])


def _read_once(read: Callable[..., Content], name: str, *arguments: Any) -> Content:
    """Every cell of a sweep asks for the same file or folder."""
    path = Path(name).absolute()
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    state = tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files if file.is_file())
    return _read_in_state(state, read, name, *arguments)


@functools.lru_cache(maxsize=16)
def _read_in_state(state: object, read: Callable[..., Any], *arguments: Any) -> Any:
    return read(*arguments)
