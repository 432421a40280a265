"""One R process for all the fits of a job. r_worker.R is its other half, and describes their messages."""

import os
import re
import shutil
import subprocess
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.core.sample import Points, Sample
from drcate.study.sources import plugins
from drcate.study.sources.datasets import SimulatedSample, TreatedPoints

WORKER = Path(__file__).with_name("r_worker.R")
_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""

_running: dict[tuple[int, str], "RProcess"] = {}  # a forked child starts its own
versions: dict[str, str] = {}  # of R and the packages that it has loaded for this process


class RError(Exception):
    """This is the error that R's `stop` raised."""


class Reply(NamedTuple):
    error: str | None
    warnings: list[str]
    seconds: float
    values: dict[str, Array]

    def checked(self) -> dict[str, Array]:
        """Returns the values, after raising R's warnings and its error as Python's."""
        for message in self.warnings:
            warnings.warn(message, stacklevel=1)
        if self.error is not None:
            raise RError(self.error)
        return self.values


def is_r(reference: str) -> bool:
    return reference.rpartition(":")[0].endswith((".R", ".r"))


def running_r(reference: str) -> "RProcess":
    """Returns the function's R process, which is started anew if it has stopped."""
    key = os.getpid(), os.path.realpath(reference)
    if key not in _running or _running[key].has_stopped:
        _running[key] = RProcess(reference)
    return _running[key]


def check_r_function(reference: str, options: dict[str, Any]) -> None:
    _r_literal(options)
    process = RProcess(reference)
    process.close()
    arguments = process.arguments
    unknown = [] if "..." in arguments else [name for name in options if name not in arguments[2:]]
    if unknown or (len(arguments) < 2 and "..." not in arguments):
        raise DrcateError(f"It must accept f({', '.join(['sample', 'at', *options])}). Add what it lacks.")


def r_files(reference: str) -> dict[str, str]:
    """Returns the code of the file, as "", and of the R files that it names, without comments or blank lines."""
    main = _split(reference)[0].resolve()
    found: dict[Path, str] = {}
    waiting = [main]
    while waiting:
        file = waiting.pop()
        if file not in found:
            code = found[file] = _without_comments(file.read_text("utf-8", "backslashreplace"))
            named = [text[1:-1] for text in re.findall(_STRING, code) if re.fullmatch(r".{1,250}\.[Rr].", text)]
            paths = (folder / name for name in named for folder in (file.parent, main.parent, Path.cwd()))
            waiting += [path.resolve() for path in paths if os.path.isfile(path)]  # noqa: PTH113 (it never raises)
            if re.search(rf"\bsource\b(?!\s*\(\s*(?:{_STRING})\s*[,)])", code):  # of a name that is computed
                waiting += file.parent.rglob("*.[Rr]")
    return {"" if file == main else os.path.relpath(file, main.parent): code for file, code in found.items()}


class RProcess:
    def __init__(self, reference: str) -> None:
        file, name = _split(reference)
        if not (rscript := shutil.which("Rscript")):
            raise DrcateError(
                "This method or generator needs R, and Rscript is not on the PATH. Install R, as with "
                "'conda install -c conda-forge r-base', or leave it out."
            )
        # R prints to the job's log, so the messages have pipes of their own.
        (its_input, requests), (replies, its_output) = os.pipe(), os.pipe()
        command = [rscript, str(WORKER), str(its_input), str(its_output)]
        self._process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=1, pass_fds=(its_input, its_output))
        os.close(its_input)
        os.close(its_output)
        self._requests, self._replies = os.fdopen(requests, "wb", buffering=0), os.fdopen(replies, "rb")
        self._reference = reference
        self._send([str(file.resolve()), name])
        error, self.arguments = self._texts(), self._texts()
        if error:
            self.close()
            raise DrcateError(f"{file} cannot be loaded ({error[0]}). Fix that first.")

    @property
    def has_stopped(self) -> bool:
        return self._process.poll() is not None

    def call(self, sample: Sample, at: Points, seed: int, level: float, options: dict[str, Any]) -> Reply:
        columns = {"t": sample.t, "y": sample.y, "weights": sample.design.weights, "propensity": sample.propensity}
        columns |= {name: numbers + 1 for name, numbers in sample.design.groupings().items()}
        if isinstance(sample, SimulatedSample):
            columns |= {f"truth {name}": values for name, values in sample.truth._asdict().items()}
            columns |= {
                "event": sample.event,
                "instrument": sample.instrument,
                "horizon": None if sample.horizon is None else np.array([sample.horizon]),
            }
        columns["at t"] = at.t if isinstance(at, TreatedPoints) else None
        given = {name: values for name, values in columns.items() if values is not None}
        texts, sizes = ["fit", _r_literal(options), _r_literal(list(given))], [len(sample), len(at), seed, level]
        self._send(texts, np.array(sizes), sample.x, sample.v, at.x, at.v, *given.values())
        return self._reply()

    def draw(self, n: int, seed: int, parameters: dict[str, Any]) -> dict[str, Array]:
        self._send(["draw", _r_literal(parameters), "NULL"], np.array([n, 0, seed, 0]))
        values = self._reply().checked()
        if "x" in values:
            values["x"] = values["x"].reshape(int(values.pop("rows of x").item()), -1, order="F")
        return values

    def _reply(self) -> Reply:
        error, warned, (seconds,), names = self._texts(), self._texts(), self._numbers(), self._texts()
        reply = Reply(error[0] if error else None, warned, seconds, {name: self._numbers() for name in names})
        plugins.note_opened(self._reference, self._texts())
        plugins.written.update(self._texts())
        versions.update(zip(self._texts(), self._texts(), strict=True))
        return reply

    def close(self) -> None:
        self._requests.close()
        self._replies.close()
        self._process.wait()

    def _send(self, texts: list[str], *arrays: Array) -> None:
        blocks = [*(text.encode() for text in texts), *(np.asarray(a, np.float64).tobytes("F") for a in arrays)]
        unsent = memoryview(b"".join(np.int32(len(block)).tobytes() + block for block in blocks))
        try:
            while unsent:
                unsent = unsent[self._requests.write(unsent) :]
        except BrokenPipeError:
            raise self._stopped() from None

    def _block(self) -> bytes:
        return self._read(int(np.frombuffer(self._read(4), np.int32)[0]))

    def _read(self, size: int) -> bytes:
        if len(content := self._replies.read(size)) < size:
            raise self._stopped()
        return content

    def _numbers(self) -> Array:
        return np.frombuffer(self._block(), np.float64)

    def _texts(self) -> list[str]:
        return self._block().decode(errors="replace").split("\0")[:-1]

    def _stopped(self) -> DrcateError:
        self.close()
        status = self._process.returncode
        return DrcateError(f"R stopped with {f'signal {-status}' if status < 0 else f'exit status {status}'}.")


def _split(reference: str) -> tuple[Path, str]:
    file, _, name = reference.rpartition(":")
    if not Path(file).is_file():
        raise DrcateError(f"There is no file {file}. Give its path from the config's folder.")
    return Path(file), name


def _without_comments(code: str) -> str:
    if re.search(r"""\b[rR]["']-*[({[]""", code):  # a raw string may hold anything
        return code
    return re.sub(rf"({_STRING}|`[^`]*`|%[^%\n]*%)|(?:\s*#.*)+|\s+(?=\n)", r"\1", code).strip()


def _r_literal(value: Any) -> str:
    """Returns R code for a value from the config. Every character of a text is escaped, so that it stays text."""
    if isinstance(value, dict):
        names, items = (", ".join(map(_r_literal, part)) for part in (value, value.values()))
        return f"stats::setNames(list({items}), as.character(c({names})))"
    if isinstance(value, list):
        is_vector = all(type(item) in (int, float) for item in value) or {*map(type, value)} in ({str}, {bool})
        return f"{'c' if is_vector else 'list'}({', '.join(map(_r_literal, value))})"
    if isinstance(value, str):
        return f"intToUtf8(c(integer(){''.join(f', {ord(character)}' for character in value)}))"
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    if isinstance(value, int | float):
        return repr(value).replace("inf", "Inf").replace("nan", "NaN")
    raise DrcateError(f"The option {value} cannot be passed to R. Put it in quotes.")
