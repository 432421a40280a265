"""The fits that release 0.2.0 saved in format 1: one of each kind."""

import json
import lzma
from pathlib import Path

FOLDER = Path(__file__).parent / "released" / "saved_1" / "kinds"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


def unpacked(kind, folder, source=FOLDER):
    path = folder / f"{kind}.drcate"
    path.write_bytes(lzma.decompress((source / f"{kind}.drcate.xz").read_bytes()))
    return path
