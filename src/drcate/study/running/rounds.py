"""The fits of a run, planned as Snakemake asks for them.

Most are known from the start. Those that depend on a pilot, or on whether a cell has reached its `precision`, are
planned in further rounds, each after a checkpoint.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from drcate.study.fits.methods import UserMethod
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.running.plan import Job, Planner


class RunMode(NamedTuple):
    on_cluster: bool = False
    retries_failed: bool = False
    is_forced: bool = False  # Snakemake may make stored files again
    is_dry: bool = False


@dataclass(eq=False)
class Series:
    """Those methods of a cell whose rounds go together."""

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
        jobs = self._planner.jobs(cell).values()
        planned = (job for series in self._series_of(cell) for job in series.jobs.values())
        return sum(job.seconds for job in jobs if not job.is_stored) - sum(
            j.seconds for j in planned if not j.is_stored
        )

    def _series_of(self, cell: Cell) -> list[Series]:
        """Plans the cell's first round, if that is still to do. Under a precision all its methods stop together."""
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
