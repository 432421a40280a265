"""A study's report.html and summary.tex."""

import io
import json
from typing import Any

import pandas as pd

from drcate.figures.style import data_address
from drcate.output.files import write_text
from drcate.output.pages import write_page
from drcate.study.grid.study import Study
from drcate.study.reports.digests import TITLES, all_cautions, measure_table, warnings_by_method
from drcate.study.reports.latex import PLACES, latex_table
from drcate.study.reports.study_figures import caption, is_factorial
from drcate.study.reports.zip_plots import draw_zip_plots
from drcate.study.scoring.cost import cost_by_method
from drcate.study.storage.reading_back import read_study_table

MEASURES = {name: TITLES[name] for name in ("rmse", "se_ratio", "coverage", "abs_bias")}
FURTHER_MEASURES = ("interval_length", "pehe", "ate_bias", "ate_rmse", "ate_coverage", "ate_se_ratio")
TABLES = ("summary", "failures", "warnings", "diagnostics", "cost", "intervals")


def write_report(study: Study) -> None:
    summary, failures, warnings, diagnostics, cost, intervals = (read_study_table(study.results, t) for t in TABLES)
    benchmarks = [cell.scenario for cell in study.cells if not cell.locations]
    of_averages = [cell.scenario for cell in study.cells if not cell.has_points]
    distinct = summary[(summary["locations"] == "observed") | ~summary["scenario"].isin(benchmarks + of_averages)]
    distinct = distinct.assign(locations=distinct["locations"].mask(distinct["scenario"].isin(of_averages), "average"))
    blocks = dict(list(distinct.groupby(["scenario", "locations"], sort=False)))
    measures = {key: measure_table(rows, MEASURES) for key, rows in blocks.items()}
    write_text(study.results / "summary.tex", latex_table(measures))
    write_page(
        study.results / "report.html",
        "study.html",
        title=f"Simulation study: {study.config.study}",
        config=study.config,
        scenarios=_scenarios(study),
        methods=_methods(study),
        figures=[
            (
                data_address((study.figure_folder / f"{name}.png").read_bytes(), "image/png"),
                caption(figure, is_factorial(study, figure)),
            )
            for name, figure in study.figures.items()
        ],
        measures=measures,
        places=PLACES,
        further={
            key: measure_table(rows, [*FURTHER_MEASURES, *study.config.measures]).drop(columns=["Replicates", "Failed"])
            for key, rows in blocks.items()
        },
        level=f"{100 * study.config.level:g}%",
        cautions=all_cautions(study, summary),
        warnings=warnings_by_method(warnings, summary),
        zip_plots={
            name: _zip_plots(rows, study.config.level)
            for name, rows in intervals.dropna(subset="lower").groupby("scenario", sort=False)
        },
        failed=len(failures),
        failures=_failure_table(failures),
        diagnostics=_diagnostics_table(diagnostics),
        cost=_cost_table(cost),
        record=json.loads((study.results / "record.json").read_bytes()),
    )


def _scenarios(study: Study) -> dict[str, dict[str, str]]:
    inherited = study.config.model_dump(include={"sample_sizes", "replicates", "locations"})
    return {
        name: _in_words(
            entry.model_dump(exclude_defaults=True) | {"basis": entry.basis}, {} if entry.benchmark else inherited
        )
        for name, entry in study.config.scenarios.items()
    }


def _methods(study: Study) -> dict[str, dict[str, str]]:
    methods = {method.name: method for cell in study.cells for method, _ in cell.wanted}
    described = {}
    for name, method in sorted(methods.items()):
        entry = study.config.methods.get(name)
        of_scenario = {"basis", "spline_df"} - set((entry and entry.model_extra) or ())
        settings = {key: value for key, value in method.used_settings().items() if key not in of_scenario}
        described[name] = _in_words({"what": method.description} | settings, {})
    return described


def _in_words(values: dict[str, Any], defaults: dict[str, Any]) -> dict[str, str]:
    def words(value: Any) -> str:
        if isinstance(value, dict):
            return "; ".join(f"{key} = {words(item)}" for key, item in value.items())
        return ", ".join(map(words, value)) if isinstance(value, list) else str(value)

    return {key: words(value) for key, value in (values | defaults | values).items()}


def _zip_plots(intervals: pd.DataFrame, level: float) -> str:
    buffer = io.BytesIO()
    draw_zip_plots(intervals, level).savefig(buffer, format="png", dpi=90)
    return data_address(buffer.getvalue(), "image/png")


def _failure_table(failures: pd.DataFrame) -> pd.DataFrame:
    by_cell = failures.groupby(["scenario", "n", "method"], as_index=False, sort=False)
    return by_cell.agg(
        failures=("error", "size"), first_replicate=("replicate", "first"), its_reason=("error", "first")
    )


def _diagnostics_table(diagnostics: pd.DataFrame) -> pd.DataFrame:
    totals = dict.fromkeys(("fits", "poorly_mixed", "divergences"), "sum")
    by_sampler = diagnostics.groupby(["method", "sampler"], as_index=False)
    table = by_sampler.agg(totals | {"largest_r_hat": "max", "smallest_ess": "min"})
    return table.assign(divergences=table["divergences"].astype(str).mask(table["divergences"] == 0, ""))


def _cost_table(cost: pd.DataFrame) -> pd.DataFrame:
    totals = cost_by_method(cost).sort_values("seconds", ascending=False).reset_index()
    seconds = totals.pop("seconds")
    return totals.assign(seconds_per_replicate=seconds / totals["replicates"], core_hours_alone=seconds / 3600)
