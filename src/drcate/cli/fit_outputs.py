"""The files that `drcate fit` writes."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.cli.analysis import CONTRAST_FOLDER, SLOPE_FOLDER, WholeAnalysis
from drcate.cli.fit_report import write_overview, write_report
from drcate.cli.questions import Answer, Answers
from drcate.cli.row_tables import DIGITS, SAVED_FIT, SAVED_POLICY, arm_table, curve_table, row_effects
from drcate.core.arrays import Array
from drcate.core.defaults import MOST_ARMS
from drcate.core.errors import DrcateError
from drcate.core.paths import can_write, nearest_existing
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.effects import Effects
from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv

FORMAT_VERSION = 1
OF_A_COMPARISON = ("summary.json", "coefficients.csv", "effects.csv", "importance.csv", "report.html")
FOLDERS = (SLOPE_FOLDER, *(f"{CONTRAST_FOLDER}{k}" for k in range(1, MOST_ARMS)))
OUTPUTS = (
    *OF_A_COMPARISON,
    *(SAVED_FIT, SAVED_POLICY, "policy.csv", "arms.csv", "curve.csv"),
    *(f"{folder}/{name}" for folder in FOLDERS for name in OF_A_COMPARISON),
)


def check_folder(folder: Path, source: Path) -> None:
    """Before the fit, so that a long one is not wasted."""
    if source.resolve() in [(folder / name).resolve() for name in OUTPUTS]:
        raise DrcateError(f"The results would overwrite {source}. Choose another --out.")
    if not can_write(folder):
        raise DrcateError(f"{nearest_existing(folder)} is not a folder that can be written to. Choose another --out.")


def write_outputs(analysis: WholeAnalysis, folder: Path, source: str, positions: Array, rows_in_file: int) -> None:
    fit, decided = analysis.fit, analysis.decided
    files = Files(folder, rows_in_file - len(positions))
    fit.save(files.path(SAVED_FIT))
    if decided.policy:
        decided.policy.save(files.path(SAVED_POLICY))
        files.table("policy.csv", pd.DataFrame({"row": positions, "arm": decided.policy.predict()}))
    for own, answers in analysis.answered:
        importance = _write_tables(own.effects, answers, positions, files, own.folder)
        of_policy = None if own.folder else decided
        write_report(files.path("report.html", own.folder), own.effects, source, answers, importance, of_policy)
    if not isinstance(fit, Effects):
        fields = fit.summary().to_dict()
        if isinstance(fit, ArmEffects):
            fields["control"] = analysis.answered[0][0].labels["against"]
            files.table("arms.csv", arm_table(fit, positions))
        else:
            files.table("curve.csv", curve_table(fit))
        files.summary("", fields, decided.by_name)
        write_overview(files.path("report.html"), analysis, source)
    files.remove_earlier()


class Files:
    """Keeps a list of what is written, since a file of an earlier fit would pass for this one's."""

    def __init__(self, folder: Path, rows_dropped: int) -> None:
        self._folder, self._rows_dropped = folder, rows_dropped
        self._earlier, self._written = self._of_earlier_fit(), set[str]()

    def path(self, name: str, within: str = "") -> Path:
        self._written.add(Path(within, name).as_posix())
        return self._folder / within / name

    def table(self, name: str, frame: pd.DataFrame, within: str = "") -> None:
        write_csv(self.path(name, within), frame, DIGITS)

    def summary(self, within: str, fields: dict[str, Any], answers: dict[str, Answer]) -> None:
        values = {"format_version": FORMAT_VERSION, "rows_dropped": self._rows_dropped} | fields
        values |= {
            name: own.table.reset_index(allow_duplicates=True).to_dict("records") for name, own in answers.items()
        }
        text = json.dumps(_without_nan(values), indent=2, ensure_ascii=False)
        write_text(self.path("summary.json", within), text + "\n")

    def remove_earlier(self) -> None:
        for name in self._earlier - self._written:
            (self._folder / name).unlink(missing_ok=True)
            if "/" in name:
                with suppress(OSError):  # it still holds something
                    (self._folder / name).parent.rmdir()
        path = self._folder / "summary.json"
        values = json.loads(path.read_bytes()) | {"files": sorted(self._written)}
        write_text(path, json.dumps(values, indent=2, ensure_ascii=False) + "\n")

    def _of_earlier_fit(self) -> set[str]:
        """Only what that fit lists as its own. Those of earlier releases list nothing."""
        try:
            earlier = json.loads((self._folder / "summary.json").read_bytes())
            return set(OUTPUTS).intersection(earlier.get("files", OF_A_COMPARISON * ("rows_dropped" in earlier)))
        except (OSError, ValueError, AttributeError, TypeError):
            return set()


def _write_tables(fit: Effects, answers: Answers, positions: Array, files: Files, within: str) -> pd.DataFrame:
    """Gives the table of importance."""
    summary = fit.summary()
    files.summary(within, summary.to_dict(), answers.by_name)
    files.table("coefficients.csv", summary.coefficients.reset_index().assign(weighting=summary.weighting), within)
    effects = row_effects(fit, positions)
    if not fit.data_.has_dose:
        effects["propensity"] = fit.propensity()
    scores = np.where(fit.data_.used, fit.scores(), np.nan)
    files.table("effects.csv", effects.assign(weighting=summary.weighting, score=scores), within)
    importance = pd.DataFrame() if fit.recipe_.basis.has_coefficients else fit.importance()
    if len(importance):
        files.table("importance.csv", importance.reset_index(), within)
    return importance


def _without_nan(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
