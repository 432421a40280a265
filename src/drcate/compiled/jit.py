"""Decorators: `kernel` and `inlined` for compiled helpers, `entry_point` for what Python calls; and a vector type."""

import functools
import hashlib
import inspect
import logging
import operator
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ParamSpec, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import lower_builtin, models, register_model, type_callable

from drcate.core.errors import DrcateWarning
from drcate.core.paths import cache_folder

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_ONE_THREAD = threading.Lock()  # numba's cache folder is a global

KERNEL_OPTIONS = {"_nrt": False, "error_model": "numpy", "forceinline": True}


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiles a helper that allocates nothing. Passing arrays then costs no reference counting and no copying."""
    return cast(Callable[Arguments, Result], Kernel(function))


def inlined(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Pastes a helper into its callers. A kernel cannot return a slice of an array, but this can."""
    return cast(Callable[Arguments, Result], numba.njit(inline="always")(function))


def entry_point(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compiles on first use and caches on disk. Of processes that start together, only one compiles."""
    dispatcher = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if not dispatcher.overloads:
            _load_or_compile(dispatcher, tuple(map(numba.typeof, args)))
        return dispatcher(*args)

    return cast(Callable[Arguments, Result], call)


def _load_or_compile(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    folder = cache_folder() / "numba" / _source_digest(dispatcher.py_func)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _ONE_THREAD, FileLock(folder / f"{dispatcher.__name__}.lock"):
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                dispatcher.enable_caching()
            finally:
                numba.config.CACHE_DIR = usual
            if not any(folder.rglob(f"*.{dispatcher.__name__}-*.nbi")):
                _announce()
            dispatcher.compile(signature)
    except OSError as error:
        message = f"Compiled code cannot be cached ({error}). Set DRCATE_CACHE to a writable folder."
        warnings.warn(message, DrcateWarning, stacklevel=3)


@functools.cache
def _announce() -> None:
    logging.getLogger("drcate").info("Compiling samplers, which later fits reuse. This takes up to half a minute.")


def _source_digest(function: Callable[..., Any]) -> str:
    """Returns a digest of the function's folder and of this one, since numba notices edits to one file only."""
    folders = (Path(inspect.getfile(function)).parent, Path(__file__).parent)
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


class _LinkOnlyLibrary(JITCodeLibrary):
    """This compiles a kernel only as far as its callers need it, so that only the entry point is optimised.

    numba would optimise each one, give it machine code and wrap it for Python, and then optimise it again inside every
    caller. Kernels nest eight deep, so that would be half the time of a first fit.
    """

    @property
    def codegen(self) -> Any:
        """Returns a stand-in. numba would store a pointer in the machine code through it, and here there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnlyCompiler(Compiler):
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *others: Any) -> None:
        super().__init__(typing_context, target_context, _LinkOnlyLibrary(target_context.codegen(), "kernel"), *others)


class Kernel:
    """This is a helper that compiled code links to. A call from Python, as in a test, compiles an ordinary version."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._linked = numba.njit(
            function, pipeline_class=_LinkOnlyCompiler, no_cpython_wrapper=True, no_cfunc_wrapper=True, **KERNEL_OPTIONS
        )
        self._function = function
        self._numba_type_ = self._linked._numba_type_

    @functools.cached_property
    def _ordinary(self) -> Callable[..., Any]:
        return numba.njit(self._function, **KERNEL_OPTIONS)

    def __call__(self, *arguments: Any) -> Any:
        return self._ordinary(*arguments)


class VectorType(numba.types.Type):
    """This is numba's type for numbers in vector registers. `+`, `-`, `*` and `/` work on them lane by lane."""

    def __init__(self, name: str, llvm_type: Any) -> None:
        super().__init__(name=name)
        self.llvm_type = llvm_type


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, numba_type.llvm_type)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, VectorType) and a == b else None)
    lower_builtin(operation, VectorType, VectorType)(lambda _, builder, __, args: getattr(builder, instruction)(*args))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
