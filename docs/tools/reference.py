"""Writes docs/reference/ from the docstrings of the public names, the commands, the config and the saved fit."""

import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from numpydoc.docscrape import NumpyDocString, Parameter
from pydantic import BaseModel
from typer.models import ArgumentInfo

import drcate
from drcate.cli import EXAMPLES
from drcate.estimator.saving.schema import ARRAYS, FORMAT_VERSION, SURFACE_ARRAYS, Entry, Manifest
from drcate.study.config import schema
from drcate.study.fits.method_settings import MethodSettings, Settings
from drcate.study.storage import parquet_format

FOLDER = Path(__file__).parents[1] / "reference"
SCHEMA = Path(__file__).parents[2] / "config" / "schema.json"
NOTICE = "<!-- Written by `make docs` from the code. Edit the docstrings, and not this page. -->"

GROUPS = {
    "Fitting": [
        "BayesianDRLearner",
        "MultiArmDRLearner",
        "DoseDRLearner",
        "estimate_from_draws",
        "policy_tree",
        "load",
    ],
    "Results": [
        "Effects",
        "Summary",
        "Validation",
        "Sensitivity",
        "ArmEffects",
        "DoseEffects",
        "Overview",
        "Policy",
        "GainCurve",
    ],
    "Models": ["AdditiveBcf", "Bart", "Glm", "SpikeSlab"],
    "Plots": [name for name in drcate.__all__ if name.startswith("plot_")],
    "Studies": ["read_estimates"],
    "Errors": ["DrcateError", "DrcateWarning"],
}
MADE_BY_A_FIT = GROUPS["Results"]  # a user never calls their constructors
SHOWN_WITH = {"FitResult": ["Effects"], "FitResultWithArms": ["Effects"], "FitSummary": ["Summary"]}
INTERNAL = ("rows_in_words", "models_in_words", "as_text")

SECTIONS: list[tuple[str, str, list[Any]]] = [
    ("## The study", "", [schema.Config]),
    ("## A scenario", "Each entry under `scenarios`.", [schema.Scenario]),
    ("## A method", "Each entry under `methods`.", [schema.MethodEntry, MethodSettings]),
    ("## A figure or a table", "Each entry under `figures` or `tables`.", [schema.Exhibit]),
    ("### A figure", "", [schema.Figure]),
    ("### A table", "", [schema.ResultTable]),
    ("## A claim", "Each entry under `claims`.", [schema.Claim]),
    ("### A check", "Each entry under a claim's `checks`.", [schema.Check]),
    ("## Settings", "Under `settings`, or in a method's entry.", [Settings]),
    *((f"### `{name}`", "", [value]) for name, value in Settings() if isinstance(value, BaseModel)),
    ("## NHANES", "Under `nhanes`.", [schema.Nhanes]),
    ("### An analysis", "Each entry under `analyses`.", [schema.Analysis]),
    ("### A survey design", "Under an analysis's `design`.", [schema.SurveyDesign]),
]
EXTENDS = (
    "A file beside this one or one of drcate's own, or a list of them, that this config starts from. "
    "Mappings merge, lists replace, and `null` removes a key."
)


def pages() -> dict[str, str]:
    parts = {
        "python.md": _python(),
        "commands.md": _commands(),
        "config-keys.md": _config(),
        "saved-fit.md": _saved_fit(),
        "stored-estimates.md": _stored_estimates(),
    }
    return {name: "\n\n".join([NOTICE, *filter(None, blocks)]) + "\n" for name, blocks in parts.items()}


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public name, followed by the methods and properties that it defines."""
    for name in (name for names in GROUPS.values() for name in names):
        yield name, (owner := getattr(drcate, name))
        # What it inherits from a class that is not public is shown once, with the first class that has it.
        bases = [base for base in getattr(owner, "__mro__", ()) if name in SHOWN_WITH.get(base.__name__, ())]
        for member, value in (item for own in [owner, *bases] if inspect.isclass(own) for item in vars(own).items()):
            is_own = inspect.isfunction(value) and value.__module__.startswith("drcate")
            if not member.startswith("_") and member not in INTERNAL and (is_own or isinstance(value, property)):
                yield f"{name}.{member}", value


def docstring(documented: Any) -> NumpyDocString:
    return NumpyDocString(inspect.getdoc(documented) or "")


def _python() -> Iterator[str]:
    yield "# Python reference"
    yield (
        "These are all the public names, and `drcate.__version__` gives the version. "
        "The examples assume `from drcate import *`, and those that use `fit` or its data continue from that of "
        "[`Effects`](#effects)."
    )
    links = {group: ", ".join(f"[`{name}`](#{name.lower()})" for name in names) for group, names in GROUPS.items()}
    yield _table(["For", "Names"], list(links.items()))
    for name, documented in public_objects():
        text = docstring(documented)
        yield f"{'###' if '.' in name else '##'} `{name}`"
        if callable(documented) and name not in MADE_BY_A_FIT + GROUPS["Errors"]:
            yield f"```python\n{_signature(name, documented)}\n```"
        yield _prose(text)
        heading = "Attribute" if name in MADE_BY_A_FIT else "Parameter"
        rows = [(_code(entry.name), _kind(entry), _words(entry.desc)) for entry in text[f"{heading}s"]]
        yield _table([heading, "Type", "Meaning"], rows)
        for entry in text["Returns"]:
            yield f"**Returns** ({entry.type}). {_words(entry.desc)}"
        if text["Examples"]:
            yield "\n".join(["```pycon", *text["Examples"], "```"])


def _signature(name: str, documented: Any) -> str:
    if inspect.isclass(documented) and issubclass(documented, BaseModel):
        shown = ["*", *(f"{key}={value!r}" for key, value in documented())]
    else:
        signature = inspect.signature(documented)
        bare = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
        shown = str(inspect.Signature(bare))[1:-1].split(", ")
    lines = [f"{name.rpartition('.')[2]}("]
    for part in shown:
        if len(lines[-1]) + len(part) > 80:
            lines.append("    ")
        lines[-1] += f"{part}, "
    return "\n".join(line.rstrip() for line in lines).removesuffix(",").replace("'", '"') + ")"


def _commands() -> Iterator[str]:
    yield "# Command reference"
    yield "`drcate --version` prints the version, and `--help` after a command prints its options."
    for command, example in EXAMPLES.items():
        yield f"## `drcate {example.split()[1]}`"
        yield inspect.getdoc(command) or ""
        yield f"```sh\n{example}\n```"
        options = [own for own in inspect.signature(command).parameters.values() if own.name != "context"]
        if options:
            yield _table(["Argument", "Default", "Meaning"], list(map(_option_row, options)))


def _option_row(option: inspect.Parameter) -> tuple[str, str, str]:
    kind, info = get_args(option.annotation)
    choices = [choice for part in (kind, *get_args(kind)) if get_origin(part) is Literal for choice in get_args(part)]
    meaning = info.help + (f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else "")
    has_default = option.default is not None and option.default is not False
    default = "required" if option.default is option.empty else f"`{option.default}`" if has_default else ""
    if isinstance(info, ArgumentInfo):
        return f"`{option.name.upper()}`", default, meaning
    return f"`--{option.name.replace('_', '-')} {info.metavar or ''}".rstrip() + "`", default, meaning


def _config() -> Iterator[str]:
    yield "# Config reference"
    yield "Every key of a study's config. [Writing a config](../config.md) explains how they work together."
    for heading, place, models in SECTIONS:
        yield heading
        yield f"{place} {_prose(docstring(models[0]))}".strip()
        rows = [row for model in models for row in _key_rows(model)]
        rows += [("`extends`", "path", "", EXTENDS)] if models == [schema.Config] else []
        yield _table(["Key", "Type", "Default", "Meaning"], rows)


def config_schema() -> str:
    """The JSON Schema of a config as people write it. Any key may be absent or null, as a file can extend another."""
    whole = schema.Config.model_json_schema()
    models = [model if inspect.isclass(model) else type(model) for *_, models in SECTIONS for model in models]
    method_settings = MethodSettings.model_json_schema()
    whole["$defs"] |= method_settings["$defs"]
    whole["$defs"]["MethodEntry"]["properties"] |= method_settings["properties"]
    whole["$defs"]["MethodEntry"]["additionalProperties"] = False
    whole["properties"]["extends"] = {"type": "array", "items": {"type": "string"}, "description": EXTENDS}
    for model in models:
        name = "MethodEntry" if model is MethodSettings else model.__name__
        properties = (whole if model is schema.Config else whole["$defs"].get(name, {})).get("properties", {})
        for documented in (base for base in model.__mro__ if base in models):
            for entry in docstring(documented)["Parameters"]:
                for key in properties.keys() & entry.name.split(", "):
                    properties[key]["description"] = _words(entry.desc)
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "A drcate study"}
    return json.dumps(heading | _as_written(whole), indent=1, ensure_ascii=False) + "\n"


def _as_written(node: dict[str, Any]) -> dict[str, Any]:
    """A number may stand for text, and one item for a list."""
    dropped = ("title", "required", "default", "minProperties", *["description"] * ("properties" in node))
    node = {key: value for key, value in node.items() if key not in dropped}
    if "$defs" in node:
        node["$defs"] = {name: _as_written(part) for name, part in node["$defs"].items()}
    if "properties" in node:
        node["properties"] = {name: _or_null(part) for name, part in node["properties"].items()}
    if isinstance(node.get("additionalProperties"), dict):
        node["additionalProperties"] = _or_null(node["additionalProperties"])
    if "anyOf" in node:
        node["anyOf"] = [_as_written(choice) for choice in node["anyOf"]]
    if node.get("type") == "string" and not node.keys() & {"enum", "const"}:
        node["type"] = ["string", "number"]
    if "items" in node:
        words = {key: node.pop(key) for key in node.keys() & {"description"}}
        return words | {"anyOf": [node | {"items": (item := _as_written(node["items"]))}, item]}
    return node


def _or_null(node: dict[str, Any]) -> dict[str, Any]:
    node, null = _as_written(node), {"type": "null"}
    words = {key: node.pop(key) for key in node.keys() & {"description"}}
    return words | {"anyOf": [*(choice for choice in node.get("anyOf", [node]) if choice != null), null]}


def _saved_fit() -> Iterator[str]:
    yield f"# The saved fit, format {FORMAT_VERSION}"
    yield (
        "A saved fit is a zip file with no compression. It holds `fit.json`, and one NumPy `.npy` file for each array, "
        'so `numpy.load("fit.drcate")` reads it too. [Saving](../own-data.md#saving) says how to use one.'
    )
    yield "## The manifest"
    yield 'JSON has no NaN or infinity, so those are written as the texts `"NaN"`, `"Infinity"` and `"-Infinity"`.'
    yield _table(["Key", "Meaning"], [(_code(key.name), _words(key.desc)) for key in docstring(Manifest)["Parameters"]])
    yield "## The arrays"
    yield (
        "Rows are in the order of the data, and axes of one name have one length. Z is a row's score, and w is its "
        "weight in the second stage: its sampling weight, times its overlap weight if those are used. Two arms give "
        "one column of scores and one propensity. The types are NumPy's: "
        "f8 and f4 are floating point, and i8 and i4 are integers."
    )
    yield _array_table(ARRAYS)
    yield "## A flexible effect"
    yield (
        "Each draw of [the function](../method.md#the-additive-causal-forest) is a sum of features and of trees. These "
        "arrays are under `flexible/0/` for the first column of scores, `flexible/1/` for the next, and so on."
    )
    yield _array_table(SURFACE_ARRAYS)


def _stored_estimates() -> Iterator[str]:
    yield f"# A study's stored estimates, format {parquet_format.FORMAT_VERSION}"
    yield (
        "[`read_estimates`](python.md#read_estimates) reads these files for you. "
        "`estimates/<scenario>/n<n>/<start>-<stop>.<key>+<key>.parquet` has a row for each key, and each replicate "
        "from start to stop - 1. Files of earlier configs stay, so select by the keys in `index.csv`. The schema's "
        "metadata `drcate` has the `format_version`."
    )
    columns = docstring(parquet_format)["Attributes"]
    yield _table(["Columns", "Meaning"], [(_code(entry.name), _words(entry.desc)) for entry in columns])
    yield "Earlier formats open too. They lack the columns that later ones added:"
    added = parquet_format.ADDED_IN_FORMAT.items()
    yield _table(["Format", "Added"], [(str(version), _code(", ".join(dict(own)))) for version, own in added])


def _array_table(entries: dict[str, Entry]) -> str:
    rows = [
        (_code(name), entry.dtype, ", ".join(entry.axes.split()), "no" if entry.optional else "yes", entry.meaning)
        for name, entry in entries.items()
    ]
    return _table(["Name", "Type", "Axes", "Required", "Meaning"], rows)


def _key_rows(model: Any) -> Iterator[tuple[str, str, str, str]]:
    """`model` is a class, or an instance whose values are the defaults. Each key has a row, for its own default."""
    for entry in docstring(model)["Parameters"]:
        for key in entry.name.split(", "):
            yield _code(key), _kind(entry), _default(model, key), _words(entry.desc)


def _default(model: Any, key: str) -> str:
    if not inspect.isclass(model):
        value = getattr(model, key)
    elif model.model_fields[key].is_required():
        return "required"
    else:
        value = model.model_fields[key].get_default(call_default_factory=True)
    if model is MethodSettings or isinstance(value, BaseModel) or value in (None, "", {}, []) or key == "aim":
        return ""
    return "`" + json.dumps(value).replace('"', "") + "`"


def _prose(text: NumpyDocString) -> str:
    paragraphs = "\n".join([*text["Summary"], "", *text["Extended Summary"]]).strip()
    return paragraphs.replace("Estimand: ", "**Estimand:** ")


def _kind(entry: Parameter) -> str:
    return re.sub(r'"(.*?)"', r"`\1`", entry.type).replace("{", "").replace("}", "")


def _words(lines: list[str]) -> str:
    return " ".join(lines)


def _code(names: str) -> str:
    return ", ".join(f"`{name}`" for name in names.split(", "))


def _table(headings: list[str], rows: list[Any]) -> str:
    lines = [headings, ["---"] * len(headings), *rows] if rows else []
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, page in pages().items():
        (FOLDER / file).write_text(page, encoding="utf-8")
    SCHEMA.write_text(config_schema(), encoding="utf-8")
