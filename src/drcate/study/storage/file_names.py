"""Which replicates are on disk. File names say so: `0-50.key1+key2.parquet` has replicates 0 to 49 of each key."""

import re
from pathlib import Path
from typing import NamedTuple

from drcate.core.errors import DrcateError

ESTIMATES, STAN = "estimates", "stan"
LOCATIONS_FILE = "locations.parquet"
PART_PATTERN = r"(\d+)-(\d+)\.([0-9a-f+]+)"


class Part(NamedTuple):
    start: int
    stop: int
    keys: tuple[str, ...]

    @classmethod
    def parse(cls, name: str) -> "Part | None":
        match = re.fullmatch(PART_PATTERN, name)
        return match and cls(int(match[1]), int(match[2]), tuple(match[3].split("+")))

    def __str__(self) -> str:
        return f"{self.start}-{self.stop}.{'+'.join(self.keys)}"

    @property
    def replicates(self) -> range:
        return range(self.start, self.stop)

    def overlaps(self, replicates: range) -> bool:
        return self.start < replicates.stop and replicates.start < self.stop

    def file_in(self, folder: Path) -> Path:
        return folder / f"{self}.parquet"


def cell_folder(results: Path, kind: str, scenario: str, n: int) -> Path:
    return results / kind / scenario / f"n{n}"


def stored_parts(folder: Path, keys: set[str]) -> list[Part]:
    """Returns the parts that hold any of these keys."""
    parts = (Part.parse(path.stem) for path in folder.glob("*.parquet"))
    return sorted(part for part in parts if part and keys.intersection(part.keys))


def check_not_cut_short(path: Path) -> None:
    with path.open("rb") as file:
        file.seek(max(4, path.stat().st_size - 4))
        if file.read() != b"PAR1":
            raise damaged(path, "it is cut short")


def damaged(path: Path, reason: object) -> DrcateError:
    return DrcateError(f"{path} is damaged ({reason}). Delete it and run the command again; only it will be redone.")
