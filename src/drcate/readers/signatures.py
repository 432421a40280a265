"""Tells a file's format from what it holds, and names the formats that are not read."""

import mmap
import re
import zipfile
from pathlib import Path

from drcate.core.errors import DrcateError
from drcate.readers.refusals import reading_as

SAVE_AS = "Save the table as CSV, Excel or Parquet."
START_BYTES = 1024

# Each pattern is matched at the start of the file.
READ = {
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "office": rb"\xd0\xcf\x11\xe0",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "parquet": rb"PAR1[\0-\x08\x15]",
    "arrow": rb"ARROW1\0|FEA1\0|\xff{4}..\0\0",
    "dta": rb"<stata_dta>|[f-s][\0-\x02]\x01\0",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE|.{440,480}SPSSPORT",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
NOT_READ = {
    "a PDF document": rb"%PDF-",
    "a PNG image": rb"\x89PNG",
    "a JPEG image": rb"\xff\xd8\xff",
    "a GIF image": rb"GIF8[79]a",
    "a TIFF image": rb"II\*\0|MM\0\*",
    "a BMP image": rb"BM.{4}\0{4}",
    "a WebP image": rb"RIFF.{4}WEBP",
    "a photograph, sound or video": rb"RIFF.{4}(WAVE|AVI )|\0\0..ftyp|ID3[\2-\4]|OggS\0",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.\0",
    "an Access database": rb".{4}Standard (Jet|ACE) DB",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 file": rb"\x89HDF",
    "a NetCDF file": rb"CDF[\1\2\5]",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\2-\5]|\([dl]p0\n|ccopy_reg\n",
    "an Avro file": rb"Obj\x01",
    "an ORC file": rb"ORC[\0-\x08\x11]|ORC\n[\0-\x08]",
    "a 7z archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar[\0 ]",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "an LZ4 archive": rb"\x04\x22\x4d\x18",
    "a SAS catalog of formats": rb"\0{12}\xc2\xea\x81\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*|LIB CONTROL ",
    "an SPSS file with a password": rb".{8}ENCRYPTEDSAV",
    "a workbook of Excel 4 or older": rb"\x09[\0\2\4][\4\6]\0",
    "a program": rb"\x7fELF|MZ\x90\0|\xcf\xfa\xed\xfe",
}
TEXT_NOT_READ = {
    "an RTF document": rb"\{\\rtf",
    "JSON": rb'\{\s*["}]|\[\s*[\[{\]]|\[\s*("[^"]*"|[-\d.]+)\s*,',
    "HTML": rb"(<\?xml[^>]*>\s*)?<(!doctype html|html|head|meta|body|table|div)[\s>]",
    "XML": rb"<\?xml|<(\w+)[^<>]*>\s*<\w",
    "a pointer of Git LFS, without its data": rb"version https://git-lfs",
}
SUFFIXES_NOT_READ = {
    ".dbf": "a dBase file",
    ".fst": "an fst file",
    ".jmp": "a JMP file",
    ".mat": "a MATLAB file",
    ".mtw": "a Minitab file",
    ".qs": "a qs file",
    ".sql": "an SQL script",
    ".yaml": "YAML",
    ".yml": "YAML",
}
ZIP_MEMBERS_NOT_READ = {
    "a Word document": r"word/document.*\.xml",
    "a PowerPoint file": r"ppt/presentation\.xml",
    "an OpenDocument file that is not a spreadsheet": r"META-INF/manifest\.xml",
    "an Apple Numbers or Pages file": r"Index/Document\.iwa",
    "a NumPy archive": r".*\.npy",
}
OFFICE_STREAMS_NOT_READ = {
    "a workbook with a password": "EncryptedPackage",
    "a Word document": "WordDocument",
    "a PowerPoint file": "PowerPoint Document",
}


def format_of(path: Path) -> str:
    """A key of READ other than "office", or "workbook", or "text"."""
    with path.open("rb") as file:
        start = file.read(START_BYTES)
    kind = _first_match(READ, start)
    if kind == "zip":
        return _zip_format(path)
    if kind == "office":
        return _office_format(path)
    if kind:
        return kind
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()  # in any Unicode encoding
    _refuse(_first_match(NOT_READ, start) or _first_match(TEXT_NOT_READ, text))
    _refuse(SUFFIXES_NOT_READ.get(path.suffix.lower()))
    return "text"


def _first_match(patterns: dict[str, bytes], start: bytes) -> str | None:
    return next((name for name, pattern in patterns.items() if re.match(pattern, start, re.DOTALL)), None)


def _refuse(name: str | None) -> None:
    if name:
        raise DrcateError(f"It is {name}, which drcate does not read. {SAVE_AS}")


def _zip_format(path: Path) -> str:
    with reading_as("a workbook or a zip archive"), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if "mimetype" in members:
            with archive.open("mimetype") as file:
                if b"opendocument.spreadsheet" in file.read(START_BYTES):
                    return "workbook"
    for name, pattern in ZIP_MEMBERS_NOT_READ.items():
        if any(re.fullmatch(pattern, member) for member in members):
            _refuse(name)
    return "workbook" if "[content_types].xml" in map(str.lower, members) else "zip"


def _office_format(path: Path) -> str:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for name, stream in OFFICE_STREAMS_NOT_READ.items():
            if content.find(stream.encode("utf-16-le")) >= 0 and content.find("Workbook\0".encode("utf-16-le")) < 0:
                _refuse(name)
    return "workbook"
