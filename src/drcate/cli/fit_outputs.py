"""The files that `drcate fit` writes. Those that tell of single rows are for their owner alone."""

import json
import math
from pathlib import Path
from typing import Any

from drcate.cli.analysis import FitAnalysis
from drcate.cli.fit_report import Origin, write_report
from drcate.cli.fit_tables import DIGITS, TABLES, policy_table
from drcate.cli.results_folder import SAVED_FIT, SAVED_POLICY, SUMMARY, earlier_files
from drcate.core.arrays import Array
from drcate.output.files import atomic_folder, content_digest, write_text
from drcate.output.spreadsheets import write_csv

FORMAT_VERSION = 1
PUBLIC_TABLES = ("importance", "curve", "survival")


def write_outputs(analysis: FitAnalysis, out: Path, origin: Origin, positions: Array, asked: dict[str, Any]) -> None:
    """Replaces any earlier results in `out`. `positions` are those of the fitted rows in the file.

    The summary keeps the options in `asked`, some of which `drcate predict` follows.
    """
    with atomic_folder(out, lambda: earlier_files(out), SUMMARY) as folder:
        analysis.result.save(folder / SAVED_FIT)
        if policy := analysis.answers.policy:
            policy.save(folder / SAVED_POLICY)
            write_csv(folder / "policy.csv", policy_table(policy, positions), DIGITS, private=True)
        further = dict(asked)
        for comparison, part in analysis.parts:
            _write_tables_and_report(folder / comparison.folder, part, origin, positions)
            _write_summary(folder / comparison.folder, part, origin, {})
            further |= {"control": comparison.effect.arms.labels[0]} if comparison.labels else {}
        _write_tables_and_report(folder, analysis, origin, positions)
        written = sorted(path for path in folder.rglob("*") if path.is_file())
        digests = {path.relative_to(folder).as_posix(): content_digest(path) for path in written}
        _write_summary(folder, analysis, origin, further | {"files": sorted([*digests, SUMMARY]), "digests": digests})


def _write_tables_and_report(folder: Path, analysis: FitAnalysis, origin: Origin, positions: Array) -> None:
    tables = {}
    for name in analysis.result.fitted_.tables:
        if (table := TABLES[name](analysis.result, positions)) is not None:
            write_csv(folder / f"{name}.csv", table, DIGITS, private=name not in PUBLIC_TABLES)
            tables[name] = table
    write_report(folder, analysis, tables, origin)


def _write_summary(folder: Path, analysis: FitAnalysis, origin: Origin, further: dict[str, Any]) -> None:
    """It is private, since a warning may quote a row's value, and a group may be one row."""
    values = {"format_version": FORMAT_VERSION, **origin._asdict(), "rows_dropped": analysis.result.data_.dropped_rows}
    values |= analysis.result.summary().to_dict()
    for name, answer in analysis.answers.by_name.items():
        values[name] = answer.section.table.reset_index(allow_duplicates=True).to_dict("records")
    text = json.dumps(_without_nan(values | {"lacking": analysis.lacking} | further), indent=2, ensure_ascii=False)
    write_text(folder / SUMMARY, text + "\n", private=True)


def _without_nan(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
