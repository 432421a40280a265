"""The files that `drcate fit` writes. Those that tell of single rows are for their owner alone."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.cli.analysis import WholeAnalysis
from drcate.cli.fit_report import Origin, write_overview, write_report
from drcate.cli.questions import Answers
from drcate.cli.results_folder import SAVED_FIT, SAVED_POLICY, SUMMARY, earlier_files
from drcate.cli.row_tables import DIGITS, arm_table, curve_table, policy_table, row_effects
from drcate.core.arrays import Array
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.effects import Effects
from drcate.estimator.from_data import AnyEffects
from drcate.output.files import atomic_folder, content_digest, write_text
from drcate.output.spreadsheets import write_csv

FORMAT_VERSION = 1
INFLUENTIAL_ROWS = 5


def write_outputs(analysis: WholeAnalysis, out: Path, origin: Origin, positions: Array) -> None:
    """Replaces any earlier results in `out`. `positions` are those of the fitted rows in the file."""
    fit, decided = analysis.fit, analysis.decided
    with atomic_folder(out, lambda: earlier_files(out), SUMMARY) as folder:
        fit.save(folder / SAVED_FIT)
        if decided.policy:
            decided.policy.save(folder / SAVED_POLICY)
            _write_rows(folder / "policy.csv", policy_table(decided.policy, positions))
        for comparison, answers in analysis.answered:
            effects, within = comparison.effects, folder / comparison.folder
            importance = _write_tables(within, effects, positions)
            write_report(within, effects, origin, answers, importance, None if comparison.folder else decided)
            if comparison.folder:
                _write_summary(within, effects, origin, answers, {"lacking": answers.lacking})
        further: dict[str, Any] = {"better": decided.better, "lacking": analysis.lacking}
        if isinstance(fit, Effects):
            ((_, answers),) = analysis.answered
        else:
            if isinstance(fit, ArmEffects):
                further["control"] = analysis.answered[0][0].labels["against"]
                _write_rows(folder / "arms.csv", arm_table(fit, positions))
            else:
                write_csv(folder / "curve.csv", curve_table(fit), DIGITS)
            write_overview(folder, analysis, origin)
            answers = decided
        written = sorted(path for path in folder.rglob("*") if path.is_file())
        digests = {path.relative_to(folder).as_posix(): content_digest(path) for path in written}
        _write_summary(
            folder, fit, origin, answers, further | {"files": sorted([*digests, SUMMARY]), "digests": digests}
        )


def _write_rows(path: Path, table: pd.DataFrame) -> None:
    write_csv(path, table, DIGITS, private=True)


def _write_tables(folder: Path, fit: Effects, positions: Array) -> pd.DataFrame:
    """Returns the table of importance, which the report shows too."""
    summary, effects = fit.summary(), row_effects(fit, positions)
    _write_rows(folder / "coefficients.csv", summary.coefficients.reset_index().assign(weighting=summary.weighting))
    if not fit.data_.has_dose:
        effects["propensity"] = fit.propensity()
    scores = np.where(fit.data_.used, fit.scores(), np.nan)
    _write_rows(folder / "effects.csv", effects.assign(weighting=summary.weighting, score=scores))
    _write_rows(folder / "influence.csv", fit.influence(INFLUENTIAL_ROWS).reset_index(names="row_in_file"))
    importance = pd.DataFrame() if fit.recipe_.basis.has_coefficients else fit.importance()
    if len(importance):
        write_csv(folder / "importance.csv", importance.reset_index(), DIGITS)
    return importance


def _write_summary(folder: Path, fit: AnyEffects, origin: Origin, answers: Answers, further: dict[str, Any]) -> None:
    """It is private, since a warning may quote a row's value, and a group may be one row."""
    values = {"format_version": FORMAT_VERSION, **origin._asdict(), "rows_dropped": fit.data_.dropped_rows}
    values |= fit.summary().to_dict()
    for name, answer in answers.by_name.items():
        values[name] = answer.table.reset_index(allow_duplicates=True).to_dict("records")
    text = json.dumps(_without_nan(values | further), indent=2, ensure_ascii=False)
    write_text(folder / SUMMARY, text + "\n", private=True)


def _without_nan(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
