"""Errors that name the file, and say when it is damaged."""

import contextlib
import warnings
from collections.abc import Iterator

from drcate.core.errors import DrcateError


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before an error."""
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
