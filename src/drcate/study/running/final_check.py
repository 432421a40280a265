"""The last word of a run: where the results are, and what went wrong in them."""

import shlex

import pandas as pd

from drcate.core.errors import DrcateError, listing
from drcate.study.grid.study import Study
from drcate.study.reports.excerpts import all_cautions, measure_table, shows_ses, warnings_by_method, with_pooled_ratio
from drcate.study.running.progress import say
from drcate.study.storage.reading_back import main_rows, read_study_table

MOST_ROWS = 40


def check_results(study: Study) -> None:
    folder = study.summary_folder
    summary, failures, diagnostics = (read_study_table(folder, name) for name in ("summary", "failures", "diagnostics"))
    say(_main_table(study, summary))
    for caution in all_cautions(study, folder):
        say(f"Warning: {caution}")
    for row in warnings_by_method(read_study_table(folder, "warnings"), summary).itertuples():
        say(f"Warning: {row.method} warned in {row.warned} of its {row.fits} fits, most often: {row.most_often}")
    if poor := diagnostics["poorly_mixed"].sum():
        say(
            f"Warning: {poor} of {diagnostics['fits'].sum()} sampler runs had a high R-hat, a low effective sample "
            f"size or divergences. See {folder / 'diagnostics.csv'}; more draws or thinning will help."
        )
    if len(failures):
        say(f"Warning: {len(failures)} fits failed; see {folder / 'failures.csv'}. To rerun the first:")
        say(f"  {_rerun_command(study, failures.iloc[0])}")
        say(
            "Failures are stored. If you have mended a cause outside the config and its code, such as a missing "
            "package, run 'drcate study' with --retry-failed, or snakemake with --config retry_failed=true."
        )
    figures = "A part of a study has no figures" if study.is_part else f"The figures are in {study.figure_folder}"
    say(f"{figures}, and the report is {folder / 'report.html'}.")
    lost = main_rows(summary).query("failures == replicates")
    if len(lost):
        cells = (f"{row.method} in {row.scenario} at n = {row.n}" for row in lost.itertuples())
        reason = failures.merge(lost[["scenario", "n", "method"]])["error"].iloc[0]
        raise DrcateError(f"Every replicate failed for {listing(cells)}. The first reason is: {reason}")


def _main_table(study: Study, summary: pd.DataFrame) -> str:
    rows = main_rows(summary)
    if len(rows) <= MOST_ROWS:
        measures = with_pooled_ratio(["rmse", "se_ratio", "coverage"], rows)
        if (rows["rmse"].isna() & rows["ate_rmse"].notna()).any():
            measures += ["ate_bias", "ate_rmse", "ate_coverage"]
        elif not any(cell.has_points for cell in study.cells):
            measures = ["ate_bias", "ate_rmse", "ate_se_ratio", "ate_coverage"]
        table = measure_table(rows, [*measures, *study.config.measures])
        heading = "Monte Carlo SEs are in brackets." * shows_ses(table)
        table.insert(0, "Scenario", rows["scenario"])
    else:
        heading = "Each method over its cells; summary.csv has them all."
        entries = rows["scenario"].map({cell.scenario: cell.entry for cell in study.cells}).rename("Scenario")
        spans = {"Cells": ("n", "size"), "Failed": ("failures", "sum"), "Mean RMSE": ("rmse", "mean")}
        spans |= {"Mean coverage": ("coverage", "mean"), "Least coverage": ("coverage", "min")}
        table = rows.groupby([entries, rows["method"].rename("Method")]).agg(**spans).reset_index()
        table = table.dropna(axis="columns", how="all")
    return f"\n{table.to_string(index=False, na_rep='', float_format='{:.3f}'.format)}\n{heading}\n"


def _rerun_command(study: Study, failure: pd.Series) -> str:
    options = [f"--{name} {shlex.quote(str(failure[name]))}" for name in ("scenario", "n", "method", "replicate")]
    return " ".join(["drcate replicate", str(study.summary_folder), *options])
