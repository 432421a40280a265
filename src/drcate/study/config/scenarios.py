"""From a scenario's entry to its mechanism, which is tried before any job starts."""

import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing, suggestion
from drcate.study.config.mistakes import ConfigError, at_key
from drcate.study.config.schema import MOST_LOCATIONS, Scenario
from drcate.study.sources.designs import FACTORS, DesignMechanism
from drcate.study.sources.formula import CONSTANTS, Formula
from drcate.study.sources.generators import FunctionMechanism, as_numbers, call_generator
from drcate.study.sources.instruments import InstrumentMechanism
from drcate.study.sources.mechanisms import POPULATION_FACTORS, Clustering, FormulaMechanism, Mechanism, Parameters
from drcate.study.sources.r_process import is_r
from drcate.study.sources.responses import FormulaError
from drcate.study.sources.tables import CovariateTable, TableMechanism
from drcate.study.sources.times import TimeMechanism
from drcate.study.sources.treatments import ArmMechanism, DoseMechanism

if TYPE_CHECKING:
    from drcate.study.sources.data_files import Benchmark

FORMULAS = ("propensity", "baseline", "effect", "noise_sd")
OF_CLUSTERS = ("cluster_covariates", "cluster_sd", "cluster_effect_sd", "cluster_size_sd", "treated_by")
OF_SURVEYS = ("sampled", "strata", "known_propensity", "gaps")
OF_TIMES = ("time", "censoring", "horizon")
OF_NORMAL_COVARIATES = (
    "p",
    "correlation",
    "binary",
    "uniform",
    "clusters",
    *OF_CLUSTERS,
    *OF_SURVEYS,
    "seen",
    *OF_TIMES,
    "uptake",
    "confounding",
)
OF_TREATMENTS = ("arms", "dose")
OF_RESPONSES = (*FORMULAS, "noise_df", "outcome")
MOST_CELLS = 50_000_000
TRIAL_ROWS = 20_000
TRIAL_CELLS = 2_000_000

_parsed = functools.lru_cache(1000)(Formula)  # the cells of a sweep share their formulas
Content = TypeVar("Content")


def section_of(parameter: str, entry: Scenario) -> str:
    return "sweep" if parameter in entry.sweep else "parameters"


def refuse_keys(entry: Scenario, keys: Iterable[str], decider: str) -> None:
    for key in keys:
        if getattr(entry, key) != Scenario.model_fields[key].get_default(call_default_factory=True):
            raise ConfigError(key, f"{decider} decides this. Remove one of the two keys.")


def require_keys(entry: Scenario, keys: Iterable[str]) -> None:
    for key in keys:
        if getattr(entry, key) is None:
            raise ConfigError(key, "This key is required, unless the scenario has a generator or a benchmark.")


def check_effect(outside: list[str], entry: Scenario) -> None:
    if outside:
        raise ConfigError(
            "time" if entry.time else "effect",
            f"It uses {listing(sorted(outside))}, outside the modifiers V. Add to 'modifiers'.",
        )


def used_parameters(entry: Scenario, formulas: dict[str, Formula], known: dict[str, float]) -> dict[str, float]:
    used = set().union(*(formula.names for formula in formulas.values()))
    for name in entry.sweep.keys() - used - Formula(entry.p or "1").names:
        raise ConfigError(("sweep", name), "No formula uses this parameter. Use it in one, or remove the sweep.")
    return {name: float(known[name]) for name in sorted(used & known.keys())}


def check_size(n: int, p: float) -> None:
    if p * n > MOST_CELLS:
        raise DrcateError(f"At n = {n} this gives {p * n:,.0f} numbers per data set, past the limit of {MOST_CELLS:,}.")


def first_modifiers(count: int | None, p: int) -> range:
    if count is None:
        return range(p)
    if count > p:
        raise ConfigError("modifiers", f"There are {count} modifiers, but p is {p}. Use at most {p}.")
    return range(count)


def build_mechanism(entry: Scenario, n: int, parameters: Parameters) -> Mechanism:
    reserved = ("n", "t", *CONSTANTS, *(() if entry.generator else ("p",)))
    for name in parameters:
        if not name.isidentifier() or _column(name) is not None or name in reserved:
            remedy = "Vary n with 'sample_sizes'." if name == "n" else "Use a word such as 'strength'."
            raise ConfigError((section_of(name, entry), name), f"This cannot name a parameter. {remedy}")
    if entry.benchmark or entry.generator or entry.covariates:
        for key in filter(vars(entry).get, OF_TREATMENTS):
            raise ConfigError(key, "It needs a scenario of formulas and p, with no generator, benchmark or table.")
    if not entry.generator:
        refuse_keys(entry, ["treatment"], "The absence of a generator")
    if entry.benchmark:
        return from_benchmark(entry)
    if entry.generator:
        return _from_function(entry, entry.generator, n, parameters)
    numbers = {name: value for name, value in parameters.items() if not isinstance(value, str)}
    for name in parameters.keys() - numbers.keys():
        problem = f"'{parameters[name]}' is not a number. Only a generator takes text."
        raise ConfigError((section_of(name, entry), name), problem)
    if entry.outcome == "binary":
        refuse_keys(entry, ("noise_sd", "noise_df"), "A binary outcome")
    return from_table(entry, entry.covariates, n, numbers) if entry.covariates else _from_formulas(entry, n, numbers)


def try_mechanism(mechanism: Mechanism) -> None:
    """Draws many rows, so that a formula that leaves its range is caught now."""
    rng = np.random.default_rng(0)
    try:
        if isinstance(mechanism, FormulaMechanism):
            used = [_column(name) or 0 for formula in mechanism.formulas.values() for name in formula.names]
            p = 1 + max([0, *used, *mechanism.modifiers, *mechanism.binary, *mechanism.gaps])
            for_each = POPULATION_FACTORS[0] if "sampled" in mechanism.formulas else 1
            rows = max(10, min(TRIAL_ROWS, TRIAL_CELLS // p) // for_each)
            sample, _ = replace(mechanism.narrowed(p), clusters=None, strata=None).draw(rows, rng)
        elif isinstance(mechanism, TableMechanism):
            rows = len(mechanism.table.x)
            sample, _ = mechanism.draw_at(np.arange(max(rows, 1000)) % rows, rng)
        else:
            return
    except FormulaError as error:
        raise ConfigError(error.formula, str(error)) from None
    if isinstance(mechanism, ArmMechanism) and len(np.unique(sample.t)) < mechanism.arms:
        raise ConfigError("propensity", "It leaves an arm with no rows. Give each arm some chance.")
    if isinstance(mechanism, DoseMechanism) and np.ptp(sample.t) == 0:
        raise ConfigError("dose", "It gives every row the same dose. Let it vary with noise.")
    if np.ptp(sample.t) == 0:
        raise ConfigError("propensity", "It puts every row in the same arm. Move it away from 0 and 1.")


def read_locations(path: str) -> dict[int, Array]:
    """Returns the columns x1, x2, ... of a table, by position."""
    from drcate.readers.formats import read_table  # pandas is slow to import, and most studies draw their locations

    table = read_table(Path(path))
    names = {_column(name): name for name in table.names}
    if len(table) > MOST_LOCATIONS:
        raise DrcateError(f"{path} has {len(table):,} rows, and the limit is {MOST_LOCATIONS:,} locations.")
    columns = {j: table.numbers(name).to_numpy() for j, name in names.items() if j is not None}
    if gaps := [names[j] for j, column in columns.items() if np.isnan(column).any()]:
        raise DrcateError(f"{path} has missing values in {listing(gaps)}. Fill them in, or remove those rows.")
    return columns


def check_locations(path: str, mechanism: Mechanism) -> None:
    if not isinstance(mechanism, FormulaMechanism):
        raise DrcateError("A generator or a table draws its own locations. Give that scenario 'locations: 100'.")
    given = read_locations(path)
    if absent := [f"x{j + 1}" for j in mechanism.modifiers if j not in given]:
        raise DrcateError(f"{path} has no column {listing(absent)}. It needs one for every modifier.")


def _from_function(entry: Scenario, reference: str, n: int, parameters: Parameters) -> Mechanism:
    refuse_keys(entry, ("covariates", "columns", *OF_NORMAL_COVARIATES, *OF_RESPONSES), "The generator")
    with at_key("generator"):
        try:
            first = call_generator(reference, n, np.random.default_rng(0), parameters)
            p = np.shape(first["x"])[1] if FACTORS in first else as_numbers(first, reference, n)["x"].shape[1]
        except DrcateError:
            raise
        except Exception as error:
            call = "f(n, ...)" if is_r(reference) else "f(n, rng, **parameters)"
            raise DrcateError(f"Called as {call}, it raised {error!r}. Fix that first.") from None
    is_beyond = not first.keys().isdisjoint(("event", "seen", "instrument"))
    if FACTORS in first:
        refuse_keys(entry, ("modifiers", "locations"), "A generator of designs")
        return DesignMechanism(p, tuple(range(p)), reference, parameters, n, is_beyond, entry.treatment)
    refuse_keys(entry, ["treatment"], "A generator that returns no 'factors'")
    return FunctionMechanism(p, _modifiers(entry, p), reference, parameters, n, is_beyond)


def _from_formulas(entry: Scenario, n: int, parameters: dict[str, float]) -> Mechanism:
    if entry.columns:
        raise ConfigError("columns", "It picks the columns of a table. Name the table in 'covariates'.")
    assignment = _assignment(entry, parameters)
    _check_instrument(entry)
    keys = _keys_of_times(entry) or [assignment if key == "propensity" else key for key in FORMULAS]
    require_keys(entry, ("p", *keys))
    with at_key("p"):
        p = _dimension(str(entry.p), n, parameters)
    known = parameters | {"n": n, "p": p}
    formulas = {}
    further = {"noise_sd": ["t"], "sampled": ["t", "y"], "dose": ["noise"], "seen": ["t"]}
    further |= {"time": ["t", "noise"], "censoring": ["t", "noise"], "uptake": ["offer", "hidden"]}
    further |= {"effect": ["t"], "propensity": ["t"]} if entry.arms or entry.dose else {}
    for key in (*keys, *filter(vars(entry).get, ("sampled", "seen", "uptake"))):
        with at_key(key):
            formulas[key] = _parsed(getattr(entry, key))
            _check_names(formulas[key], p, [*known, *further.get(key, [])])
    modifiers = _modifiers(entry, p)
    if entry.time:
        formulas["effect"] = formulas.pop("time")
    if (entry.arms or entry.dose) and "t" not in formulas["effect"].names and str(formulas["effect"]) != "0.0":
        raise ConfigError("effect", "It does not use t, so no treatment would differ from another. Use t, or write 0.")
    if modifiers and entry.dose and len(modifiers) < p:
        raise ConfigError("modifiers", "With a dose they are all the covariates, or 0 for the population's curve.")
    if modifiers:
        check_effect([name for name in formulas["effect"].names if _column(name) not in (None, *modifiers)], entry)
    with at_key("binary"):
        binary = {_existing_column(name, p): share for name, share in entry.binary.items()}
    values = used_parameters(entry, formulas, known)
    clusters = _clustering(entry, n, p, formulas[assignment])
    if entry.strata and (2 * entry.strata > (entry.clusters or n) or (clusters and 0 not in clusters.covariates)):
        problem = "Each needs two rows or clusters, and with clusters x1 must be among 'cluster_covariates'."
        raise ConfigError("strata", problem)
    with at_key("gaps"):
        gaps = _gaps(entry, p, binary, modifiers)
    with at_key("uniform"):
        uniform = _uniform(entry, p, binary)
    kind = DoseMechanism if entry.dose else FormulaMechanism
    build: Any = functools.partial(ArmMechanism, arms=entry.arms) if entry.arms else kind
    build = functools.partial(TimeMechanism, horizon=entry.horizon) if entry.horizon else build
    build = functools.partial(InstrumentMechanism, confounding=entry.confounding) if entry.uptake else build
    given = entry.model_dump(include={"noise_df", "correlation", "outcome", "strata", "known_propensity"})
    return build(p, modifiers, formulas, values, binary=binary, clusters=clusters, gaps=gaps, uniform=uniform, **given)


def _check_instrument(entry: Scenario) -> None:
    if not entry.uptake:
        refuse_keys(entry, ["confounding"], "A scenario without an uptake")
        return
    if {"offer", "hidden"} & {*entry.parameters, *entry.sweep}:
        raise ConfigError("uptake", "It gives 'offer' and 'hidden' their values, so no parameter can have those names.")
    others = "outcome", "seen", "sampled", "gaps", "cluster_effect_sd"
    refuse_keys(entry, (*others, *OF_TIMES, *OF_TREATMENTS), "The uptake")


def _keys_of_times(entry: Scenario) -> list[str]:
    """Returns the formulas of a scenario of censored times, and none for any other."""
    if not any(map(vars(entry).get, OF_TIMES)):
        return []
    for key in OF_TIMES:
        if getattr(entry, key) is None:
            raise ConfigError(key, f"A censored time needs each of {listing(OF_TIMES)}.")
    if "noise" in entry.parameters.keys() | entry.sweep.keys():
        raise ConfigError("time", "Its noise is a standard normal, and cannot name a parameter.")
    others = "baseline", "effect", "noise_sd", "noise_df", "outcome", "seen", "clusters", "gaps"
    refuse_keys(entry, (*others, *OF_TREATMENTS), "The time")
    return ["propensity", "time", "censoring"]


def _assignment(entry: Scenario, parameters: dict[str, float]) -> str:
    """Returns the key of the formula that gives the treatment."""
    if entry.arms or entry.dose:
        refuse_keys(entry, ["cluster_effect_sd"], "A treatment with more than two values")
    if not entry.dose:
        return "propensity"
    refuse_keys(entry, ("arms", "propensity", "known_propensity", "gaps", "seen"), "The dose")
    if "noise" in parameters or "noise" not in entry.dose:
        raise ConfigError("dose", "It must use noise, which is a standard normal and cannot name a parameter.")
    return "dose"


def _uniform(entry: Scenario, p: int, binary: dict[int, float]) -> dict[int, tuple[float, float]]:
    if isinstance(entry.uniform, dict):
        uniform = {_existing_column(name, p): span for name, span in entry.uniform.items()}
    else:
        uniform = {j: entry.uniform for j in range(p) if j not in binary}
    for j, (low, high) in uniform.items():
        if j in binary or low >= high:
            raise DrcateError(f"x{j + 1} needs a lower limit and then a higher one, and cannot be binary too.")
    return uniform


def _gaps(entry: Scenario, p: int, binary: dict[int, float], modifiers: tuple[int, ...]) -> dict[int, int]:
    gaps = {_existing_column(name, p): _existing_column(indicator, p) for name, indicator in entry.gaps.items()}
    for j, indicator in gaps.items():
        if indicator not in binary or indicator in gaps:
            raise DrcateError(f"x{indicator + 1} must be under 'binary', and have no gaps of its own.")
        if j in modifiers and indicator not in modifiers:
            raise DrcateError(f"x{j + 1} is a modifier, so add x{indicator + 1} to 'modifiers' too.")
    return gaps


def _clustering(entry: Scenario, n: int, p: int, propensity: Formula) -> Clustering | None:
    if entry.clusters is None:
        refuse_keys(entry, OF_CLUSTERS, "The absence of 'clusters'")
        return None
    if entry.clusters > n:
        raise ConfigError("clusters", "They need at least one row each. Raise n, or have fewer.")
    with at_key("cluster_covariates"):
        shared = tuple(sorted(_existing_column(name, p) for name in entry.cluster_covariates or ()))
        if entry.correlation and shared != tuple(range(len(shared))):
            raise DrcateError("With a correlation they must be the first covariates. Renumber them.")
    of_rows = sorted(name for name in propensity.names if _column(name) not in (None, *shared))
    if entry.treated_by == "cluster" and of_rows:
        key = "dose" if entry.dose else "propensity"
        raise ConfigError(key, f"It is a cluster's, so add {listing(of_rows)} to 'cluster_covariates'.")
    sds = entry.cluster_sd, entry.cluster_effect_sd, entry.cluster_size_sd
    return Clustering(entry.clusters, shared, *sds, entry.treated_by)


def _dimension(text: str, n: int, parameters: dict[str, float]) -> int:
    formula = _parsed(text)
    if unknown := formula.names - {"n", *parameters}:
        raise DrcateError(f"Unknown name '{min(unknown)}'. Give a number, or a formula such as 2 * n.")
    p = float(formula(parameters | {"n": n}))
    check_size(n, p)
    if not (p >= 1 and abs(p - round(p)) < 1e-9):
        raise DrcateError(f"At n = {n} this is {p:g}. It must be a whole number, 1 or more.")
    return round(p)


def _check_names(formula: Formula, p: int, others: list[str]) -> None:
    for name in sorted(formula.names - set(others)):
        if _column(name) is None:
            raise DrcateError(
                f"Unknown name '{name}'. Use x1 to x{p}, {listing(others)}, or define it in 'parameters'."
            )
        _existing_column(name, p)


def _modifiers(entry: Scenario, p: int) -> tuple[int, ...]:
    if not isinstance(entry.modifiers, list):
        return tuple(first_modifiers(entry.modifiers, p))
    with at_key("modifiers"):
        return tuple(sorted({_existing_column(name, p) for name in entry.modifiers}))


def _existing_column(name: str, p: int) -> int:
    j = _column(name)
    if j is None:
        raise DrcateError(f"'{name}' is not a covariate. {suggestion(name, ['x1', 'x2'])}")
    if j >= p:
        raise DrcateError(f"There is no {name}, because p is {p}. Use x1 to x{p}, or raise p.")
    return j


def _column(name: str) -> int | None:
    match = re.fullmatch(r"[xX]([1-9][0-9]{0,8})", name)
    return int(match[1]) - 1 if match else None


def benchmark_of(entry: Scenario) -> "Benchmark":
    from drcate.study.sources.data_files import load_benchmark  # pandas is slow to import

    with at_key("benchmark"):
        return _read_once(load_benchmark, str(entry.benchmark))


def from_benchmark(entry: Scenario) -> Mechanism:
    from drcate.study.sources.data_files import BenchmarkMechanism

    others = ("generator", "covariates", "columns", "parameters", "sweep", "sample_sizes", "locations")
    refuse_keys(entry, (*others, *OF_NORMAL_COVARIATES, *OF_RESPONSES), "The benchmark")
    benchmark = benchmark_of(entry)
    return BenchmarkMechanism(benchmark, _table_modifiers(entry, benchmark.table))


def from_table(entry: Scenario, path: str, n: int, parameters: dict[str, float]) -> Mechanism:
    from drcate.study.sources.data_files import read_covariates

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
        check_effect([name for name in in_effect if table.columns[name][0] not in modifiers], entry)
    values = {name: value for name, value in used_parameters(entry, formulas, known).items() if name not in variables}
    return TableMechanism(table, modifiers, formulas, variables, values, entry.noise_df, entry.outcome)


def _table_variable(name: str, table: CovariateTable) -> str:
    """Returns the table's spelling of a variable. Formulas read X1 as x1, so a column X1 answers to that too."""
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
        raise ConfigError("modifiers", f"'{name}' is no column that varies. {suggestion(name, names)}")
    return tuple(j for name in names if name in entry.modifiers for j in table.columns[name])


def _read_once(read: Callable[..., Content], name: str, *arguments: Any) -> Content:
    """Returns what `read` makes of a file or a folder, which is cached since every cell of a sweep asks for it."""
    path = Path(name).absolute()
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    state = tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files if file.is_file())
    return _read_in_state(state, read, name, *arguments)


@functools.lru_cache(maxsize=16)
def _read_in_state(state: object, read: Callable[..., Any], *arguments: Any) -> Any:
    return read(*arguments)
