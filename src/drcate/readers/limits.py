"""How large a table may be."""

from drcate.core.errors import DrcateError

MOST_BYTES = 1_000_000_000
MOST_CELLS = 100_000_000
MOST_COLUMNS = 50_000

_REMEDY = "Save only the rows and columns that you need, or pass arrays to BayesianDRLearner."


def check_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise DrcateError(f"It holds {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:,.0f} MB. {_REMEDY}")


def check_shape(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise DrcateError(f"It is past the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells. {_REMEDY}")


def check_unpacked(size: int) -> None:
    if size > MOST_BYTES:
        raise DrcateError(f"It is too large once unpacked: the limit is {MOST_BYTES / 1e6:,.0f} MB. {_REMEDY}")
