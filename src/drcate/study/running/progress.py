"""One line on how far a run is, in place of Snakemake's several lines for each job."""

import hashlib
import logging
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from drcate.output.terminal import printable

if TYPE_CHECKING:
    from drcate.study.running.plan import Job

BAR_WIDTH = 20
LOG_STEP = 0.1
LOG_SECONDS = (10, 600)  # the least and the most between two lines of a log
JOB_EVENTS = {"job_info", "job_started", "job_finished", "progress", "resources_info"}
JOB_CHATTER = ("Select jobs to execute", "Execute ", "Touching output", "Updating checkpoint", "Job stats")


def say(*lines: str) -> None:
    print(printable("\n".join(lines)), file=sys.stderr, flush=True)


@contextmanager
def reporting(results: Path, job: str) -> Iterator[Callable[[float], None]]:
    """Yields a function by which a job says what share is done. A file carries that, so it works on a cluster too."""
    file, last = _share_file(results, job), time.monotonic()

    def report(share: float) -> None:
        nonlocal last
        if time.monotonic() - last > 1:
            last = time.monotonic()
            with suppress(OSError):
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(str(share))

    try:
        yield report
    finally:
        with suppress(OSError):
            file.unlink()


class Work(NamedTuple):
    jobs: "dict[Path, Job]"
    done: set[Path]
    more_may_follow: bool


class Progress:
    """This shows the progress of `work`, which gives the run's fitting jobs. Each further round adds to them."""

    def __init__(self, results: Path, work: Callable[[], Work]) -> None:
        self._results, self._work, self._on_terminal = results, work, sys.stderr.isatty()
        self._jobs: dict[Path, Job] = {}
        self._done: set[Path] = set()
        self._lock, self._stopped = threading.RLock(), threading.Event()
        self._start = self._last_time = time.monotonic()
        self._last_share = 0.0

    def start(self) -> None:
        shutil.rmtree(_share_file(self._results, "").parent, ignore_errors=True)
        self._start = self._last_time = time.monotonic()
        for handler in logging.getLogger("snakemake.logging").handlers:
            if handler.name == "DefaultStreamHandler":  # Snakemake's own log file keeps everything
                handler.addFilter(self._lets_through)
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        self._erase()

    def _run(self) -> None:
        while not self._stopped.wait(0.5 + len(self._jobs) / 2000):
            self._update()

    def _update(self) -> None:
        with self._lock:
            jobs, done, more_may_follow = self._work()
            self._jobs |= jobs  # Snakemake's own list is short of some while it plans a round
            if len(self._done) == len(self._jobs):
                return
            self._done |= done
            share, now = self._share(), time.monotonic()
            finished = len(self._done) == len(self._jobs)
            line = self._line(share, now - self._start) + "; more may follow" * more_may_follow
            if self._on_terminal:
                bar = f"[{'#' * int(BAR_WIDTH * share):<{BAR_WIDTH}}] {line}"[: shutil.get_terminal_size().columns - 1]
                end = "\n" if finished and not more_may_follow else "\r"
                print(f"\x1b[K{bar}", end=end, file=sys.stderr, flush=True)
            elif finished or now - self._last_time > LOG_SECONDS[0 if abs(share - self._last_share) >= LOG_STEP else 1]:
                self._last_share, self._last_time = share, now
                print(line.strip(), file=sys.stderr, flush=True)

    def _line(self, share: float, seconds: float) -> str:
        left = f"about {_duration(seconds * (1 - share) / share)} left" if share else "time left unknown"
        timing = f"in {_duration(seconds)}" if len(self._done) == len(self._jobs) else left
        return f"{int(100 * share):3d}% of the work, {len(self._done)} of {len(self._jobs)} jobs, {timing}"

    def _share(self) -> float:
        reported = {}
        for file in _share_file(self._results, "").parent.glob("*"):
            with suppress(OSError, ValueError):  # it is being written or removed
                reported[file] = float(file.read_text())
        done = sum(
            job.seconds * (1 if path in self._done else reported.get(_share_file(self._results, job.name), 0))
            for path, job in self._jobs.items()
        )
        return done / sum(job.seconds for job in self._jobs.values())

    def _lets_through(self, record: logging.LogRecord) -> bool:
        event = getattr(getattr(record, "event", None), "value", None)
        if event == "job_finished" and not self._stopped.is_set() and len(self._jobs) - len(self._done) < 100:
            self._update()  # so that the last line comes before whatever the next jobs say
        if event in JOB_EVENTS or record.getMessage().startswith(JOB_CHATTER):
            return False
        self._erase()
        return True

    def _erase(self) -> None:
        if self._on_terminal:
            print("\x1b[K", end="", file=sys.stderr, flush=True)


def _share_file(results: Path, job: str) -> Path:
    return results / "logs" / "progress" / hashlib.sha256(job.encode()).hexdigest()[:16]


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
