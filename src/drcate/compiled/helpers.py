"""Compiles a kernel only as far as its callers need it.

numba would optimise each one, give it machine code and wrap it for Python, and then optimise it again inside every
caller. Kernels nest eight deep, so that was half the time of a first fit. Here only the entry point is optimised.
"""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

OPTIONS = {"_nrt": False, "error_model": "numpy", "forceinline": True}


class _LinkOnlyLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        """numba stores a pointer in each function's machine code through this, and here there is none."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnlyCompiler(Compiler):
    def __init__(self, typing_context: Any, target_context: Any, library: Any, *others: Any) -> None:
        super().__init__(typing_context, target_context, _LinkOnlyLibrary(target_context.codegen(), "kernel"), *others)


class Kernel:
    """Compiled code sees the link-only version. A call from Python, as in a test, compiles an ordinary one."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._linked = numba.njit(
            function, pipeline_class=_LinkOnlyCompiler, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS
        )
        self._function = function
        self._numba_type_ = self._linked._numba_type_

    @functools.cached_property
    def _ordinary(self) -> Callable[..., Any]:
        return numba.njit(self._function, **OPTIONS)

    def __call__(self, *arguments: Any) -> Any:
        return self._ordinary(*arguments)
