"""Gets the NHANES files, and joins them."""

from pathlib import Path

import pandas as pd
import pooch

from drcate.core.errors import DrcateError, listing
from drcate.core.paths import cache_folder, writable_cache
from drcate.readers.formats import read_transport

KEY = "SEQN"
RETRIES = 2


def locate_files(checksums: dict[str, str], url: str, folder: str | None) -> list[Path]:
    """The files in `folder`, or else in the cache, where any that are lacking are downloaded."""
    if folder is not None:
        return [_supplied(Path(folder), name, checksum) for name, checksum in checksums.items()]
    cached = all((cache_folder() / "nhanes" / name).is_file() for name in checksums)
    cache = cache_folder() / "nhanes" if cached else writable_cache("nhanes")
    store = pooch.create(cache, url.rstrip("/") + "/", registry=checksums, retry_if_failed=RETRIES)
    paths = []
    for name in checksums:
        try:
            paths.append(Path(store.fetch(name)))
        except (OSError, ValueError) as error:
            arrived = "does not match the known hash" in str(error)
            cause = "what arrived has another checksum, as an error page would" if arrived else type(error).__name__
            raise DrcateError(
                f"NHANES: {name} could not be downloaded from {url} ({cause}). The simulations do not need it. "
                f"To supply the files yourself, save {listing(checksums, most=50)} in a folder, and name it "
                "in the config as 'nhanes: {folder: PATH}'."
            ) from None
    return paths


def join_files(paths: list[Path], columns: set[str]) -> pd.DataFrame:
    """Everyone in any file. A column that is in several files comes from the first."""
    found: dict[str, pd.Series] = {}
    for path in paths:
        frame = read_transport(path).set_index(KEY)
        found = {name: frame[name] for name in frame if name in columns} | found | {path.name: frame.iloc[:, 0]}
    if absent := sorted(columns - found.keys()):
        raise DrcateError(f"NHANES: no file has {listing(absent)}. Check the names, or add the file that holds them.")
    return pd.DataFrame(found).sort_index()[sorted(columns)]


def _supplied(folder: Path, name: str, checksum: str) -> Path:
    path = next((path for path in folder.glob("*") if path.name.casefold() == name.casefold()), None)
    if path is None:
        raise DrcateError(f"NHANES: {folder} has no {name}. Save it there, or remove 'folder' to download it.")
    if pooch.file_hash(str(path)) != checksum:
        raise DrcateError(f"NHANES: {path} does not have the checksum in the config. Download it again.")
    return path
