"""The last word of a run: where the results are, and what went wrong in them."""

import shlex
import sys

import pandas as pd

from drcate.core.errors import DrcateError, listing
from drcate.study.grid.design import Study
from drcate.study.storage.reading_back import read_study_table


def check_results(study: Study) -> None:
    summary, failures, diagnostics = (
        read_study_table(study.results, name) for name in ("summary", "failures", "diagnostics")
    )
    if poor := diagnostics["poorly_mixed"].sum():
        _say(
            f"Warning: {poor} of {diagnostics['fits'].sum()} sampler runs had a high R-hat, a low effective sample "
            f"size or divergences. See {study.results / 'diagnostics.csv'}; more draws or thinning will help."
        )
    if len(failures):
        _say(f"Warning: {len(failures)} fits failed; see {study.results / 'failures.csv'}. To rerun the first:")
        _say(f"  {_rerun_command(study, failures.iloc[0])}")
    _say(f"The figures are in {study.figure_folder}, and the report is {study.results / 'report.html'}.")
    lost = summary[(summary["failures"] == summary["replicates"]) & (summary["locations"] == "random")]
    if len(lost):
        cells = (f"{row.method} in {row.scenario} at n = {row.n}" for row in lost.itertuples())
        reason = failures.merge(lost[["scenario", "n", "method"]])["error"].iloc[0]
        raise DrcateError(f"Every replicate failed for {listing(cells)}. The first reason is: {reason}")


def _rerun_command(study: Study, failure: pd.Series) -> str:
    options = [f"--{name} {shlex.quote(str(failure[name]))}" for name in ("scenario", "n", "method", "replicate")]
    return " ".join(["drcate replicate", str(study.results), *options])


def _say(message: str) -> None:
    print(message, file=sys.stderr)
