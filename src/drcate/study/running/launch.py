"""What the Snakefile needs to know: the study, the fits behind each of its results, and how to run a job."""

import atexit
import functools
import itertools
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drcate.core.errors import DrcateError, suggestion
from drcate.output.files import write_text
from drcate.output.pages import TEMPLATES
from drcate.output.terminal import printable
from drcate.study.claims.places import claimed_cells
from drcate.study.config.reading import Layer, as_typed, layers_of
from drcate.study.grid.cells import Cell
from drcate.study.grid.fingerprint import digest, text_digest
from drcate.study.grid.study import Study
from drcate.study.nhanes.recipe import analysis_digest
from drcate.study.running.announcements import about_config, about_work
from drcate.study.running.jobs import module_of
from drcate.study.running.leftovers import figure_files, ledger_files, remove_leftovers, table_files
from drcate.study.running.loading import layers_from, study_from
from drcate.study.running.outdated import tables_digest
from drcate.study.running.plan import Job
from drcate.study.running.progress import Progress, Work
from drcate.study.running.rounds import Rounds, RunMode
from drcate.study.storage import locations
from drcate.study.storage.file_names import ESTIMATES, STAN, cell_folder

TABLES = ("summary", "comparisons", "cost", "diagnostics", "failures", "index", "intervals", "warnings")
RETRY = "retry_failed"  # says how to run, so it is no part of the study
# glibc hands large arrays back to the system as they are freed, and faulting them in again is a tenth of a fit.
KEEP_FREED_MEMORY = "MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456"
ALLOW_FORK = "OBJC_DISABLE_INITIALIZE_FORK_SAFETY=YES"  # on macOS
MORE_TIME = 3  # on each retry

_launches = itertools.count()  # a workflow may use this one as a module several times


class Launch:
    """Jobs read `frozen`, a copy of the config as it was at the start, so that no later edit reaches them.

    A cluster's node reads the Snakefile again for each job. It plans nothing, since the job's inputs are there.
    """

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self._workflow, self._is_main = workflow, workflow.is_main_process
        frozen_key, settings = f"drcate_config_{next(_launches)}", workflow.config_settings
        with _ending_on_a_mistake():
            if not self._is_main:
                self.frozen = Path(settings.config[frozen_key])
                self.study = Study.from_resolved(self.frozen)
                return
            layers, is_alone = _layers(workflow, config)
            retry = [layer.values.pop(RETRY) for layer in layers if RETRY in layer.values]
            self._retries_failed = bool(retry) and _is_true(retry[-1])
            self.study = study_from(layers)
            self.frozen = Path(".snakemake", "drcate", f"{self.study.config.study}-{digest(self._config)}.json")
            write_text(self.frozen, self._config)
            _say(*about_config(self.study, layers))
        if is_alone:  # Snakemake itself would read these files again on a node, perhaps in the middle of an edit
            settings.configfiles, settings.config_args = [], []
        settings.config_args = [*settings.config_args, f"{frozen_key}={self.frozen}"]
        self.progress = Progress(self.study.results, self._work)
        if workflow.output_settings.dryrun:
            atexit.register(self._announce_work)  # below the list of jobs, where it will be seen

    def start(self) -> None:
        """Says how much there is to do, and then how far the run is, unless Snakemake was asked for more or nothing."""
        self._announce_work()
        asked = self._workflow.output_settings
        if not (asked.verbose or asked.printshellcmds or "all" in map(str, asked.quiet or ())):
            self.progress.start()

    def command(self, job: str) -> Callable[[Any, Any], str]:
        """Returns a rule's parameter. Since it takes `output`, Snakemake does not rerun a job when it changes."""
        python = f"{KEEP_FREED_MEMORY} {ALLOW_FORK} {shlex.quote(sys.executable)} -P"
        return lambda wildcards, output: f"{python} -m drcate.study.running.jobs {job} {self.frozen}"

    def fits(self, checkpoint: Any, of: str = "study") -> dict[str, Callable[[Any], list[Path]]]:
        """Returns the inputs of a rule that reads fits: of the study, a figure, a table or the claims."""

        def decision(wildcards: Any) -> list[Path]:
            if name := self._rounds.checkpoint(self._cells(of, wildcards), lambda name: self._mark(name).exists()):
                checkpoint.get(round=name)  # which raises, and Snakemake asks again when it has been passed
            return []

        def files(wildcards: Any) -> list[Path]:
            return self._rounds.files(self._cells(of, wildcards))

        return {"decision": self.planned(decision), "fits": self.planned(files)}

    def planned(self, inputs: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """Returns the input function as it must be run: only by the main process, and with plain messages."""
        if not self._is_main:
            return lambda wildcards: []
        return lambda wildcards: _ending_on_a_mistake()(inputs)(wildcards)

    def fits_before(self, wildcards: Any) -> list[Path]:
        """Snakemake skips a missing step behind a result that exists, unless it has a newer input, as `frozen` is."""
        return [self.frozen, *self._rounds.files_before(wildcards.round)]

    def posteriors(self, wildcards: Any, ancient: Callable[[Path], Any]) -> list[Any]:
        """Returns a fit's files from Stan. A stored one that is newer than the fit has the same draws as before."""
        needs = self.job(ESTIMATES, wildcards).needs
        is_forced = any(STAN in str(target) for target in self._workflow.dag_settings.forcerun)
        return [ancient(path) if self._rounds.jobs[path].is_stored and not is_forced else path for path in needs]

    def job(self, kind: str, wildcards: Any) -> Job:
        if not self._is_main:
            return Job()
        folder, suffix = (f"logs/retry/{wildcards.attempt}", "done") if kind == "retry" else (kind, "parquet")
        scenario, n = wildcards.scenario, int(wildcards.n)
        path = cell_folder(self.study.results, folder, scenario, n) / f"{wildcards.part}.{suffix}"
        if path not in self._rounds.jobs:  # the user has named it
            self._rounds.files(cell for cell in self.study.cells if (cell.scenario, cell.n) == (scenario, n))
        if path not in self._rounds.jobs:
            raise DrcateError(f"{path} is no file of this config's fits. 'snakemake --summary' lists them.")
        return self._rounds.jobs[path]

    def resources(self, kind: str) -> dict[str, Callable[[Any, int], int]]:
        """Returns a fitting rule's memory and time limit, which grow with each retry."""
        return {
            "mem_mb": lambda wildcards, attempt: attempt * self.job(kind, wildcards).megabytes,
            "runtime": lambda wildcards, attempt: MORE_TIME ** (attempt - 1) * self.job(kind, wildcards).minutes,
        }

    def write_resolved(self, file: str) -> None:
        if Path(file).parent == self.study.results:  # and not for a part or a real analysis
            remove_leftovers(self.study)
        for outdated in Path(file).parent.glob("resolved-*.json"):
            outdated.unlink()
        write_text(Path(file), self._config)

    @functools.cached_property
    def resolved(self) -> Path:
        """The config beside the tables. Its name changes with all that decides them, so Snakemake then redoes them."""
        key = "" if self._workflow.remote_exec else tables_digest(self._config, self.study)
        return self.study.summary_folder / f"resolved-{key}.json"

    def nhanes_config(self, name: str) -> Path:
        """Returns a file like `resolved`, whose name changes only with what that analysis depends on."""
        _check_name("analysis", name, self.study.analyses)
        key = "" if self._workflow.remote_exec else analysis_digest(self.study.config, name)
        return self.study.results / "nhanes" / name / f"resolved-{key}.json"

    @functools.cached_property
    def style(self) -> str:
        """A digest of the code that draws and writes up, so that an edit to it redraws and fits nothing."""
        templates = [path.read_bytes() for path in sorted(TEMPLATES.iterdir())]
        return digest(templates, text_digest(map(module_of, ("figure", "table", "report", "ledger", "nhanes-figure"))))

    def nhanes_style(self, name: str) -> str:
        return digest(self.style, self.study.analyses[name].title, list(self.study.config.methods))

    @property
    def summary_files(self) -> list[Path]:
        names = [*(f"{name}.csv" for name in TABLES), "record.json", locations.FILE]
        return [self.study.summary_folder / name for name in names]

    @property
    def exhibits(self) -> list[Path]:
        return [*figure_files(self.study, self.study.figures), *table_files(self.study, self.study.tables)]

    @property
    def ledger(self) -> list[Path]:
        return ledger_files(self.study)

    @property
    def nhanes_figures(self) -> list[Path]:
        return figure_files(self.study, self.study.nhanes_figures)

    @functools.cached_property
    def _config(self) -> str:
        if not self._is_main:
            return self.frozen.read_text(encoding="utf-8")
        return self.study.config.model_dump_json(indent=2, exclude_none=True) + "\n"

    @functools.cached_property
    def _rounds(self) -> Rounds:
        """Snakemake knows its targets and its executor only once it has read the Snakefile."""
        workflow, asked = self._workflow, self._workflow.dag_settings
        for name in map(str, [*asked.forcerun, *asked.until, *asked.omit_from]):
            if "/" not in name and not Path(name).exists():  # Snakemake would take it for a file, and ignore it
                _check_name("rule", name, [rule.name for rule in workflow.rules])
        is_forced = bool(asked.forceall or asked.forcerun or asked.forcetargets)
        is_dry = workflow.executor_plugin is None or workflow.dryrun
        return Rounds(
            self.study, RunMode(workflow.non_local_exec and not is_dry, self._retries_failed, is_forced, is_dry)
        )

    def _cells(self, of: str, wildcards: Any) -> list[Cell]:
        study = self.study
        if of in ("study", "claims"):
            if study.is_part and of == "claims":
                raise DrcateError("A part of a study has no ledger. Run it without 'only'.")
            return study.cells if of == "study" else self._claimed_cells
        if study.is_part:
            raise DrcateError(
                f"A part of a study has no {of}s. Ask for this one without 'only': it fits what it shows."
            )
        exhibits, name = study.figures if of == "figure" else study.tables, wildcards[of]
        _check_name(of, name, exhibits)
        return study.cells_in(exhibits[name])

    @functools.cached_property
    def _claimed_cells(self) -> list[Cell]:
        return [cell for cell, _ in claimed_cells(self.study)]

    def _mark(self, checkpoint: str) -> Path:
        return self.study.results / "logs" / "rounds" / f"{checkpoint}.done"

    def _work(self) -> Work:
        """Returns the fitting jobs that Snakemake has set out to run."""
        dag, planned = self._workflow.dag, self._rounds.jobs
        made = {Path(job.output[0]): job for job in list(dag.needrun_jobs(exclude_finished=False)) if job.output}
        jobs = {path: planned[path] for path in made if path in planned}
        return Work(jobs, {path for path in jobs if dag.finished(made[path])}, bool(self._rounds.open_cells()))

    def _announce_work(self) -> None:
        if self._workflow.dag and self._workflow.dag.targetjobs and not _mistakes:
            _say(about_work(self.study, self._work().jobs.values(), self._rounds))


_mistakes: list[DrcateError] = []


@contextmanager
def _ending_on_a_mistake() -> Iterator[None]:
    """Ends the run with a line or two, where Snakemake would print a traceback."""
    try:
        yield
    except DrcateError as error:
        _mistakes.append(error)
        _say(f"Error: {error}")
        raise SystemExit(1) from None


def _layers(workflow: Any, config: dict[str, Any]) -> tuple[list[Layer], bool]:
    """Returns the config's files and overrides, and whether they are this workflow's alone."""
    if getattr(workflow.modifier.path_modifier, "prefix", None):
        raise DrcateError("A module's 'prefix' cannot move the results. Name their folder with 'study'.")
    settings, is_module = workflow.config_settings, workflow.modifier.base_snakefile is not None
    if config and (is_module or len(workflow.configfiles) > len(settings.configfiles)):
        source = as_typed(workflow.configfiles[-1]) if workflow.configfiles else Path("what the module was given")
        return layers_of(config, source), False
    beside_snakefile = Path(str(workflow.current_basedir), "config", "config.yaml")
    return layers_from(list(map(as_typed, settings.configfiles or [beside_snakefile])), settings.config), not is_module


def _check_name(kind: str, name: str, known: Any) -> None:
    if name not in known:
        raise DrcateError(f"The study has no {kind} '{name}'. {suggestion(name, known) if known else 'It has none.'}")


def _is_true(value: object) -> bool:
    if (word := str(value).lower()) not in ("true", "false", "1", "0", "yes", "no"):
        raise DrcateError(f"{RETRY} must be true or false, not '{value}'.")
    return word in ("true", "1", "yes")


def _say(*lines: str) -> None:
    print(printable("\n".join(lines)), file=sys.stderr, flush=True)
