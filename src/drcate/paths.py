"""Where the package's own files and its cache live."""

import os
from pathlib import Path

from platformdirs import user_cache_path

PACKAGE = Path(__file__).parent

# A wheel carries stan/, config/ and the workflow inside the package; a checkout has them at its root.
BUNDLED = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]


def cache_folder() -> Path:
    return Path(os.environ.get("DRCATE_CACHE") or user_cache_path("drcate"))
