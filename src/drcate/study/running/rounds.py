"""A run as a series of plans. It has one, unless the next depends on a `precision`, a pilot or a retry."""

import atexit
import functools
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.running.plan import Job, Plan
from drcate.study.running.progress import Progress


class Rounds:
    def __init__(self, study: Study, cells: list[Cell], retry_failed: bool) -> None:
        self._study, self._run = study, time.time_ns()
        self.progress = Progress(study.results)
        self.plans: list[Plan] = []
        self.jobs: dict[Path, Job] = {}  # of all the plans so far
        self.undecided = cells
        self._plan_next(retry_failed)

    def files_of(self, name: str) -> list[Path]:
        run, _, number = name.partition("-")
        return [self._fresh_file, *self.plans[int(number)].jobs] if run == str(self._run) else []

    @functools.cached_property
    def _fresh_file(self) -> Path:
        """Snakemake skips a missing step behind a summary that exists, unless that step has a newer input."""
        descriptor, name = tempfile.mkstemp(prefix="drcate-")
        os.close(descriptor)
        atexit.register(Path(name).unlink, missing_ok=True)
        return Path(name)

    def all_files(self, wait_for: Callable[[str], object]) -> list[Path]:
        """`wait_for` is given a round's name, and raises until Snakemake has finished that round."""
        while self.undecided:
            wait_for(f"{self._run}-{len(self.plans) - 1}")
            self._plan_next(retry_failed=False)
        return list(self.jobs)

    def _plan_next(self, retry_failed: bool) -> None:
        cells, self.undecided, wanted = self.undecided, [], []
        for cell in cells:
            replicates, is_final = self._decide(cell)
            wanted.append(cell.up_to(replicates))
            if not is_final or retry_failed:
                self.undecided.append(cell)
        plan = Plan(self._study.results, wanted, may_pilot=True)
        waiting = {(cell.scenario, cell.n) for cell in (*self.undecided, *plan.piloted)}
        self.undecided = [cell for cell in cells if (cell.scenario, cell.n) in waiting]
        for cell in cells if retry_failed else ():
            plan.add_retries(cell)
        if not plan.jobs:
            self.undecided = []
        self.plans.append(plan)
        self.jobs |= plan.jobs
        self.progress.watch(
            plan.jobs, more_may_follow=bool(plan.piloted) or any(cell.precision for cell in self.undecided)
        )

    def _decide(self, cell: Cell) -> tuple[int, bool]:
        if not cell.precision:
            return cell.replicates, True
        from drcate.study.scoring.stopping import decide  # it needs pandas, which is slow to import

        return decide(self._study.results, cell, self._study.config)
