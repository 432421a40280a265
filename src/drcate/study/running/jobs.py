"""What the rules run: `python -m drcate.study.running.jobs JOB FROZEN_CONFIG [ARGUMENT ...]`.

Details go to standard output, which the rules send to a log. What the user must see goes to standard error.
"""

import sys
from importlib import import_module
from pathlib import Path

from drcate.core.errors import DrcateError
from drcate.core.startup import collect_garbage_as_usual, collect_garbage_rarely
from drcate.study.storage.file_names import Part

# Each takes the study, then the arguments. They are named here so that a job imports only its own.
JOBS = {
    "summarise": "drcate.study.scoring.summary_tables:summarise",
    "figure": "drcate.study.reports.study_figures:draw_figure",
    "table": "drcate.study.reports.tables:write_table",
    "report": "drcate.study.reports.report:write_report",
    "ledger": "drcate.study.claims.ledger:judge_study",
    "check": "drcate.study.running.final_check:check_results",
    "nhanes-files": "drcate.study.nhanes.samples:get_files",
    "nhanes-analysis": "drcate.study.nhanes.analysis:run_analysis",
    "nhanes-figure": "drcate.study.nhanes.panels:draw_figure",
}


def run(job: str, frozen: str, *arguments: str) -> None:
    from drcate.study.grid.study import Study
    from drcate.study.running.outdated import figure_files, ledger_files, note_written, table_files

    study = Study.from_resolved(Path(frozen))
    if job in ("stan", "fit", "retry"):
        from drcate.study.running import replicates
        from drcate.study.running.progress import reporting

        scenario, n, name = arguments
        part = Part.parse(name)
        assert part, "the rules' wildcards match only parts"
        run_job = {"stan": replicates.run_stan_job, "fit": replicates.run_fit_job, "retry": replicates.run_retry_job}
        collect_garbage_as_usual()
        with reporting(study.results, f"{scenario}/n{n}/{part}") as report:
            run_job[job](study.results, study.cell(scenario, int(n)), part, report)
    else:
        module, function = JOBS[job].split(":")
        getattr(import_module(module), function)(study, *arguments)
        figures = {"figure": arguments, "nhanes-figure": (f"nhanes/{'_'.join(arguments)}",)}.get(job, ())
        tables = table_files(study, arguments if job == "table" else ())
        note_written(study, ledger_files(study) if job == "ledger" else [*figure_files(study, figures), *tables])


if __name__ == "__main__":
    collect_garbage_rarely()  # before the slow imports
    try:
        run(*sys.argv[1:])
    except DrcateError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
