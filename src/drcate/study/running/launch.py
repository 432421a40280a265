"""What the Snakefile needs to know: the study, the jobs that are left, and the files that it ends with."""

import atexit
import functools
import math
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drcate.core.errors import DrcateError
from drcate.core.paths import BUNDLED
from drcate.output.files import write_text
from drcate.output.pages import TEMPLATES
from drcate.study.config.reading import Layer, layers_of
from drcate.study.grid.fingerprint import digest, text_digest
from drcate.study.grid.generator_checks import cautions_about_data
from drcate.study.nhanes.recipe import analysis_digest
from drcate.study.running.jobs import module_of
from drcate.study.running.leftovers import figure_files, ledger_files, remove_leftovers
from drcate.study.running.loading import layers_from, study_from
from drcate.study.running.outdated import outdated_by_code, tables_digest
from drcate.study.running.plan import Job, Plan
from drcate.study.running.rounds import Rounds
from drcate.study.storage.file_names import cell_folder

TABLES = ("summary", "comparisons", "cost", "diagnostics", "failures", "index", "intervals", "warnings")
RETRY = "retry_failed"  # says how to run, so it is no part of the study
# glibc hands large arrays back to the system as they are freed, and faulting them in again is a tenth of a fit.
KEEP_FREED_MEMORY = "MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456"
ALLOW_FORK = "OBJC_DISABLE_INITIALIZE_FORK_SAFETY=YES"  # on macOS
MOST_LISTED = 500  # jobs in a dry run. Snakemake takes seconds for each thousand
UNPLANNED = Job("Fitting", seconds=0, megabytes=1000, needs=[])


class Launch:
    def __init__(
        self, files: list[Path], overrides: dict[str, Any], is_main: bool, given: Sequence[Layer] = ()
    ) -> None:
        """`given` has the values that Snakemake read, in place of files."""
        layers = [*given, *layers_from(files or ([] if given else [_default_config()]), overrides)]
        retry_failed = [layer.values.pop(RETRY) for layer in layers if RETRY in layer.values]
        self.study = study = study_from(layers)
        # A cluster's job reads the Snakefile again, but has no use for a plan that lists every file.
        self.rounds = Rounds(study, study.cells if is_main else [], bool(retry_failed) and _is_true(retry_failed[-1]))
        self.plan = self.rounds.plans[0]
        self.most_jobs: int | None = None  # that Snakemake is told of
        self.results, self.figure_folder = study.results, study.figure_folder
        self.command = f"{KEEP_FREED_MEMORY} {ALLOW_FORK} {shlex.quote(sys.executable)} -P -m drcate.study.running.jobs"

        # Jobs read this copy, with every default filled in. Its name changes with all that decides
        # the tables, which makes Snakemake redo them.
        self._config = study.config.model_dump_json(indent=2, exclude_none=True) + "\n"
        self.tables_key = tables_digest(self._config, study)
        self.resolved = self.results / f"resolved-{self.tables_key}.json"

    @classmethod
    def of(cls, workflow: Any, config: dict[str, Any] | None = None) -> "Launch":
        """From Snakemake's command line, or from the `config` of a workflow that uses this one as a module."""
        with _ending_on_a_mistake():
            if getattr(workflow.modifier.path_modifier, "prefix", None):
                raise DrcateError("A module's 'prefix' cannot move the results. Name their folder with 'study'.")
            settings, is_module = workflow.config_settings, workflow.modifier.base_snakefile is not None
            if config and (is_module or len(workflow.configfiles) > len(settings.configfiles)):
                source = _as_typed(workflow.configfiles[-1]) if workflow.configfiles else Path("the module's config")
                launch = cls([], {}, workflow.is_main_process, layers_of(config, source))
            else:
                launch = cls(list(map(_as_typed, settings.configfiles)), settings.config, workflow.is_main_process)
        if workflow.is_main_process:
            launch.most_jobs = MOST_LISTED if workflow.output_settings.dryrun else None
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
        lines += [f"Warning: {caution}" for caution in cautions_about_data(self.study)]
        left = f"Study {config.study}: {len(plan.jobs)} fitting jobs left, about {plan.core_hours:.3g} core-hours."
        if plan.piloted:
            left += " Some are short pilots of your own methods, whose times will size the jobs that follow."
        if undecided := [cell for cell in self.rounds.undecided if cell.precision]:
            most = Plan(self.results, self.study.cells).core_hours
            left += f" {len(undecided)} of its cells may then need more for their precision, up to {most:.3g} in all."
        if len(self.first_jobs) < len(plan.jobs):
            lines.append(f"This dry run lists only the first {self.most_jobs} fitting jobs.")
        return [*lines, left]

    @property
    def first_jobs(self) -> list[Path]:
        return list(self.plan.jobs)[: self.most_jobs]

    def show_progress(self, workflow: Any) -> None:
        """Unless Snakemake was asked to say more, or nothing."""
        asked = workflow.output_settings
        if not (asked.verbose or asked.printshellcmds or "all" in map(str, asked.quiet or ())):
            self.rounds.progress.start()

    def fits(self, checkpoint: Any) -> list[Path]:
        """The files that the summary waits for."""
        with _ending_on_a_mistake():
            return self.rounds.all_files(lambda name: checkpoint.get(round=name))[: self.most_jobs]

    def fits_of_round(self, name: str) -> list[Path]:
        return self.rounds.files_of(name)[: self.most_jobs and self.most_jobs + 1]  # after a file that is no job

    def write_resolved(self, file: str) -> None:
        remove_leftovers(self.study)
        for outdated in Path(file).parent.glob("resolved-*.json"):
            outdated.unlink()
        write_text(Path(file), self._config)

    def job(self, kind: str, wildcards: Any) -> Job:
        folder, suffix = (f"logs/retry/{wildcards.attempt}", "done") if kind == "retry" else (kind, "parquet")
        path = cell_folder(self.results, folder, wildcards.scenario, int(wildcards.n)) / f"{wildcards.part}.{suffix}"
        return self.rounds.jobs.get(path, UNPLANNED)

    def minutes(self, kind: str, wildcards: Any, attempt: int) -> int:
        """A time limit with room for a slow node, which grows with each retry."""
        return attempt * (10 + math.ceil(self.job(kind, wildcards).seconds / 15))

    @property
    def tables(self) -> list[Path]:
        return [*(self.results / f"{name}.csv" for name in TABLES), self.results / "record.json"]

    @property
    def figures(self) -> list[Path]:
        return figure_files(self.study, self.study.figures)

    @property
    def ledger(self) -> list[Path]:
        return ledger_files(self.study)

    @functools.cached_property
    def style(self) -> str:
        """Of the code that draws and writes up, so that an edit to it redraws and fits nothing."""
        templates = [path.read_bytes() for path in sorted(TEMPLATES.iterdir())]
        return digest(templates, text_digest(map(module_of, ("figure", "report", "ledger", "nhanes-figure"))))

    @property
    def nhanes_figures(self) -> list[Path]:
        return figure_files(self.study, self.study.nhanes_figures)

    @functools.cached_property
    def nhanes_configs(self) -> dict[str, Path]:
        """Like `resolved`, but each name changes only with what its own analysis depends on."""
        config = self.study.config
        return {
            name: self.results / "nhanes" / name / f"resolved-{analysis_digest(config, name)}.json"
            for name in self.study.analyses
        }


@contextmanager
def _ending_on_a_mistake() -> Iterator[None]:
    """In a line or two, where Snakemake would print a traceback."""
    try:
        yield
    except DrcateError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        raise SystemExit(1) from None


def _is_true(value: object) -> bool:
    if (word := str(value).lower()) not in ("true", "false", "1", "0", "yes", "no"):
        raise DrcateError(f"{RETRY} must be true or false, not '{value}'.")
    return word in ("true", "1", "yes")


def _default_config() -> Path:
    return _as_typed(BUNDLED / "config" / "config.yaml")


def _as_typed(path: Path) -> Path:
    """Snakemake makes paths absolute. Messages and records read better without that."""
    relative = Path(os.path.relpath(path))
    return Path(path) if relative.parts[0] == ".." else relative
