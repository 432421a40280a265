"""The files that `drcate fit` writes."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.cli.fit_report import write_report
from drcate.cli.questions import Answers
from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.core.paths import can_write, nearest_existing
from drcate.estimator.effects import Effects
from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.readers.table import Table

FORMAT_VERSION = 1
SAVED_FIT = "fit.drcate"
OUTPUTS = ("summary.json", "coefficients.csv", "effects.csv", "importance.csv", "report.html", SAVED_FIT)
DIGITS = 10


def check_folder(folder: Path, source: Path) -> None:
    """Before the fit, so that a long one is not wasted."""
    if source.resolve() in [(folder / name).resolve() for name in OUTPUTS]:
        raise DrcateError(f"The results would overwrite {source}. Choose another --out.")
    if not can_write(folder):
        raise DrcateError(f"{nearest_existing(folder)} is not a folder that can be written to. Choose another --out.")


def with_remarks(fit: Effects, table: Table, warnings: list[str]) -> Effects:
    """With what was noticed in reading the table, and the `warnings` from the questions."""
    own = fit.summary()
    warnings = [*dict.fromkeys(table.warnings + own.warnings + warnings)]
    summary = replace(own, notes=[*table.notes, *own.notes], warnings=warnings)
    return Effects(replace(fit.data_, missing_codes=tuple(table.missing)), fit.fit_, summary, fit.recipe_)


def write_outputs(
    fit: Effects, folder: Path, source: str, positions: Array, rows_in_file: int, answers: Answers | None = None
) -> None:
    summary, answers = fit.summary(), answers or Answers()
    fit.save(folder / SAVED_FIT)
    values = {"format_version": FORMAT_VERSION, "rows_dropped": rows_in_file - len(positions)} | summary.to_dict()
    values |= {
        name: answer.table.reset_index(allow_duplicates=True).to_dict("records")
        for name, answer in answers.by_name.items()
    }
    write_text(folder / "summary.json", json.dumps(_without_nan(values), indent=2, ensure_ascii=False) + "\n")
    write_csv(
        folder / "coefficients.csv", summary.coefficients.reset_index().assign(weighting=summary.weighting), DIGITS
    )

    effects = row_effects(fit, positions).assign(propensity=fit.propensity(), weighting=summary.weighting)
    write_csv(folder / "effects.csv", effects.assign(score=np.where(fit.data_.used, fit.scores(), np.nan)), DIGITS)

    importance = pd.DataFrame() if fit.recipe_.basis.has_coefficients else fit.importance()
    if len(importance):
        write_csv(folder / "importance.csv", importance.reset_index(), DIGITS)
    else:
        (folder / "importance.csv").unlink(missing_ok=True)  # that of an earlier fit would pass for this one's
    write_report(folder / "report.html", fit, source, answers, importance)


def row_effects(fit: Effects, positions: Array, V: pd.DataFrame | None = None) -> pd.DataFrame:
    effects = pd.DataFrame({"row": positions, "effect": fit.effect(V), "stderr": fit.effect_stderr(V)})
    effects["lower"], effects["upper"] = fit.effect_interval(V)
    effects["band_lower"], effects["band_upper"] = fit.effect_interval(V, simultaneous=True)
    return effects


def _without_nan(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
