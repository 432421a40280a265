"""The threads that a fit may use, and the memory that it will need."""

import os
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path

from drcate.core.errors import DrcateError
from drcate.core.sample import Sample
from drcate.core.threads import thread_count, using_threads

MOST_ROWS = 10_000_000
THREADED_ROWS = 2000  # with fewer, the threads would only wait for each other
BYTES_PER_ROW, BYTES_PER_CELL = 1300, 125  # from benchmarks/large_data.py


def threads_for(rows: int, n_jobs: int | None) -> AbstractContextManager[None]:
    return using_threads(thread_count(n_jobs)) if rows >= THREADED_ROWS else nullcontext()


def check_size(sample: Sample) -> None:
    (rows, columns), arms = sample.x.shape, len(sample.coding.constant) if sample.coding else 2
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
