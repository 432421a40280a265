"""A study's report.html and summary.tex."""

import functools
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.figures.style import data_address
from drcate.output.files import write_text
from drcate.output.pages import write_page
from drcate.study.claims.ledger import HOW_TO_READ, check_heading, check_table, failures_in_words, judge_all, tally
from drcate.study.claims.results import Results, simulated_results
from drcate.study.grid.study import Study
from drcate.study.reports.design import design_of
from drcate.study.reports.excerpts import (
    all_cautions,
    measure_table,
    select,
    warnings_by_method,
    with_error,
    with_pooled_ratio,
)
from drcate.study.reports.layouts import draw_zip_plots
from drcate.study.reports.study_figures import caption
from drcate.study.reports.tables import PLACES, lay_out, summary_document, typeset
from drcate.study.scoring.summary_tables import cost_by_method
from drcate.study.storage.reading_back import read_study_table

MEASURES = ("rmse", "se_ratio", "coverage", "abs_bias")
AT_POINTS = ("interval_length", "pehe", "regret", "value_coverage")
OF_THE_AVERAGE = ("ate_bias", "ate_rmse", "ate_coverage", "ate_se_ratio")
BY_FACTOR = {
    "ate_coverage": "Averages covered",
    "largest_z": "Largest z",
    "coverage": "Rows covered",
    "poorly_covered": "Poorly covered",
    "band_coverage": "Band held",
    "value_coverage": "Policy's value covered",
    "error_in_sds": "Error",
    "se_over_oracle": "SE over the oracle's",
    "warned": "Warned",
}
MOST_PAIRED = 12  # methods. With more, each is compared with the first alone


def write_report(
    study: Study, folder: Path | None = None, figure_folder: Path | None = None, simulated: Results | None = None
) -> None:
    """Writes up the study's own results, or those that were joined from its published parts."""
    folder, figure_folder = folder or study.summary_folder, figure_folder or study.figure_folder
    read = functools.partial(read_study_table, folder)
    summary, failures = read("summary"), read("failures")
    blocks = _blocks(study, summary)
    chosen = {key: _measures_of(study, rows, key[1]) for key, rows in blocks.items()}
    tables = {key: [measure_table(rows, names) for names in chosen[key]] for key, rows in blocks.items()}
    write_text(folder / "summary.tex", summary_document({key: main for key, (main, *_) in tables.items()}))
    shown = {name for groups in chosen.values() for names in groups for name in names}
    for exhibit in (*study.figures.values(), *study.tables.values()):
        shown.update(select(study, exhibit, summary).measures, [getattr(exhibit, "against", "")])
    write_page(
        folder / "report.html",
        "study.html",
        title=f"Simulation study: {study.config.study}",
        design=design_of(study, summary, shown),
        figures=[
            (data_address((figure_folder / f"{name}.png").read_bytes(), "image/png"), caption(study, figure, summary))
            for name, figure in study.figures.items()
        ],
        tables=[typeset(table, lay_out(study, table, summary)) for table in study.tables.values()],
        claims=_claims(study, simulated) if study.has_ledger else None,
        measures={
            f"{scenario}, {PLACES[at]}": [main, *(table.drop(columns=["Replicates", "Failed"]) for table in further)]
            for (scenario, at), (main, *further) in tables.items()
        },
        factors=_factor_tables(read("factors")) if study.draws_designs else None,
        comparisons=_comparison_tables(study, read("comparisons")),
        level=f"{100 * study.config.level:g}%",
        cautions=all_cautions(study, folder),
        warnings=warnings_by_method(read("warnings"), summary),
        zip_plots={
            name: _zip_plots(rows, study.config.level)
            for name, rows in read("intervals").dropna(subset="lower").groupby("scenario", sort=False)
        },
        failed=len(failures),
        failures=_failure_table(failures),
        diagnostics=_diagnostics_table(read("diagnostics")),
        cost=_cost_table(read("cost")),
        record=json.loads((folder / "record.json").read_bytes()),
    )


def _blocks(study: Study, summary: pd.DataFrame) -> dict[tuple[str, str], pd.DataFrame]:
    """Returns the rows of each scenario at each kind of location that differs from the other."""
    benchmarks = [cell.scenario for cell in study.cells if not cell.locations]
    of_averages = [cell.scenario for cell in study.cells if not cell.has_points]
    distinct = summary[(summary["locations"] == "observed") | ~summary["scenario"].isin(benchmarks + of_averages)]
    distinct = distinct.assign(locations=distinct["locations"].mask(distinct["scenario"].isin(of_averages), "average"))
    return dict(list(distinct.groupby(["scenario", "locations"], sort=False)))


def _measures_of(study: Study, rows: pd.DataFrame, at: str) -> list[list[str]]:
    """Returns the measures of the block's main table, and of each further one that has any."""
    further = [["ate_bias", "interval_length"]] if at == "average" else [list(AT_POINTS), list(OF_THE_AVERAGE)]
    further[0] += study.config.measures
    main, *others = (
        [name for name in names if rows[name].notna().any()] for names in (with_pooled_ratio(MEASURES, rows), *further)
    )
    return list(filter(None, [main, *others])) or [[]]


def _claims(study: Study, simulated: Results | None) -> dict[str, Any]:
    """Returns the verdicts on the claims about the simulations, since the report does not wait for real analyses."""
    every_claim = study.config.claims
    claims = {name: claim for name, claim in every_claim.items() if all(check.scenarios for check in claim.checks)}
    verdicts = judge_all(claims, study, simulated_results(study) if simulated is None else simulated)
    return {
        "tally": tally(verdicts),
        "elsewhere": len(every_claim) - len(claims),
        "how_to_read": HOW_TO_READ,
        "verdicts": [
            {
                "says": verdict.claim.says,
                "verdict": verdict.evidence.verdict,
                "failures": failures_in_words(verdict.failures),
                "checks": [(check_heading(judged), check_table(judged)) for judged in verdict.checks],
            }
            for verdict in verdicts.values()
        ],
    }


def _factor_tables(factors: pd.DataFrame) -> dict[str, pd.DataFrame]:
    tables = {}
    for (scenario, method), rows in factors.groupby(["scenario", "method"], sort=False):
        table = rows[["factor", "level", "designs"]].rename(columns=str.capitalize)
        for name, title in BY_FACTOR.items():
            if rows[name].notna().any():
                errors = rows.get(f"{name}_mcse")
                table[title] = rows[name].round(2) if errors is None else list(map(with_error, rows[name], errors))
        tables[f"{method} in {scenario}"] = table
    return tables


def _differs_from_one(ratio: pd.Series, mcse: pd.Series) -> pd.Series:
    """The test is on the log scale, so that the order of the two methods does not matter."""
    is_extreme = ratio.isin([0, np.inf])  # one method has no error
    return is_extreme | (ratio * np.log(ratio.mask(is_extreme)).abs() > 1.96 * mcse)


def _comparison_tables(study: Study, comparisons: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Returns each scenario's pairs of methods, once each and in the config's order."""
    methods, tables = {cell.scenario: list(cell.keys) for cell in study.cells}, {}
    for scenario, rows in comparisons.groupby("scenario", sort=False):
        first, second = (rows[column].map(methods[scenario].index) for column in ("method", "versus"))
        is_shown = (first < second) & ((first == 0) | (len(methods[scenario]) <= MOST_PAIRED))
        rows = rows.assign(first=first, second=second)[is_shown & rows["replicates"].gt(0)]
        rows = rows.sort_values(["n", "first", "second"])
        table = rows[["n", "method", "versus", "replicates"]].set_axis(["n", "Method", "Against", "Replicates"], axis=1)
        for name, title in {"rmse_ratio": "RMSE ratio", "coverage_difference": "Coverage difference"}.items():
            if rows[name].notna().any():
                table[title] = list(map(with_error, rows[name], rows[f"{name}_mcse"]))
        is_clear = _differs_from_one(rows["rmse_ratio"], rows["rmse_ratio_mcse"])
        table["Lower RMSE"] = rows["method"].where(rows["rmse_difference"] < 0, rows["versus"]).where(is_clear, "a tie")
        if len(table):
            tables[scenario] = table
    return tables


def _zip_plots(intervals: pd.DataFrame, level: float) -> str:
    buffer = io.BytesIO()
    draw_zip_plots(intervals, level).savefig(buffer, format="png", dpi=90)
    return data_address(buffer.getvalue(), "image/png")


def _failure_table(failures: pd.DataFrame) -> pd.DataFrame:
    cells = failures.groupby(["scenario", "n", "method"], as_index=False, sort=False)
    return cells.agg(failures=("error", "size"), first_replicate=("replicate", "first"), its_reason=("error", "first"))


def _diagnostics_table(diagnostics: pd.DataFrame) -> pd.DataFrame:
    totals = dict.fromkeys(("fits", "poorly_mixed", "divergences"), "sum")
    by_sampler = diagnostics.groupby(["method", "sampler"], as_index=False)
    table = by_sampler.agg(totals | {"largest_r_hat": "max", "smallest_ess": "min"})
    return table if table["divergences"].any() else table.drop(columns="divergences")


def _cost_table(cost: pd.DataFrame) -> pd.DataFrame:
    totals = cost_by_method(cost).sort_values("seconds", ascending=False).reset_index()
    seconds = totals.pop("seconds")
    return totals.assign(seconds_per_replicate=seconds / totals["replicates"], core_hours_alone=seconds / 3600)
