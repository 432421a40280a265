"""Keeps a study running where the home folder cannot be written to, as on many clusters."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from drcate.core.paths import can_write


def use_writable_caches() -> None:
    """Snakemake needs its cache before it reads the Snakefile, so the default profile calls this."""
    if can_write(user_cache_path("snakemake") / "snakemake"):
        return
    own = os.environ.get("DRCATE_CACHE")
    folder = Path(own if own and can_write(Path(own)) else ".snakemake/cache").resolve()
    os.environ["XDG_CACHE_HOME"] = str(folder)  # the jobs inherit it, and drcate's own cache follows it
    os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
