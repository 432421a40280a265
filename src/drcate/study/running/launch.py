"""What the Snakefile needs to know: the study, the fits behind each of its results, and how to run a job."""

import atexit
import functools
import itertools
import shlex
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drcate.core.errors import DrcateError, listing, suggestion
from drcate.output.files import write_text
from drcate.output.pages import TEMPLATES
from drcate.study.claims.rules import claimed_cells
from drcate.study.config.reading import COMMAND_LINE, Layer, as_typed, combine, layers_of, overruled
from drcate.study.grid.cells import Cell
from drcate.study.grid.fingerprint import digest, text_digest
from drcate.study.grid.generator_checks import cautions_about_data
from drcate.study.grid.study import Study
from drcate.study.running.jobs import JOBS
from drcate.study.running.loading import layers_from, study_from
from drcate.study.running.outdated import (
    analysis_config,
    figure_files,
    ledger_files,
    outdated_by_code,
    remove_leftovers,
    table_files,
    tables_digest,
)
from drcate.study.running.plan import Job, Rounds, RunMode
from drcate.study.running.progress import Progress, Work, say
from drcate.study.storage.file_names import ESTIMATES, LOCATIONS_FILE, STAN, cell_folder

TABLES = ("summary", "comparisons", "cost", "diagnostics", "failures", "index", "intervals", "warnings")
WRITING_UP = ("figure", "table", "report", "ledger", "nhanes-figure")
RETRY = "retry_failed"  # says how to run, so it is no part of the study
# glibc hands large arrays back to the system as they are freed, and faulting them in again is a tenth of a fit.
KEEP_FREED_MEMORY = "MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456"
ALLOW_FORK = "OBJC_DISABLE_INITIALIZE_FORK_SAFETY=YES"  # on macOS
MORE_TIME = 3  # on each retry

_launches = itertools.count()  # a workflow may use this one as a module several times


class Launch:
    """A launch is one run. Its jobs read `frozen`, a copy of the config at the start, which no later edit reaches.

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
            say(*about_config(self.study, layers))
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
        """Returns a round's inputs. Without the newer `frozen`, Snakemake would skip it behind an existing result."""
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
        """Returns the config beside the tables. Its name changes with all that decides them, so they are redone."""
        key = "" if self._workflow.remote_exec else tables_digest(self._config, self.study)
        return self.study.summary_folder / f"resolved-{key}.json"

    def nhanes_config(self, name: str) -> Path:
        _check_name("analysis", name, self.study.analyses)
        if self._workflow.remote_exec:
            return self.study.results / "nhanes" / name / "resolved-.json"
        return analysis_config(self.study, name)

    @functools.cached_property
    def style(self) -> str:
        """Returns a digest of the code that draws and writes up, so that an edit to it redraws and fits nothing."""
        templates = [path.read_bytes() for path in sorted(TEMPLATES.iterdir())]
        return digest(templates, text_digest(JOBS[job].partition(":")[0] for job in WRITING_UP))

    def nhanes_style(self, name: str) -> str:
        return digest(self.style, self.study.analyses[name].title, list(self.study.config.methods))

    @property
    def summary_files(self) -> list[Path]:
        tables = [*TABLES, *(["designs", "factors"] if self.study.draws_designs else [])]
        names = [*(f"{name}.csv" for name in tables), "record.json", LOCATIONS_FILE]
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
        """Returns the plan. It is made late, as Snakemake knows its targets only once it has read the Snakefile."""
        workflow, asked = self._workflow, self._workflow.dag_settings
        for name in map(str, [*asked.forcerun, *asked.until, *asked.omit_from]):
            if "/" not in name and not Path(name).exists():  # Snakemake would take it for a file, and ignore it
                _check_name("rule", name, [rule.name for rule in workflow.rules])
        is_forced = bool(asked.forceall or asked.forcerun or asked.forcetargets)
        is_dry = workflow.executor_plugin is None or workflow.dryrun
        on_cluster = workflow.non_local_exec and not is_dry
        return Rounds(self.study, RunMode(on_cluster, self._retries_failed, is_forced, is_dry))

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
            say(about_work(self.study, self._work().jobs.values(), self._rounds))


_mistakes: list[DrcateError] = []


@contextmanager
def _ending_on_a_mistake() -> Iterator[None]:
    """Ends the run with a line or two, where Snakemake would print a traceback."""
    try:
        yield
    except DrcateError as error:
        _mistakes.append(error)
        say(f"Error: {error}")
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


def about_config(study: Study, layers: list[Layer]) -> Iterator[str]:
    *extended, main = (layer.source for layer in layers if layer.source != COMMAND_LINE)
    yield f"The config is {main}" + (f", on top of {listing(extended[::-1])}." if extended else ".")
    if layers[-1].source == COMMAND_LINE:
        for key, scenarios in overruled(combine(layers[:-1]), layers[-1].values).items():
            yield f"Note: --config {key} also takes the place of the value in {listing(scenarios)}."
    for (section, name), exhibit in study.config.exhibits.items():
        for scenario in (scenario for scenario in exhibit.scenarios if scenario not in study.config.scenarios):
            yield f"Note: {section[:-1]} {name} leaves out '{scenario}', which is not a scenario of this study."
    if outdated := outdated_by_code(study):
        yield (
            f"The code or an input file has changed since the last run, so {outdated} of the stored results "
            "(each a method in a cell) will be fitted again. Nothing is deleted."
        )
    yield from (f"Warning: {caution}" for caution in cautions_about_data(study))


def about_work(study: Study, jobs: Collection[Job], rounds: Rounds) -> str:
    seconds = sum(job.seconds for job in jobs)
    line = f"Study {study.config.study}: {len(jobs)} fitting jobs left, about {seconds / 3600:.3g} core-hours."
    if any(job.is_pilot for job in jobs):
        line += " Some are short pilots of your own methods, whose times will size the jobs that follow."
    if undecided := [cell for cell in rounds.open_cells() if cell.precision]:
        most = (seconds + sum(map(rounds.most_seconds, undecided))) / 3600
        line += f" {len(undecided)} of its cells may then need more for their precision, up to {most:.3g} in all."
    return line
