"""Runs tasks in a child process, so that one that crashes or hangs costs only itself.

One child serves all the tasks, and another is started only after a loss. A task therefore costs two small messages.
"""

import faulthandler
import multiprocessing
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import psutil

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL)
GRACE_SECONDS = 2


class Task(NamedTuple):
    run: Callable[[], Any]
    time_limit: float | None = None
    prepare: Callable[[], None] | None = None  # its time does not count


class Lost(NamedTuple):
    cause: str
    seconds: float
    was_killed: bool = False  # from outside, as when memory runs out


def guarded(tasks: Sequence[Task]) -> Iterator[Any]:
    """Yields the result of each task in turn, or `Lost`. An error that a task raises is raised here."""
    done = 0
    while done < len(tasks):
        child = Child(tasks[done:])
        try:
            for task in tasks[done:]:
                result = child.result(task.time_limit)
                done += 1
                yield result
                if isinstance(result, Lost):
                    break
            else:
                child.finish()
        finally:
            child.kill()


class Child:
    def __init__(self, tasks: Sequence[Task]) -> None:
        context = multiprocessing.get_context("fork")
        self._messages, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_serve, args=(tasks, sender, self._messages))
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of libraries' idle threads
            self._process.start()
        sender.close()

    def result(self, time_limit: float | None) -> Any:
        start = time.monotonic()
        try:
            self._receive(None)
            start = time.monotonic()
            result, error = self._receive(time_limit)
        except TimeoutError:
            return Lost(f"Time limit: the fit was stopped after {time_limit:g} seconds.", time.monotonic() - start)
        except (EOFError, OSError):
            return self._crash(time.monotonic() - start)
        if error:
            raise error
        return result

    def finish(self) -> None:
        self._process.join(GRACE_SECONDS)

    def kill(self) -> None:
        """Ends the child with all that it started, such as R."""
        if self._process.is_alive():
            with suppress(psutil.Error):
                for descendant in psutil.Process(self._process.pid).children(recursive=True):
                    with suppress(psutil.Error):
                        descendant.kill()
            self._process.kill()
        self._process.join()
        self._messages.close()

    def _receive(self, time_limit: float | None) -> Any:
        deadline = time.monotonic() + (time_limit or float("inf"))
        # A process that the child started can hold the pipe open after a crash.
        while not self._messages.poll(max(0, min(1, deadline - time.monotonic()))):
            if not (self._process.is_alive() or self._messages.poll()):
                raise EOFError
            if time.monotonic() >= deadline:
                raise TimeoutError
        return self._messages.recv()

    def _crash(self, seconds: float) -> Lost:
        self.finish()
        status = self._process.exitcode or 0
        if status >= 0:
            return Lost(f"Crash: the process ended with exit status {status}.", seconds)
        if -status in STOP_SIGNALS:
            time.sleep(GRACE_SECONDS)  # if the whole run is being stopped, this process is next, and stores nothing
        name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
        was_killed = -status == signal.SIGKILL
        meaning = "perhaps for lack of memory" if was_killed else str(signal.strsignal(-status)).lower()
        return Lost(f"Crash: the process died of {name} ({meaning}).", seconds, was_killed)


def _serve(tasks: Sequence[Task], sender: Connection, parents_end: Connection) -> None:
    parents_end.close()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    faulthandler.enable(file=1)  # the job's log
    for task in tasks:
        if task.prepare:
            with suppress(Exception, SystemExit):  # the task will meet the same error
                task.prepare()
        sender.send("started")
        outcome: tuple[Any, Exception | None]
        try:
            outcome = task.run(), None
        except Exception as error:
            outcome = None, error
        sys.stdout.flush()
        sender.send(outcome)
