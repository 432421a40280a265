"""Reads config files and those that they extend."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.constructor import DuplicateKeyError

from drcate.core.errors import DrcateError
from drcate.core.paths import BUNDLED

LARGEST_FILE = 500_000
MOST_VALUES = 200_000
COMMAND_LINE = "--config"
ALSO_OF_SCENARIOS = ("replicates", "sample_sizes", "locations", "precision")
NAMED_BENCHMARKS = ("acic2016", "ihdp")  # a folder of such a name is written ./ihdp


class Layer(NamedTuple):
    source: str
    values: dict[str, Any]


def read_layers(path: Path, extended_by: tuple[Path, ...] = ()) -> list[Layer]:
    return layers_of(_read_yaml(path), path, extended_by)


def layers_of(values: dict[str, Any], path: Path, extended_by: tuple[Path, ...] = ()) -> list[Layer]:
    """Returns the values that were read from `path`, after those of the files that it extends."""
    values = _expanded(values, itertools.count())
    _anchor_paths(values, path.parent)
    parents, chain = values.pop("extends", None), (*extended_by, path.resolve())
    names = [] if parents is None else parents if isinstance(parents, list) else [parents]
    inherited = [layer for name in names for layer in read_layers(_find_parent(str(name), path, chain), chain)]
    return [*inherited, Layer(str(path), values)]


def _find_parent(name: str, path: Path, chain: tuple[Path, ...]) -> Path:
    found = [file for file in (path.parent / name, _bundled_configs(path) / name) if file.is_file()]
    new = [file for file in found if file.resolve() not in chain]
    if not new:
        cause = "leads back to this file" if found else "was not found beside this file"
        raise DrcateError(f"{path}: extends: {name} {cause}. Name another file, or remove the key.")
    return new[0]


def _bundled_configs(path: Path) -> Path:
    """Returns the folder of drcate's configs. A checkout has its own, wherever the package is installed."""
    for folder in (*path.resolve().parents, Path.cwd()):
        if (folder / "Snakefile").is_file() and (folder / "src" / "drcate").is_dir():
            return as_typed(folder / "config")
    return BUNDLED / "config"


def as_typed(path: Path) -> Path:
    """Returns the shorter of a path's relative and absolute forms, for messages."""
    return min(Path(os.path.relpath(path)), Path(path), key=lambda form: len(form.parts))


def combine(layers: list[Layer]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for layer in layers:
        for key, scenarios in overruled(values, layer.values).items() if layer.source == COMMAND_LINE else ():
            values = merged(values, {"scenarios": {name: {key: None} for name in scenarios}})
        values = merged(values, layer.values)
    return values


def overruled(values: dict[str, Any], overrides: dict[str, Any]) -> dict[str, list[str]]:
    """Returns, for each key on the command line, the scenarios whose own value for it gives way."""
    scenarios = {name: values["scenarios"][name] for name in _keys_under(values, "scenarios")}
    holders = {
        key: [name for name, entry in scenarios.items() if isinstance(entry, dict) and key in entry]
        for key in ALSO_OF_SCENARIOS
        if key in overrides
    }
    return {key: names for key, names in holders.items() if names}


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Returns nested mappings merged key by key. A null takes a key out."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict):
            result[key] = merged(result[key] if isinstance(result.get(key), dict) else {}, value)
        else:
            result[key] = value
    return result


def source_of(key: tuple[object, ...], layers: list[Layer]) -> str:
    """Returns the source of the last of the layers that go deepest into the key."""

    def depth(values: Any, key: tuple[object, ...]) -> int:
        return 1 + depth(values[key[0]], key[1:]) if key and isinstance(values, dict) and key[0] in values else 0

    return max(reversed(layers), key=lambda layer: depth(layer.values, key)).source


def _read_yaml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise DrcateError(f"{path}: The limit for a config is {LARGEST_FILE:,} bytes. Is this the right file?")
        values = _expanded(YAML(typ="safe", pure=True).load(path.read_bytes()), iter(range(MOST_VALUES)))
    except OSError as error:
        raise DrcateError(f"{path}: {error.strerror}. Check the path of the config.") from None
    except DuplicateKeyError as error:
        key, line = error.problem.split('"')[1], error.problem_mark.line + 1
        raise DrcateError(f"{path}: {key}: This key appears a second time on line {line}. Remove one.") from None
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where, problem = (f"line {mark.line + 1}", vars(error)["problem"]) if mark else ("its text", "not UTF-8")
        raise DrcateError(
            f"{path}: {where} is not valid YAML ({problem}). Indent with spaces, put quotes around text that "
            "holds ': ' or starts with a symbol, and save as UTF-8."
        ) from None
    except (RecursionError, StopIteration):
        raise DrcateError(f"{path}: It nests too deeply, or passes the limit of {MOST_VALUES:,} values.") from None
    if not isinstance(values, dict):
        raise DrcateError(f"{path}: A config is made of 'key: value' lines. 'drcate study --example' prints one.")
    return values


def _expanded(value: Any, budget: Iterator[int]) -> Any:
    """Returns a copy with YAML's aliases written out, and with every key as text."""
    next(budget)
    if isinstance(value, dict):
        return {str(key): _expanded(item, budget) for key, item in value.items()}
    return [_expanded(item, budget) for item in value] if isinstance(value, list) else value


def _anchor_paths(values: dict[str, Any], folder: Path) -> None:
    """Makes each path count from the file that names it, if it is there, and else from the working folder."""

    def entries(section: str) -> list[Any]:
        return [values[section][key] for key in _keys_under(values, section)]

    for holders, key in [
        ([values, *entries("scenarios")], "locations"),
        (entries("scenarios"), "generator"),
        (entries("scenarios"), "covariates"),
        (entries("scenarios"), "benchmark"),
        (entries("methods"), "function"),
        *(([values["measures"]], name) for name in _keys_under(values, "measures")),
        ([values.get("nhanes")], "folder"),
    ]:
        for holder in holders:
            if isinstance(holder, dict) and isinstance(holder.get(key), str):
                beside = folder / Path(holder[key]).expanduser()
                is_name = key == "benchmark" and holder[key] in NAMED_BENCHMARKS
                if not is_name and (beside.exists() or Path(str(beside).rpartition(":")[0]).is_file()):
                    holder[key] = str(beside.absolute() if str(beside) in NAMED_BENCHMARKS else beside)


def _keys_under(values: dict[str, Any], section: str) -> list[str]:
    return list(values[section]) if isinstance(values.get(section), dict) else []
