"""The file itself: an uncompressed zip of fit.json and one .npy file for each array. Nothing in it is pickled."""

import json
import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.estimator.saving import upgrades
from drcate.estimator.saving.frames import ARRAY_KINDS
from drcate.estimator.saving.schema import FORMAT, FORMAT_VERSION, Saved, require
from drcate.output.files import atomically, check_replaceable

MANIFEST = "fit.json"
SIGNATURE = rb'PK.{28}fit\.json|\{\s*"format": "drcate policy'  # the start of a saved fit or a saved policy
BYTES_AT_ONCE = 1 << 24


class NewerFormatError(DrcateError):
    pass


def write_archive(path: Path, saved: Saved) -> None:
    check_replaceable(path, SIGNATURE)
    with atomically(path, private=True) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(as_json(saved.manifest), allow_nan=False))
        for name, array in saved.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                npy.write_array(file, array, version=(1, 0), allow_pickle=False)


def read_archive(path: Path) -> Saved:
    """Returns the fit in today's format. It takes no more memory than a small multiple of the file's size."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        require(all(member.compress_type == zipfile.ZIP_STORED for member in members), "it is compressed")
        require(sum(member.file_size for member in members) <= path.stat().st_size, "its parts are larger than it is")
        manifest = json.loads(archive.read(MANIFEST))
        require(manifest["format"] == FORMAT, "it has another format")
        if (version := manifest["format_version"]) > FORMAT_VERSION:
            raise NewerFormatError(
                f"{path} has format {version}, and this drcate reads up to {FORMAT_VERSION}. Upgrade drcate."
            )
        if version == 1:
            saved = upgrades.from_format_1(manifest, _arrays_of_format_1(archive, manifest["arrays"]))
        else:
            named = {member.filename.removesuffix(".npy"): member for member in members if member.filename != MANIFEST}
            saved = Saved(manifest, {name: _read_npy(archive, member) for name, member in named.items()})
    return upgrades.from_format_2(saved) if version in (1, 2) else saved


def _read_npy(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as file:
        require(npy.read_magic(file) == (1, 0), f"{member.filename} is no array")
        shape, is_by_column, dtype = npy.read_array_header_1_0(file)
        array = _read_array(file, member.file_size, dtype, shape[::-1] if is_by_column else shape)
        _require_end(file)
    return array.T if is_by_column else array


def _arrays_of_format_1(archive: zipfile.ZipFile, layout: list[Any]) -> list[Array]:
    member = archive.getinfo("arrays.bin")
    with archive.open(member) as file:
        arrays = [_read_array(file, member.file_size, np.dtype(dtype), tuple(shape)) for dtype, shape in layout]
        _require_end(file)
    return arrays


def _read_array(file: IO[bytes], size: int, dtype: np.dtype, shape: tuple[int, ...]) -> Array:
    """`size` is that of the whole `file`. The shape is checked against it before any memory is taken."""
    require(dtype.kind in ARRAY_KINDS, "an array holds no numbers")
    require(all(type(length) is int and 0 <= length <= 2**31 for length in shape), "an array has an impossible shape")
    count = math.prod(shape) * dtype.itemsize
    require(count <= size - file.tell(), "an array is cut short")
    content = np.empty(count, np.uint8)
    for start in range(0, count, BYTES_AT_ONCE):
        piece = content[start : start + BYTES_AT_ONCE]
        read = file.read(len(piece))
        require(len(read) == len(piece), "an array is cut short")
        piece[:] = np.frombuffer(read, np.uint8)
    return content.view(dtype).reshape(shape)


def _require_end(file: IO[bytes]) -> None:
    require(not file.read(1), "it has bytes left over")  # reading to the end also checks the CRC


def as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_json, value))
    if isinstance(value, np.generic):
        value = value.item()
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value
