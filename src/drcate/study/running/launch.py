"""What the Snakefile needs to know: the study, the jobs that are left, and the files that it ends with."""

import atexit
import functools
import math
import os
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from drcate.core.errors import DrcateError
from drcate.core.paths import BUNDLED
from drcate.output.files import write_text
from drcate.output.pages import TEMPLATES
from drcate.study.grid.fingerprint import digest, text_digest
from drcate.study.nhanes.recipe import analysis_digest
from drcate.study.running.jobs import module_of
from drcate.study.running.loading import load_study
from drcate.study.running.outdated import design_digest, outdated_by_code
from drcate.study.running.plan import Job, Plan
from drcate.study.storage.file_names import cell_folder

TABLES = ("summary", "comparisons", "cost", "diagnostics", "failures", "index", "intervals")
FIGURE_FORMATS = ("png", "pdf")
# glibc hands large arrays back to the system as they are freed, and faulting them in again is a tenth of a fit.
KEEP_FREED_MEMORY = "MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456"
UNPLANNED = Job("Fitting", seconds=0, megabytes=1000, needs=[])


class Launch:
    def __init__(self, files: list[Path], overrides: dict[str, Any], is_main: bool) -> None:
        self.study = study = load_study(files or [_default_config()], overrides)
        # A cluster's job reads the Snakefile again, but has no use for a plan that lists every file.
        self.plan = Plan(study.results, study.cells if is_main else [])
        self.results, self.figure_folder = study.results, study.figure_folder
        self.command = f"{KEEP_FREED_MEMORY} {shlex.quote(sys.executable)} -P -m drcate.study.running.jobs"

        # Jobs read this copy, with every default filled in. Its name changes with all that decides
        # the tables, which makes Snakemake redo them.
        self._config = study.config.model_dump_json(indent=2, exclude_none=True) + "\n"
        self.design = design_digest(self._config, study)
        self.resolved = self.results / f"resolved-{self.design}.json"

    @classmethod
    def of(cls, workflow: Any) -> "Launch":
        """From Snakemake's command line. A mistake ends the run here, in a line or two."""
        given = workflow.config_settings
        try:
            launch = cls(list(map(_as_typed, given.configfiles)), given.config, workflow.is_main_process)
        except DrcateError as error:
            print(f"Error: {error}", file=sys.stderr, flush=True)
            raise SystemExit(1) from None
        if workflow.is_main_process:
            announce = functools.partial(print, *launch.announcements(), sep="\n", file=sys.stderr)
            if workflow.output_settings.dryrun:
                atexit.register(announce)  # below the list of jobs, where it will be seen
            else:
                announce()
        return launch

    def announcements(self) -> list[str]:
        config, plan = self.study.config, self.plan
        lines = [
            f"Note: figure {name} leaves out '{scenario}', which is not a scenario of this study."
            for name, figure in config.figures.items()
            for scenario in figure.scenarios
            if scenario not in config.scenarios
        ]
        if outdated := outdated_by_code(self.study):
            lines.append(
                f"The code or an input file has changed since the last run, so {outdated} of the stored results "
                "(each a method in a cell) will be fitted again. Nothing is deleted."
            )
        return [
            *lines,
            f"Study {config.study}: {len(plan.jobs)} fitting jobs left, about {plan.core_hours:.3g} core-hours.",
        ]

    def write_resolved(self, file: str) -> None:
        for outdated in Path(file).parent.glob("resolved-*.json"):
            outdated.unlink()
        write_text(Path(file), self._config)

    def job(self, kind: str, wildcards: Any) -> Job:
        path = cell_folder(self.results, kind, wildcards.scenario, int(wildcards.n)) / f"{wildcards.part}.parquet"
        return self.plan.jobs.get(path, UNPLANNED)

    def minutes(self, kind: str, wildcards: Any, attempt: int) -> int:
        """A time limit with room for a slow node, which grows with each retry."""
        return attempt * (10 + math.ceil(self.job(kind, wildcards).seconds / 15))

    @property
    def tables(self) -> list[Path]:
        return [*(self.results / f"{name}.csv" for name in TABLES), self.results / "record.json"]

    @property
    def figures(self) -> list[Path]:
        return self._figure_files(self.study.figures)

    @property
    def ledger(self) -> list[Path]:
        return [self.results / f"ledger.{suffix}" for suffix in ("md", "csv")] if self.study.config.claims else []

    @functools.cached_property
    def style(self) -> str:
        """Of the code that draws and writes up, so that an edit to it redraws and fits nothing."""
        templates = [path.read_bytes() for path in sorted(TEMPLATES.iterdir())]
        return digest(templates, text_digest(map(module_of, ("figure", "report", "ledger", "nhanes-figure"))))

    @property
    def nhanes_figures(self) -> list[Path]:
        return self._figure_files(self.study.nhanes_figures)

    def _figure_files(self, names: Iterable[str]) -> list[Path]:
        return [self.figure_folder / f"{name}.{suffix}" for name in names for suffix in FIGURE_FORMATS]

    @functools.cached_property
    def nhanes_configs(self) -> dict[str, Path]:
        """Like `resolved`, but each name changes only with what its own analysis depends on."""
        config = self.study.config
        return {
            name: self.results / "nhanes" / name / f"resolved-{analysis_digest(config, name)}.json"
            for name in (config.nhanes.analyses if config.nhanes else ())
        }


def _default_config() -> Path:
    return _as_typed(BUNDLED / "config" / "config.yaml")


def _as_typed(path: Path) -> Path:
    """Snakemake makes paths absolute. Messages and records read better without that."""
    relative = Path(os.path.relpath(path))
    return Path(path) if relative.parts[0] == ".." else relative
