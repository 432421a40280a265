"""The estimator's settings, checked, and the threads and the memory that a fit may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, field_validator
from pydantic_core import PydanticCustomError
from threadpoolctl import threadpool_limits

from drcate.core import defaults
from drcate.core.errors import DrcateError
from drcate.core.options import Options
from drcate.core.sample import Sample
from drcate.core.threads import thread_count, using_threads

MOST_ROWS = 10_000_000
THREADED_ROWS = 2000  # with fewer, the threads would only wait for each other
BYTES_PER_ROW, BYTES_PER_CELL = 1300, 125  # from benchmarks/large_data.py


class FitSettings(Options):
    basis: defaults.BasisName = defaults.BASIS
    spline_df: int = Field(defaults.SPLINE_DF, ge=2, le=20)
    weighting: defaults.WeightingName = defaults.WEIGHTING
    clip: float | None = Field(None, ge=0, lt=0.5)
    resamples: int | None = Field(None, ge=20, le=1_000_000)
    seed: int = defaults.SEED
    draws: int | None = Field(None, ge=20, le=1_000_000)
    sample_split: bool = defaults.SAMPLE_SPLIT
    missing: defaults.MissingRule = defaults.MISSING
    n_jobs: int | None = None
    engine: defaults.Engine = defaults.ENGINE

    @field_validator("n_jobs")
    @classmethod
    def _is_some_threads(cls, n_jobs: int | None) -> int | None:
        if n_jobs == 0:
            raise PydanticCustomError("zero", "Input should be a number of threads, or -1 for every core")
        return n_jobs

    @classmethod
    def checked(cls, **values: Any) -> "FitSettings":
        try:
            return cls(**values)
        except ValidationError as failure:
            error = failure.errors()[0]
            rule = error["msg"].replace("Input", str(error["loc"][0]))
            raise DrcateError(f"{rule}, not {error['input']!r}.") from None


@contextmanager
def threads_for(rows: int, n_jobs: int | None) -> Iterator[None]:
    """The BLAS gets one thread, since its others would spin while they waited for a core."""
    import_module("scipy.linalg")  # whose BLAS must be loaded before it can be limited
    threads = using_threads(thread_count(n_jobs)) if rows >= THREADED_ROWS else nullcontext()
    with threadpool_limits(1, "blas"), threads:
        yield


def check_size(sample: Sample) -> None:
    (rows, columns), arms = sample.x.shape, sample.coding.arms
    if rows > MOST_ROWS:
        raise DrcateError(f"There are {rows:,} rows, and the limit is {MOST_ROWS:,}. Fit a random sample of them.")
    needed, there = rows * (BYTES_PER_ROW + BYTES_PER_CELL * columns) * max(1, arms / 3), _memory()
    if needed > there:
        raise DrcateError(
            f"A fit of {rows:,} rows and {columns:,} columns needs about {needed / 1e9:.1f} GB, and this machine "
            f"allows {there / 1e9:.1f}. Fit a random sample of the rows, or use fewer covariates."
        )


def _memory() -> float:
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):  # a container may allow less
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
