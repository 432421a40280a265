"""The jobs of a run: one for each stored file that the config still wants, and new ones for the rest.

Most are known from the start. Those that depend on a pilot, or on whether a cell has reached its `precision`, are
planned in further rounds, each after a checkpoint.
"""

import itertools
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from drcate.study.fits.methods import Method, UserMethod
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.storage.file_names import ESTIMATES, STAN, Part, cell_folder, check_not_cut_short, stored_parts

JOB_SECONDS = 240
TIMED_JOB_SECONDS = 40  # for a user's method whose time is known. A job's start is then a small part of it
PILOT_REPLICATES, JOBS_WORTH_A_PILOT = 2, 4
PILOT_MINUTES = 60
LEAST_SECONDS = 0.0003  # of handing a fit to its process, and of storing it
NUMBERS_PER_FILE = 20_000_000
START_UP_SECONDS = 3
BLOCK_SIZES = (1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000)
KEYS_PER_FILE = 14  # more would not fit in a file name

Missing = dict[str, set[int]]  # the replicates that each key lacks


class Job(NamedTuple):
    label: str = "Fitting"
    seconds: float = 0
    megabytes: int = 1000
    minutes: int = 10  # the time limit of its first attempt on a cluster
    priority: int = 0
    methods: frozenset[str] = frozenset()  # whose fits it makes
    needs: tuple[Path, ...] = ()
    name: str = ""  # by which it reports its progress
    is_stored: bool = False
    is_pilot: bool = False


class Planner:
    """The planner puts methods in one job only if they share a posterior or a figure, so a figure waits for little."""

    def __init__(self, study: Study, on_cluster: bool = False) -> None:
        self._study, self._on_cluster = study, on_cluster
        exhibits = [*study.entire.figures.values(), *study.entire.tables.values()]
        self._shown_in: dict[tuple[str, str], set[int]] = defaultdict(set)  # each counts down from the first figure
        for rank, exhibit in enumerate(reversed(exhibits), 1):
            for line in itertools.product(exhibit.scenarios, exhibit.methods or ()):
                self._shown_in[line].add(rank)

    def groups(self, cell: Cell) -> list[list[Method]]:
        """Returns the cell's methods in the sets that are fitted together."""
        sharing: list[tuple[set[Hashable], list[Method]]] = []
        for method in cell.methods:
            work, methods = {cell.keys[method.name], *method.shared_work()}, [method]
            for other in [other for other in sharing if other[0] & work]:
                work, methods = work | other[0], other[1] + methods
                sharing.remove(other)
            sharing.append((work, methods))
        groups: dict[Hashable, list[Method]] = defaultdict(list)
        for _, methods in sharing:
            groups[methods[0].job_group(), self._exhibits_of(cell, methods)] += methods
        return list(groups.values())

    def jobs(self, cell: Cell, may_pilot: bool = False) -> dict[Path, Job]:
        """Returns the job of each file. Unless some are pilots, the files hold every replicate that the cell wants."""
        folder, missing = self._folder(ESTIMATES, cell), defaultdict[str, set[int]](set)
        for method, replicates in cell.wanted:
            missing[cell.keys[method.name]].update(range(replicates))
        parts = stored = _take_stored(folder, missing)
        timed = _stored_seconds(folder, stored, cell)
        pilots = []
        for methods in self.groups(cell):
            lacking = {key: missing[key] for key in {cell.keys[method.name] for method in methods} if missing[key]}
            most = NUMBERS_PER_FILE // (5 * min(len(methods), KEYS_PER_FILE) * (cell.n + cell.location_count))
            length = TIMED_JOB_SECONDS if lacking.keys() <= timed.keys() else JOB_SECONDS
            new = list(_parts(lacking, lambda keys: self._seconds(cell, keys, timed), length, most))
            untimed = {key: set(sorted(lacking[key])[:PILOT_REPLICATES]) for key in lacking.keys() - timed.keys()}
            # On a cluster a guess is never good enough, because a job that outlasts it is killed.
            is_worth_it = self._on_cluster or len(new) > JOBS_WORTH_A_PILOT
            if may_pilot and is_worth_it and untimed and isinstance(methods[0], UserMethod):
                pilots += (new := list(_parts(untimed, lambda keys: self._seconds(cell, keys, timed))))
            parts = parts + new
        posteriors = self._stan_jobs(cell, missing)
        jobs = {path: job for path, (_, job) in posteriors.items()}
        for part in parts:
            stan_keys = cell.stan_fits(self._methods_of(cell, part.keys)).keys()
            needs = tuple(
                path
                for path, (stan, job) in posteriors.items()
                # A new posterior must not make a stored fit look out of date.
                if stan.overlaps(part.replicates) and stan_keys & {*stan.keys} and (job.is_stored or part not in stored)
            )
            job = self._fit_job(cell, part, timed, part in pilots)
            jobs[part.file_in(folder)] = job._replace(needs=needs, is_stored=part in stored)
        return jobs

    def retries(self, cell: Cell, attempt: str) -> dict[Path, Job]:
        """Returns a job for each stored file with a failed fit. It mends that file, and makes a mark in the logs."""
        from drcate.study.running.replicates import failures_in  # a plan without retries may read no Parquet

        folder, jobs = self._folder(ESTIMATES, cell), {}
        stored = stored_parts(folder, set(cell.keys.values()))
        timed = _stored_seconds(folder, stored, cell)
        for part in stored:
            if failed := failures_in(part.file_in(folder), cell):
                job = self._fit_job(cell, part._replace(keys=tuple({key for _, key in failed})), timed, False)
                jobs[self._folder(f"logs/retry/{attempt}", cell) / f"{part}.done"] = job._replace(
                    label=_label(cell, part, f"{len(failed)} failed fits again"),
                    needs=(part.file_in(folder),),
                    name=_name(cell, part),
                )
        return jobs

    def set_aside_unwanted(self, cell: Cell) -> None:
        """Splits each stored file that also has fits of an earlier config, since today's could not make it again."""
        from drcate.study.storage.parquet_format import split_part

        for kind, keys in {ESTIMATES: set(cell.keys.values()), STAN: set(cell.stan_fits(cell.methods))}.items():
            for part in stored_parts(self._folder(kind, cell), keys):
                if not keys.issuperset(part.keys):
                    split_part(self._folder(kind, cell), part, keys)

    def _fit_job(self, cell: Cell, part: Part, timed: dict[str, float], is_pilot: bool) -> Job:
        methods = self._methods_of(cell, part.keys)
        seconds = len(part.replicates) * self._seconds(cell, part.keys, timed)
        job = self._job(cell, part, ", ".join(sorted(method.name for method in methods)), methods, seconds)
        limits = [method.settings.time_limit or 0 for method in methods]
        # A pilot's fits may all run to their time limits, and any job must outlast one that does.
        allowed = len(part.replicates) * sum(limits) if is_pilot else max(limits)
        minutes = max(job.minutes, PILOT_MINUTES * is_pilot) + math.ceil(allowed / 60)
        return job._replace(megabytes=_megabytes(cell, methods), minutes=minutes, is_pilot=is_pilot)

    def _stan_jobs(self, cell: Cell, lacking: Missing) -> dict[Path, tuple[Part, Job]]:
        missing: Missing = defaultdict(set)
        users, costs = defaultdict(list), {}
        for method in cell.methods:
            for key, fit in cell.stan_fits([method]).items():
                missing[key] |= lacking[cell.keys[method.name]]
                users[key].append(method)
                costs[key] = fit.seconds(cell.n, cell.mechanism.p)
        folder = self._folder(STAN, cell)
        stored = stored_parts(folder, set(missing))
        _take_stored(folder, missing)
        groups: dict[int, Missing] = defaultdict(dict)  # by the first figure that needs them
        for key, left in missing.items():
            groups[max(self._exhibits_of(cell, users[key]), default=0)][key] = left

        def seconds(keys: Iterable[str]) -> float:
            return sum(costs.get(key, 0) for key in keys)

        jobs = {}
        for part in [*stored, *(part for group in groups.values() for part in _parts(group, seconds))]:
            methods = [method for key in part.keys for method in users[key]]
            job = self._job(cell, part, "Stan posteriors", methods, len(part.replicates) * seconds(part.keys))
            jobs[part.file_in(folder)] = part, job._replace(methods=frozenset(), is_stored=part in stored)
        return jobs

    def _job(self, cell: Cell, part: Part, what: str, methods: list[Method], seconds: float) -> Job:
        return Job(
            label=_label(cell, part, what),
            seconds=START_UP_SECONDS + seconds,
            megabytes=_megabytes(cell, []),
            minutes=10 + math.ceil(4 * seconds / 60),  # with room for a slow node
            priority=max(self._exhibits_of(cell, methods), default=0),
            methods=frozenset(method.name for method in methods),
            name=_name(cell, part),
        )

    def _seconds(self, cell: Cell, keys: Collection[str], timed: dict[str, float]) -> float:
        """Returns the time of one replicate: as measured for the user's methods that have run, and else a guess."""
        by_key = {cell.keys[method.name]: method for method in cell.methods}
        guessed = [by_key[key] for key in keys if key in by_key and key not in timed]
        shared = {fit for method in guessed for fit in method.nuisance_fits() if not fit.is_stan}
        size = cell.n, cell.mechanism.p
        seconds = sum(fit.seconds(*size) for fit in shared) + sum(method.own_seconds(*size) for method in guessed)
        return seconds + sum(timed.get(key, 0) for key in keys)

    def _methods_of(self, cell: Cell, keys: Collection[str]) -> list[Method]:
        whole = self._study.whole(cell)
        return [method for method in whole.methods if whole.keys[method.name] in keys]

    def _exhibits_of(self, cell: Cell, methods: list[Method]) -> frozenset[int]:
        return frozenset(rank for method in methods for rank in self._shown_in[cell.entry, method.name])

    def _folder(self, kind: str, cell: Cell) -> Path:
        return cell_folder(self._study.results, kind, cell.scenario, cell.n)


def _take_stored(folder: Path, missing: Missing) -> list[Part]:
    """Returns the stored parts that have any of these replicates, and takes those out of `missing`."""
    parts = stored_parts(folder, set(missing))
    wanted = [part for part in parts if any(missing.get(key, set()).intersection(part.replicates) for key in part.keys)]
    for part in wanted:
        check_not_cut_short(part.file_in(folder))
        for key in missing.keys() & part.keys:
            missing[key].difference_update(part.replicates)
    return wanted


def _stored_seconds(folder: Path, stored: list[Part], cell: Cell) -> dict[str, float]:
    """Returns what one replicate of each of the user's methods took by the clock, in the last of its stored files."""
    methods = (method for method in cell.methods if isinstance(method, UserMethod))
    guesses = {cell.keys[method.name]: method.own_seconds(cell.n, cell.mechanism.p) for method in methods}
    latest = {key: part for part in stored for key in guesses.keys() & part.keys}
    if not latest:
        return {}
    from drcate.study.storage.parquet_format import read_part  # a first run reads no Parquet

    seconds = {}
    for key, part in latest.items():
        rows = read_part(part.file_in(folder), ["clock_seconds", "error"]).to_pylist()
        rows = [row for row in rows if row["key"] == key]
        rows = rows[1:] or rows  # the first fit may have compiled
        # A fit that fails at once says nothing of the others' time.
        fitted = [row["clock_seconds"] for row in rows if not row["error"]] or [guesses[key]]
        seconds[key] = max(map(statistics.fmean, (fitted, [row["clock_seconds"] for row in rows]))) + LEAST_SECONDS
    return seconds


def _parts(
    missing: Missing, seconds: Callable[[tuple[str, ...]], float], job_seconds: float = JOB_SECONDS, most: int = 500
) -> Iterator[Part]:
    """Yields stretches of replicates that lack the same keys, cut at the bounds of blocks that take a few minutes."""
    keys = sorted(missing)
    end = max((max(left) + 1 for left in missing.values() if left), default=0)
    for lacking, run in itertools.groupby(range(end), lambda r: tuple(key for key in keys if r in missing[key])):
        stretch = list(run)
        for first in range(0, len(lacking), KEYS_PER_FILE):
            together = lacking[first : first + KEYS_PER_FILE]
            largest = min(most, job_seconds / seconds(together))
            size = max((size for size in BLOCK_SIZES if size <= largest), default=1)
            for block in range(stretch[0] - stretch[0] % size, stretch[-1] + 1, size):
                yield Part(max(block, stretch[0]), min(block + size, stretch[-1] + 1), together)


def _megabytes(cell: Cell, methods: list[Method]) -> int:
    """Returns the memory for the libraries, a dozen copies of the data, and the draws that the methods share."""
    draws = [fit.draws for fit in {fit for method in methods for fit in method.nuisance_fits()}]
    numbers = cell.n * (12 * cell.mechanism.p + 2 * sum(draws) + 6 * max(draws, default=0))
    return max(1000, 600 + 8 * numbers // 10**6)


def _name(cell: Cell, part: Part) -> str:
    return f"{cell.scenario}/n{cell.n}/{part}"


def _label(cell: Cell, part: Part, what: str) -> str:
    return f"{cell.scenario}, n = {cell.n}, replicates {part.start} to {part.stop - 1}: {what}"


class RunMode(NamedTuple):
    on_cluster: bool = False
    retries_failed: bool = False
    is_forced: bool = False  # Snakemake may make stored files again
    is_dry: bool = False


@dataclass(eq=False)
class Series:
    """A series is those methods of a cell whose rounds go together."""

    cell: Cell
    jobs: dict[Path, Job] = field(default_factory=dict)
    rounds: int = 0
    is_open: bool = True  # another round may follow


class Rounds:
    def __init__(self, study: Study, mode: RunMode) -> None:
        self._study, self._mode, self._run = study, mode, str(time.time_ns())
        self._planner = Planner(study, mode.on_cluster)
        self._series: dict[tuple[str, int], list[Series]] = {}
        self._checkpoints: dict[str, dict[Series, int]] = {}  # the round of each series that it waits for
        self.jobs: dict[Path, Job] = {}  # of all the rounds so far

    def files(self, cells: Iterable[Cell]) -> list[Path]:
        """Returns the files of these cells' methods, as far as they are planned."""
        return [
            path
            for cell in cells
            for series in self._series_of(cell)
            for path, job in series.jobs.items()
            if job.methods and (cell.precision or not job.methods.isdisjoint(cell.keys))
        ]

    def checkpoint(self, cells: list[Cell], is_passed: Callable[[str], bool]) -> str | None:
        """Returns the name of a checkpoint that must be passed before all these cells' files are known, if any."""
        for name, rounds in self._checkpoints.items():
            due = [series for series, count in rounds.items() if series.is_open and series.rounds == count]
            for series in due if due and is_passed(name) else ():
                self._plan_next(series)
        rounds = {series: series.rounds for cell in cells for series in self._series_of(cell) if series.is_open}
        if not rounds:
            return None
        known = (name for name, others in self._checkpoints.items() if others == rounds)
        self._checkpoints[name := next(known, f"{self._run}-{len(self._checkpoints)}")] = rounds
        return name

    def files_before(self, checkpoint: str) -> list[Path]:
        return [path for series in self._checkpoints[checkpoint] for path, job in series.jobs.items() if job.methods]

    def open_cells(self) -> list[Cell]:
        return [series.cell for of_cell in self._series.values() for series in of_cell if series.is_open]

    def most_seconds(self, cell: Cell) -> float:
        """Returns the time of the fits that one of `open_cells` may still want, beyond those that are planned."""
        wanted = sum(job.seconds for job in self._planner.jobs(cell).values() if not job.is_stored)
        planned = (job for series in self._series_of(cell) for job in series.jobs.values())
        return wanted - sum(job.seconds for job in planned if not job.is_stored)

    def _series_of(self, cell: Cell) -> list[Series]:
        """Returns the cell's series, with their first rounds planned. Under a precision all methods stop together."""
        if (place := (cell.scenario, cell.n)) not in self._series:
            whole = self._study.whole(cell)
            if self._mode.is_forced and not self._mode.is_dry:
                self._planner.set_aside_unwanted(whole)
            groups = [] if whole.precision else self._planner.groups(whole)
            apart = [{method.name for method in group} for group in groups if isinstance(group[0], UserMethod)]
            sets = filter(None, [*apart, whole.keys.keys() - set().union(*apart)])
            self._series[place] = [Series(whole.with_methods(names)) for names in sets]
            for series in self._series[place]:
                self._plan_next(series)
        return [series for series in self._series[place] if series.cell.keys.keys() & cell.keys]

    def _plan_next(self, series: Series) -> None:
        cell, mode, is_first = series.cell, self._mode, not series.rounds
        replicates, is_final = cell.replicates, True
        if cell.precision:
            from drcate.study.scoring.stopping import decide  # it needs pandas, which is slow to import

            replicates, is_final = decide(self._study.results, cell, self._study.config)
        jobs = self._planner.jobs(cell.up_to(replicates), may_pilot=True)
        retries = self._planner.retries(cell, self._run) if mode.retries_failed and is_first else {}
        may_change = bool(cell.precision) and is_first and (mode.is_forced or bool(retries))  # and the decision too
        series.is_open = not is_final or may_change or any(job.is_pilot for job in jobs.values())
        series.jobs, series.rounds = jobs | retries | series.jobs, series.rounds + 1
        self.jobs.update(series.jobs)
