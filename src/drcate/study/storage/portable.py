"""A study as another machine can run it: its config and the user's own code, without this machine's paths."""

import io
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from drcate.output.files import copy_file, write_text
from drcate.study.config.reading import NAMED_BENCHMARKS
from drcate.study.config.schema import Config
from drcate.study.fits.method_settings import Settings
from drcate.study.grid.study import Study
from drcate.study.grid.user_code import code_files

DATA_KEYS = ("covariates", "benchmark", "folder")
FOLDERS_IN_TEXT = re.compile(r"""(?<=['"])/[^'"\n]*/|(?<![^\s(\[=])/(?:[^\s/'"]+/)+""")


class PortableStudy:
    """This keeps each file's place under the working folder. Code from elsewhere keeps its layout, and data a name."""

    def __init__(self, study: Study) -> None:
        self._study, self._here = study, Path.cwd().resolve()
        groups = [code_files(reference) for reference in _references(study.config)]
        tables = (entry.locations or study.config.locations for entry in study.config.scenarios.values())
        groups += [[Path(table).resolve()] for table in tables if isinstance(table, str)]
        roots = {file: self._root_of(files) for files in groups for file in files}
        distinct = list(dict.fromkeys(roots.values()))
        folders = {root: Path(f"elsewhere_{k}") for k, root in enumerate(distinct, 1)}
        folders |= {root: Path() for root in distinct if root == self._here or len(distinct) == 1}
        self._places = {file: folders[root] / file.relative_to(root) for file, root in roots.items()}
        self._data: dict[str, None] = {}
        self.config = Config(**self._relocated(study.config.model_dump(mode="json", exclude_none=True)))

    def write(self, folder: Path) -> None:
        """Writes config.yaml, with the code beside it. Data may be private, so they are only named."""
        for file, place in self._places.items():
            copy_file(file, folder / place)
        read = (path for function in _references(self._study.config) for path in self._study.digests.read_by(function))
        data = sorted({*self._data, *map(self._data_name, read)})
        heading = ["To run this study again, here: drcate study config.yaml"]
        heading += [f"It also reads {name!r}, which is not included." for name in data]
        write_text(folder / "config.yaml", "".join(f"# {line}\n" for line in heading) + _as_yaml(self.config))

    def _root_of(self, files: list[Path]) -> Path:
        root = Path(os.path.commonpath([file.parent for file in files]))
        return self._here if root.is_relative_to(self._here) else root

    def _relocated(self, value: Any, keys: tuple[str, ...] = ()) -> Any:
        if isinstance(value, dict):
            return {key: self._relocated(item, (*keys, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [self._relocated(item, (*keys, "")) for item in value]
        if not isinstance(value, str):
            return value
        is_key = "options" not in keys and "parameters" not in keys
        if is_key and (keys[-1] in ("function", "generator") or keys[0] == "measures"):
            file, _, function = value.rpartition(":")
            return f"{self._places[Path(file).resolve()].as_posix()}:{function}"
        if is_key and keys[-1] == "locations" and Path(value).resolve() in self._places:
            return self._places[Path(value).resolve()].as_posix()
        if (is_key and keys[-1] in DATA_KEYS and value not in NAMED_BENCHMARKS) or _is_absolute_path(value):
            self._data[name := self._data_name(value)] = None
            return f"./{name}" if name in NAMED_BENCHMARKS else name
        return value

    def _data_name(self, name: str) -> str:
        path = Path(os.path.abspath(name))  # noqa: PTH100 (a link keeps its own name)
        return path.relative_to(Path.cwd()).as_posix() if path.is_relative_to(Path.cwd()) else path.name


def without_folders(message: str) -> str:
    """Returns an error or a warning in which each absolute path is cut to its file's name."""
    return FOLDERS_IN_TEXT.sub("", message.replace(f"{Path.cwd()}/", ""))


def _is_absolute_path(text: str) -> bool:
    return text.startswith("/") and os.path.exists(text)  # noqa: PTH110 (Path.exists fails on a long text)


def _references(config: Config) -> Iterator[str]:
    functions = ((entry.model_extra or {}).get("function") for entry in config.methods.values())
    generators = (entry.generator for entry in config.scenarios.values())
    yield from filter(None, [*functions, *generators, *config.measures.values()])


def _as_yaml(config: Config) -> str:
    values = config.model_dump(mode="json", exclude_defaults=True, exclude={"only", "settings"})
    # A study's defaults are not those of each model, so a model's settings are written whole or not at all.
    usual, chosen = (settings.model_dump(mode="json", exclude_none=True) for settings in (Settings(), config.settings))
    if settings := {name: value for name, value in chosen.items() if value != usual.get(name)}:
        values["settings"] = settings
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.sort_base_mapping_type_on_output = 120, False  # type: ignore[assignment]
    yaml.dump({"study": config.study, "seed": config.seed, "replicates": config.replicates} | values, text)
    return text.getvalue()
