"""Runs independent pieces of a fit side by side. Each has its own random stream, so no number depends on this.

Outside `using_threads` everything runs in the caller, as in a study's jobs.
"""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")


class ThreadPool(NamedTuple):
    slots: threading.Semaphore  # a thread holds one while it works, and none while it waits for others
    stopped: threading.Event
    size: int


class StoppedError(Exception):
    """This is raised when another piece has failed, or the user has pressed Ctrl-C."""


_pool: contextvars.ContextVar[ThreadPool | None] = contextvars.ContextVar("pool", default=None)


def thread_count(n_jobs: int | None) -> int:
    """Returns how many threads to use: -1 is every core, -2 all but one, and None all that OMP_NUM_THREADS allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if n_jobs is None:
        asked = os.environ.get("OMP_NUM_THREADS", "")
        return max(1, min(cores, int(asked))) if asked.isdecimal() else cores
    return n_jobs if n_jobs > 0 else max(1, cores + 1 + n_jobs)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Lets `together` use `count` threads. The caller only waits for compiled code, so Ctrl-C reaches it at once."""
    pool = ThreadPool(threading.Semaphore(count - 1), threading.Event(), count)
    token = _pool.set(pool)
    try:
        yield
    finally:
        pool.stopped.set()
        _pool.reset(token)


def together(pieces: Iterable[Callable[[], Result]]) -> list[Result]:
    if (pool := _pool.get()) is None:
        return [piece() for piece in pieces]
    results: dict[int, Any] = {}
    errors: list[BaseException] = []

    waiting = deque(enumerate(pieces))

    def work() -> None:
        with pool.slots, suppress(IndexError):  # once none is waiting
            while not errors:
                k, piece = waiting.popleft()
                try:
                    stop_if_asked()
                    results[k] = piece()
                except BaseException as error:
                    errors.append(error)
                    pool.stopped.set()

    threads = [
        threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True)
        for _ in range(min(pool.size, len(waiting)))
    ]
    for thread in threads:
        thread.start()
    pool.slots.release()
    for thread in threads:
        thread.join()
    pool.slots.acquire()
    if errors:
        raise min(errors, key=lambda error: isinstance(error, StoppedError))
    return [results[k] for k in range(len(results))]


def stop_if_asked() -> None:
    """Raises `StoppedError` if the fit is to stop. A long loop calls it between its steps."""
    if (pool := _pool.get()) and pool.stopped.is_set():
        raise StoppedError


def in_steps(count: int, rows: int) -> Iterator[int]:
    """Cuts `count` sweeps over `rows` rows into runs of about a second, between which a fit can stop."""
    size = max(1, 5_000_000 // rows)
    for start in range(0, count, size):
        stop_if_asked()
        yield min(size, count - start)
