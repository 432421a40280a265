"""Tells a refit that follows from changed code from one that the config asks for."""

from pydantic import ValidationError

from drcate.core.errors import DrcateError
from drcate.study.grid.cells import Cell
from drcate.study.grid.fingerprint import code_digest, digest
from drcate.study.grid.study import Study
from drcate.study.running.jobs import module_of
from drcate.study.storage.file_names import ESTIMATES, cell_folder, stored_parts


def tables_digest(config: str, study: Study) -> str:
    """Of all that decides the study's tables. `config` is the text of its resolved config."""
    own = [study.digests.of(reference) for reference in study.config.measures.values()]
    return digest(config, [cell.keys for cell in study.cells], own, code_digest([module_of("summarise")]))


def outdated_by_code(study: Study) -> int:
    """How many methods, counted by cell, the last run asked for in the same way, but under other code."""
    lacking = {key for cell in study.cells for key in _keys_not_stored(study, cell)}
    resolved = next(study.summary_folder.glob("resolved-*.json"), None)
    if not (lacking and resolved):
        return 0
    try:
        last = Study.from_resolved(resolved)
        if resolved.stem == f"resolved-{tables_digest(resolved.read_text(encoding='utf-8'), last)}":
            return 0
        return len(lacking.intersection(key for cell in last.cells for key in cell.keys.values()))
    except (DrcateError, ValidationError):  # the last config no longer loads, so it has changed too
        return 0


def _keys_not_stored(study: Study, cell: Cell) -> set[str]:
    """Empty for a cell that has never been run."""
    folder, keys = cell_folder(study.results, ESTIMATES, cell.scenario, cell.n), set(cell.keys.values())
    stored = {key for part in stored_parts(folder, keys) for key in part.keys}
    return keys - stored if any(folder.glob("*.parquet")) else set()
