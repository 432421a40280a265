"""Keeps a study running where the home folder cannot be written to, as on many clusters."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from drcate.core.paths import can_write


def use_writable_caches() -> None:
    """Moves caches that cannot be written. The default profile calls this, before Snakemake reads the Snakefile."""
    if can_write(user_cache_path("snakemake") / "snakemake"):
        return
    chosen = os.environ.get("DRCATE_CACHE")
    folder = Path(chosen if chosen and can_write(Path(chosen)) else ".snakemake/cache").resolve()
    os.environ["XDG_CACHE_HOME"] = str(folder)  # the jobs inherit it, and drcate's own cache follows it
    os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
