"""Where the package's own files and its cache live."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from drcate.core.errors import DrcateError

PACKAGE = Path(__file__).parents[1]

# A wheel carries stan/, config/ and the workflow inside the package; a checkout has them at its root.
BUNDLED = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[1]


def cache_folder() -> Path:
    return Path(os.environ.get("DRCATE_CACHE") or user_cache_path("drcate"))


def nearest_existing(path: Path) -> Path:
    # Path.exists raises an error where a parent cannot be searched.
    return next(place for place in (path, *path.resolve().parents) if os.path.exists(place))  # noqa: PTH110


def can_write(folder: Path) -> bool:
    """Returns whether this folder can be made, or written to if it exists."""
    return nearest_existing(folder).is_dir() and os.access(nearest_existing(folder), os.W_OK)


def writable_cache(name: str) -> Path:
    """Returns a folder of the cache, for work that cannot go on without one."""
    folder = cache_folder() / name
    if not can_write(folder):
        raise DrcateError(f"The cache {folder} cannot be written to. Set DRCATE_CACHE to a folder that can.")
    return folder
