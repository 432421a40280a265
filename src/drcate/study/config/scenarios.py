"""Turns a scenario's entry into a mechanism, and tries it before any job starts."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing, suggestion
from drcate.study.config.mistakes import ConfigError, at_key
from drcate.study.config.schema import MOST_LOCATIONS, Scenario
from drcate.study.sources.formula import CONSTANTS, Formula
from drcate.study.sources.mechanisms import FormulaError, FormulaMechanism, FunctionMechanism, Mechanism, call_generator

FORMULAS = ("propensity", "baseline", "effect", "noise_sd")
MOST_CELLS = 50_000_000
TRIAL_ROWS = 20_000
TRIAL_CELLS = 2_000_000


def build_mechanism(entry: Scenario, n: int, parameters: dict[str, float]) -> Mechanism:
    for name in parameters:
        if not name.isidentifier() or _column(name) is not None or name in ("n", "p", "t", *CONSTANTS):
            key = "sweep" if name in entry.sweep else "parameters"
            raise ConfigError((key, name), "This cannot name a parameter. Use a word such as 'strength'.")
    return (
        _from_function(entry, entry.generator, n, parameters)
        if entry.generator
        else _from_formulas(entry, n, parameters)
    )


def try_mechanism(mechanism: Mechanism) -> None:
    """Draw many rows, so that a formula that leaves its range is caught now."""
    if isinstance(mechanism, FormulaMechanism):
        used = [_column(name) or 0 for formula in mechanism.formulas.values() for name in formula.names]
        p = 1 + max([*used, *mechanism.modifiers, *mechanism.binary])
        try:
            sample, _ = replace(mechanism, p=p).draw(min(TRIAL_ROWS, TRIAL_CELLS // p), np.random.default_rng(0))
        except FormulaError as error:
            raise ConfigError((error.formula,), str(error)) from None
        if np.ptp(sample.t) == 0:
            raise ConfigError(("propensity",), "It puts every row in the same arm. Move it away from 0 and 1.")


def read_locations(path: str) -> dict[int, Array]:
    """The columns x1, x2, ... of a table, by position."""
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
    if isinstance(mechanism, FunctionMechanism):
        raise DrcateError("A generator draws its own locations. Give that scenario 'locations: 100'.")
    given = read_locations(path)
    if absent := [f"x{j + 1}" for j in mechanism.modifiers if j not in given]:
        raise DrcateError(f"{path} has no column {listing(absent)}. It needs one for every modifier.")


def _from_function(entry: Scenario, reference: str, n: int, parameters: dict[str, float]) -> Mechanism:
    for key in ("p", *FORMULAS, "noise_df", "correlation", "binary"):
        if getattr(entry, key) != Scenario.model_fields[key].get_default(call_default_factory=True):
            raise ConfigError((key,), "The generator decides this. Remove one of the two keys.")
    with at_key("generator"):
        try:
            p = call_generator(reference, n, np.random.default_rng(0), parameters)[0].shape[1]
        except DrcateError:
            raise
        except Exception as error:
            raise DrcateError(f"Called as f(n, rng, **parameters), it raised {error!r}. Fix that first.") from None
    return FunctionMechanism(p, _modifiers(entry, p), reference, parameters)


def _from_formulas(entry: Scenario, n: int, parameters: dict[str, float]) -> Mechanism:
    for key in ("p", *FORMULAS):
        if getattr(entry, key) is None:
            raise ConfigError((key,), "This key is required, unless the scenario names a generator. Add it.")
    with at_key("p"):
        p = _dimension(str(entry.p), n, parameters)
    known = parameters | {"n": n, "p": p}
    formulas = {}
    for key in FORMULAS:
        with at_key(key):
            formulas[key] = Formula(getattr(entry, key))
            _check_names(formulas[key], p, [*known, "t"] if key == "noise_sd" else list(known))
    modifiers = _modifiers(entry, p)
    if outside := sorted(name for name in formulas["effect"].names if _column(name) not in (None, *modifiers)):
        raise ConfigError(("effect",), f"It uses {listing(outside)}, outside the modifiers V. Add to 'modifiers'.")
    used = set().union(*(formula.names for formula in formulas.values()))
    for name in entry.sweep.keys() - used - Formula(str(entry.p)).names:
        raise ConfigError(("sweep", name), "No formula uses this parameter. Use it in one, or remove the sweep.")
    with at_key("binary"):
        binary = {_existing_column(name, p): share for name, share in entry.binary.items()}
    values = {name: float(known[name]) for name in sorted(used & known.keys())}
    return FormulaMechanism(p, modifiers, formulas, values, entry.noise_df, entry.correlation, binary)


def _dimension(text: str, n: int, parameters: dict[str, float]) -> int:
    formula = Formula(text)
    if unknown := formula.names - {"n", *parameters}:
        raise DrcateError(f"Unknown name '{min(unknown)}'. Give a number, or a formula such as 2 * n.")
    p = float(formula(parameters | {"n": n}))
    if p * n > MOST_CELLS:
        raise DrcateError(f"At n = {n} this gives {p * n:,.0f} numbers per data set, past the limit of {MOST_CELLS:,}.")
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
    with at_key("modifiers"):
        if isinstance(entry.modifiers, list):
            return tuple(sorted({_existing_column(name, p) for name in entry.modifiers}))
        if (entry.modifiers or p) > p:
            raise DrcateError(f"There are {entry.modifiers} modifiers, but p is {p}. Use at most {p}.")
        return tuple(range(entry.modifiers or p))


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
