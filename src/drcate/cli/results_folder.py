"""The names of the files that `drcate fit` writes, and which of those in a folder are its own."""

import json
import os
from pathlib import Path
from typing import Any

from drcate.core.defaults import CONTRAST_FOLDER, MOST_ARMS, SLOPE_FOLDER
from drcate.core.errors import DrcateError, listing
from drcate.core.paths import can_write, nearest_existing
from drcate.output.files import content_digest

SUMMARY, SAVED_FIT, SAVED_POLICY = "summary.json", "fit.drcate", "policy.json"
OF_EVERY_RELEASE = (SUMMARY, "coefficients.csv", "effects.csv", "importance.csv", "report.html")
OF_A_COMPARISON = (*OF_EVERY_RELEASE, "influence.csv", "survival.csv")
FOLDERS = (SLOPE_FOLDER, *(f"{CONTRAST_FOLDER}{k}" for k in range(1, MOST_ARMS)))
OUTPUTS = (
    *OF_A_COMPARISON,
    *(SAVED_FIT, SAVED_POLICY, "policy.csv", "arms.csv", "curve.csv"),
    *(f"{folder}/{name}" for folder in FOLDERS for name in OF_A_COMPARISON),
)


def check_folder(folder: Path, source: Path) -> None:
    """Refuses a folder before the fit, so that a long one is not wasted."""
    if source.resolve() in [(folder / name).resolve() for name in OUTPUTS]:
        raise DrcateError(f"The results would overwrite {source}. Choose another --out.")
    if not can_write(folder):
        raise DrcateError(f"{nearest_existing(folder)} is not a folder that can be written to. Choose another --out.")
    earlier_files(folder)


def earlier_files(folder: Path) -> list[str]:
    """Returns the files of an earlier fit, and refuses a folder in which a user's file has the name of a result."""
    summary = summary_in(folder)
    # Release 0.3 listed its files without their digests, and earlier ones listed nothing.
    listed, digests = (
        summary.get("files", (*OF_EVERY_RELEASE, SAVED_FIT)) if summary else (),
        summary.get("digests", {}),
    )

    def is_own(name: str) -> bool:
        path = folder / name
        is_readable = path.is_file() and not path.is_symlink() and os.access(path, os.R_OK)
        return name in listed and is_readable and (name not in digests or digests[name] == content_digest(path))

    present = [name for name in OUTPUTS if os.path.lexists(folder / name)]
    in_the_way = [name for name in FOLDERS if (folder / name).is_file()]
    if others := [name for name in present if not is_own(name)] + in_the_way:
        raise DrcateError(
            f"{folder} holds files that drcate did not write, or that have changed since, under the names of its "
            f"results: {listing(others)}. Move them, or choose another --out."
        )
    return present


def summary_in(folder: Path) -> dict[str, Any]:
    """Returns the folder's summary, which is empty unless `drcate fit` wrote it."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        is_sound = isinstance(summary.get("files", []), list) and isinstance(summary.get("digests", {}), dict)
    except (OSError, ValueError, AttributeError):
        return {}
    return summary if is_sound and {"format_version", "rows_dropped", "estimand"} <= summary.keys() else {}
