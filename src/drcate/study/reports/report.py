"""A study's report.html and summary.tex."""

import io
import json
from typing import Any

import numpy as np
import pandas as pd

from drcate.figures.style import data_address
from drcate.output.files import write_text
from drcate.output.pages import write_page
from drcate.study.grid.design import Study
from drcate.study.reports.latex import latex_table
from drcate.study.reports.study_figures import caption
from drcate.study.reports.zip_plots import draw_zip_plots
from drcate.study.scoring.cost import cost_by_method
from drcate.study.storage.reading_back import read_study_table

MEASURES = {"rmse": "RMSE", "se_ratio": "SE ratio", "coverage": "Coverage", "abs_bias": "Absolute bias"}


def write_report(study: Study) -> None:
    summary, failures, diagnostics, cost, intervals = (
        read_study_table(study.results, name) for name in ("summary", "failures", "diagnostics", "cost", "intervals")
    )
    measures = {key: _measure_table(rows) for key, rows in summary.groupby(["scenario", "locations"], sort=False)}
    write_text(study.results / "summary.tex", latex_table(measures))
    write_page(
        study.results / "report.html",
        "study.html",
        title=f"Simulation study: {study.config.study}",
        config=study.config,
        scenarios=_scenarios(study),
        methods=_methods(study),
        figures=[
            (data_address((study.figure_folder / f"{name}.png").read_bytes(), "image/png"), caption(figure))
            for name, figure in study.figures.items()
        ],
        measures=measures,
        zip_plots={name: _zip_plots(rows) for name, rows in intervals.groupby("scenario", sort=False)},
        failed=len(failures),
        failures=_failure_table(failures),
        diagnostics=_diagnostics_table(diagnostics),
        cost=_cost_table(cost),
        record=json.loads((study.results / "record.json").read_bytes()),
    )


def _scenarios(study: Study) -> dict[str, dict[str, str]]:
    inherited = study.config.model_dump(include={"sample_sizes", "replicates", "locations"})
    return {
        name: _in_words(entry.model_dump(exclude_defaults=True) | {"basis": entry.basis}, inherited)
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


def _measure_table(rows: pd.DataFrame) -> pd.DataFrame:
    def with_error(value: float, mcse: float) -> str:
        digits = ".3f" if abs(value) < 100 else ".3g"
        return "" if np.isnan(value) else f"{value:{digits}}" + ("" if np.isnan(mcse) else f" ({mcse:{digits}})")

    counts = rows[["n", "method", "replicates", "failures"]].set_axis(["n", "Method", "Replicates", "Failed"], axis=1)
    return counts.assign(
        **{title: list(map(with_error, rows[name], rows[f"{name}_mcse"])) for name, title in MEASURES.items()}
    )


def _zip_plots(intervals: pd.DataFrame) -> str:
    buffer = io.BytesIO()
    draw_zip_plots(intervals).savefig(buffer, format="png", dpi=90)
    return data_address(buffer.getvalue(), "image/png")


def _failure_table(failures: pd.DataFrame) -> pd.DataFrame:
    by_cell = failures.groupby(["scenario", "n", "method"], as_index=False, sort=False)
    return by_cell.agg(
        failures=("error", "size"), first_replicate=("replicate", "first"), its_reason=("error", "first")
    )


def _diagnostics_table(diagnostics: pd.DataFrame) -> pd.DataFrame:
    totals = dict.fromkeys(("fits", "poorly_mixed", "divergences"), "sum")
    by_sampler = diagnostics.groupby(["method", "sampler"], as_index=False)
    return by_sampler.agg(totals | {"largest_r_hat": "max", "smallest_ess": "min"})


def _cost_table(cost: pd.DataFrame) -> pd.DataFrame:
    totals = cost_by_method(cost).sort_values("seconds", ascending=False).reset_index()
    seconds = totals.pop("seconds")
    return totals.assign(seconds_per_replicate=seconds / totals["replicates"], core_hours_alone=seconds / 3600)
