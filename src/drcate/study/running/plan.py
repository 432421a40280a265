"""The jobs that are left: what the config wants, less what is on disk.

Finished fits are no part of the DAG, so nothing that Snakemake sees can make it repeat or remove them.
"""

import itertools
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from drcate.study.fits.methods import Method, UserMethod
from drcate.study.grid.cells import Cell
from drcate.study.storage.file_names import ESTIMATES, STAN, Part, cell_folder, check_not_cut_short, stored_parts

JOB_SECONDS = 240
TIMED_JOB_SECONDS = 40  # for a user's method whose time is known. A job's start is then a small part of it
PILOT_REPLICATES, JOBS_WORTH_A_PILOT = 3, 4
LEAST_SECONDS = 0.0003  # of handing a fit to its process, and of storing it
NUMBERS_PER_FILE = 20_000_000
START_UP_SECONDS = 3
BLOCK_SIZES = (1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000)
KEYS_PER_FILE = 14  # more would not fit in a file name


class Job(NamedTuple):
    label: str
    seconds: float
    megabytes: int
    needs: list[Path]
    name: str = ""  # by which it reports its progress


class Plan:
    """`jobs` maps each file that is still to be made to its job.

    With the stored files, these hold every replicate that the cells want. None of them exists yet, and a job
    `needs` only files that are among them. The exception is the cells in `piloted`, which need another plan.
    """

    def __init__(self, results: Path, cells: list[Cell], may_pilot: bool = False) -> None:
        self._results, self._attempt = results, time.time_ns()
        self._may_pilot = may_pilot
        self.jobs: dict[Path, Job] = {}
        self.piloted: list[Cell] = []
        for cell in cells:
            self._plan_cell(cell)

    @property
    def core_hours(self) -> float:
        return sum(job.seconds for job in self.jobs.values()) / 3600

    def add_retries(self, cell: Cell) -> None:
        """A job for each stored file with a failed fit. It mends that file, so what it makes is a mark in the logs."""
        from drcate.study.running.replicates import failures_in  # a plan without retries reads no Parquet

        methods = {cell.keys[method.name]: method for method, _ in cell.wanted}
        folder = cell_folder(self._results, ESTIMATES, cell.scenario, cell.n)
        for part in stored_parts(folder, set(methods)):
            if failed := [methods[key] for _, key in failures_in(part.file_in(folder), cell)]:
                marks = cell_folder(self._results, f"logs/retry/{self._attempt}", cell.scenario, cell.n)
                label = _label(cell, part, f"{len(failed)} failed fits again")
                seconds = START_UP_SECONDS + sum(_seconds(cell, [method]) for method in failed)
                self.jobs[marks / f"{part}.done"] = Job(label, seconds, _megabytes(cell, failed), [], _name(cell, part))

    def _plan_cell(self, cell: Cell) -> None:
        methods = {cell.keys[method.name]: method for method, _ in cell.wanted}
        wanted: dict[str, set[int]] = defaultdict(set)
        for method, replicates in cell.wanted:
            wanted[cell.keys[method.name]].update(range(replicates))
        folder = cell_folder(self._results, ESTIMATES, cell.scenario, cell.n)
        missing = _missing(folder, wanted)
        stan_jobs = self._plan_stan(cell, {key: methods[key] for key in missing}, missing)

        groups: dict[object, dict[str, set[int]]] = defaultdict(dict)
        for key, left in missing.items():
            groups[methods[key].job_group()][key] = left
        timed = _stored_seconds(folder, {key for key in missing if isinstance(methods[key], UserMethod)})

        def seconds(keys: Collection[str]) -> float:
            guessed = _seconds(cell, [methods[key] for key in keys if key not in timed])
            return guessed + sum(timed[key] for key in keys if key in timed)

        for group in groups.values():
            most = NUMBERS_PER_FILE // (5 * min(len(group), KEYS_PER_FILE) * (cell.n + cell.location_count))
            parts = list(
                _parts(group, seconds, TIMED_JOB_SECONDS if group.keys() <= timed.keys() else JOB_SECONDS, most)
            )
            is_untimed = all(isinstance(methods[key], UserMethod) for key in group) and group.keys() - timed.keys()
            if self._may_pilot and is_untimed and len(parts) > JOBS_WORTH_A_PILOT:
                first = {key: set(sorted(left)[:PILOT_REPLICATES]) for key, left in group.items() if key not in timed}
                parts = list(_parts(first, seconds))
                self.piloted.append(cell)
            for part in parts:
                run = [methods[key] for key in part.keys]
                stan_keys = {cell.stan_key(fit) for method in run for fit in method.nuisance_fits() if fit.is_stan}
                self.jobs[part.file_in(folder)] = Job(
                    _label(cell, part, ", ".join(sorted(method.name for method in run))),
                    START_UP_SECONDS + len(part.replicates) * seconds(part.keys),
                    _megabytes(cell, run),
                    [
                        path
                        for path, stan in stan_jobs.items()
                        if stan.overlaps(part.replicates) and stan_keys.intersection(stan.keys)
                    ],
                    _name(cell, part),
                )

    def _plan_stan(self, cell: Cell, methods: dict[str, Method], missing: dict[str, set[int]]) -> dict[Path, Part]:
        wanted: dict[str, set[int]] = defaultdict(set)
        costs = {}
        for key, method in methods.items():
            for fit in method.nuisance_fits():
                if fit.is_stan:
                    wanted[cell.stan_key(fit)] |= missing[key]
                    costs[cell.stan_key(fit)] = fit.seconds(cell.n, cell.mechanism.p)
        folder = cell_folder(self._results, STAN, cell.scenario, cell.n)
        parts = {
            part.file_in(folder): part
            for part in _parts(_missing(folder, wanted), lambda keys: sum(costs[key] for key in keys))
        }
        for path, part in parts.items():
            seconds = START_UP_SECONDS + len(part.replicates) * sum(costs[key] for key in part.keys)
            self.jobs[path] = Job(
                _label(cell, part, "Stan posteriors"), seconds, _megabytes(cell, []), [], _name(cell, part)
            )
        return parts


def _missing(folder: Path, wanted: dict[str, set[int]]) -> dict[str, set[int]]:
    for part in stored_parts(folder, set(wanted)):
        check_not_cut_short(part.file_in(folder))
        for key in wanted.keys() & part.keys:
            wanted[key].difference_update(part.replicates)
    return {key: left for key, left in wanted.items() if left}


def _stored_seconds(folder: Path, keys: set[str]) -> dict[str, float]:
    """What one replicate of each key took, in the last of its stored files."""
    latest = {
        key: part for part in (stored_parts(folder, keys) if keys else ()) for key in keys.intersection(part.keys)
    }
    if not latest:
        return {}
    from drcate.study.storage.parquet_format import read_part  # a first run reads no Parquet

    seconds = {}
    for key, part in latest.items():
        rows = read_part(part.file_in(folder), ["spent_seconds"]).to_pylist()
        spent = [row["spent_seconds"] for row in rows if row["key"] == key]
        seconds[key] = statistics.fmean(spent[1:] or spent) + LEAST_SECONDS  # the first fit may have compiled
    return seconds


def _parts(
    missing: dict[str, set[int]],
    seconds: Callable[[tuple[str, ...]], float],
    job_seconds: float = JOB_SECONDS,
    most: int = 500,
) -> Iterator[Part]:
    """Stretches of replicates that lack the same keys, cut at the bounds of blocks that take a few minutes."""
    keys = sorted(missing)
    end = max((max(left) + 1 for left in missing.values()), default=0)
    for lacking, run in itertools.groupby(range(end), lambda r: tuple(key for key in keys if r in missing[key])):
        stretch = list(run)
        for first in range(0, len(lacking), KEYS_PER_FILE):
            together = lacking[first : first + KEYS_PER_FILE]
            largest = min(most, job_seconds / seconds(together))
            size = max((size for size in BLOCK_SIZES if size <= largest), default=1)
            for block in range(stretch[0] - stretch[0] % size, stretch[-1] + 1, size):
                yield Part(max(block, stretch[0]), min(block + size, stretch[-1] + 1), together)


def _seconds(cell: Cell, methods: list[Method]) -> float:
    shared = {fit for method in methods for fit in method.nuisance_fits() if not fit.is_stan}
    size = cell.n, cell.mechanism.p
    return sum(fit.seconds(*size) for fit in shared) + sum(method.own_seconds(*size) for method in methods)


def _megabytes(cell: Cell, methods: list[Method]) -> int:
    """The libraries, a dozen copies of the data, and the posterior draws that the methods share."""
    draws = [fit.draws for fit in {fit for method in methods for fit in method.nuisance_fits()}]
    numbers = cell.n * (12 * cell.mechanism.p + 2 * sum(draws) + 6 * max(draws, default=0))
    return max(1000, 600 + 8 * numbers // 10**6)


def _name(cell: Cell, part: Part) -> str:
    return f"{cell.scenario}/n{cell.n}/{part}"


def _label(cell: Cell, part: Part, what: str) -> str:
    return f"{cell.scenario}, n = {cell.n}, replicates {part.start} to {part.stop - 1}: {what}"
