"""Refusing a file: one that is too large or damaged, with its name in the message."""

import contextlib
import warnings
from collections.abc import Iterator

from drcate.core.errors import DrcateError

MOST_BYTES = 1_000_000_000
MOST_CELLS = 100_000_000
MOST_COLUMNS = 50_000

_REMEDY = "Save only the rows and columns that you need, or pass arrays to BayesianDRLearner."


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Puts the file's name before an error."""
    try:
        yield
    except DrcateError as error:
        raise DrcateError(f"{source}: {error}") from None


@contextlib.contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file, and a panic in Rust is not even an Exception."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and such, not about values
            yield
    except (DrcateError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        reason = " ".join(str(error).split())[:100] or type(error).__name__
        raise DrcateError(f"It cannot be read as {kind} ({reason}). Export it again, or save it as CSV.") from None


def check_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise DrcateError(f"It holds {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:,.0f} MB. {_REMEDY}")


def check_shape(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise DrcateError(f"It is past the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells. {_REMEDY}")


def check_unpacked(size: int) -> None:
    if size > MOST_BYTES:
        raise DrcateError(f"It is too large once unpacked: the limit is {MOST_BYTES / 1e6:,.0f} MB. {_REMEDY}")
