"""Labels of an axis that stay apart, however large its numbers."""

from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter

LONG = 10_000
UNITS = {1e12: "tn", 1e9: "bn", 1e6: "M", 1e3: "k"}


def shorten_numbers(axis: Axis) -> None:
    """Writes ticks as 20k or 1.5M. An axis of small numbers, or of a narrow range of large ones, stays as it is."""
    low, high = axis.get_view_interval()
    largest = max(abs(low), abs(high))
    if largest < LONG or largest > 1000 * max(UNITS) or high - low < largest / 100:
        return
    size = next(size for size in UNITS if size <= largest)

    def shown(value: float, _: object) -> str:
        return f"{value / size:g}{UNITS[size]}".replace("-", "\N{MINUS SIGN}") if value else "0"

    axis.set_major_formatter(FuncFormatter(shown))
