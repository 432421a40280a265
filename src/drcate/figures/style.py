"""The look of every figure: its colours, its panels and its ticks, and how it is saved."""

import base64
import io
import math
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from drcate.output.files import atomically

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes do so in grey.
BLUE, SKY, GREEN, ORANGE, RED, PINK, BLACK = (
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#E69F00",
    "#D55E00",
    "#CC79A7",
    "#000000",
)
GREY, PURPLE, WINE, OLIVE, TEAL, BROWN = "#666666", "#5D3A9B", "#882255", "#999933", "#2A8C8C", "#7A4A1E"

_FAMILIES = {
    "DR-Linear": (SKY, "s"),
    "DR-BART": (BLUE, "o"),
    "DR": (WINE, "D"),
    "DR-Auto": (BROWN, "*"),
    "DR-Flex": (PURPLE, "H"),
    "BART": (GREEN, "^"),
    "BCF": (BLACK, "P"),
    "CF": (PINK, "v"),
    "DML-Linear": (ORANGE, "X"),
    "DML-RF": (RED, "d"),
    "DML-LASSO": (TEAL, "p"),
    "LinearDML": (OLIVE, "h"),
}
_SUFFIXES = {
    "": ("-", "full"),
    "-SS": ("--", "none"),
    ".boot": ("--", "none"),
    "-OW": ("-.", "left"),
    "-SS-OW": (":", "top"),
}
_SPARE_COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, PINK, BLACK, SKY, WINE, OLIVE, BROWN, GREY)
_SPARE_MARKERS = [*((marker, "full") for marker in "<>8x+"), *((marker, "none") for marker in "^v<>8hP")]

Style = dict[str, Any]
LONG = 10_000
UNITS = {1e12: "tn", 1e9: "bn", 1e6: "M", 1e3: "k"}


def method_styles(methods: Iterable[str]) -> dict[str, Style]:
    """Give all of a study's methods at once, so that its own ones look the same in each of its figures."""
    styles = {
        family + suffix: {"color": colour, "marker": marker, "linestyle": line, "fillstyle": fill}
        for family, (colour, marker) in _FAMILIES.items()
        for suffix, (line, fill) in _SUFFIXES.items()
    }
    names = set(methods)
    taken = {styles[name]["color"] for name in names & styles.keys()}
    colours = sorted(_SPARE_COLOURS, key=lambda colour: colour in taken)
    for k, name in enumerate(sorted(names - styles.keys())):
        turn, place = divmod(k, len(colours))  # each turn through the colours pairs them with other markers
        colour, (marker, fill) = colours[place], _SPARE_MARKERS[(place + turn) % len(_SPARE_MARKERS)]
        styles[name] = {"color": colour, "marker": marker, "linestyle": ":", "fillstyle": fill}
    return styles


def house_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 11,
            "font.size": 10,
            "legend.frameon": False,
            "pdf.fonttype": 42,
            "text.parse_math": False,  # a $ in a name is a dollar
        }
    )


def save(figure: Figure, stem: Path, kinds: Iterable[str] = ("png", "pdf")) -> None:
    for kind in kinds:
        with house_style(), atomically(stem.with_name(f"{stem.name}.{kind}")) as draft:
            figure.savefig(draft, format=kind, dpi=150, metadata={"CreationDate": None} if kind == "pdf" else {})


def svg_address(figure: Figure) -> str:
    """Returns the address for an <img>. The text is left to the browser, whose fonts cover every script."""
    buffer = io.BytesIO()
    with house_style(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "drcate"}):  # noqa: SIM117
        with warnings.catch_warnings(action="ignore"):
            figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return data_address(buffer.getvalue(), "image/svg+xml")


def data_address(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def wrapped_panels(
    count: int, per_row: int, size: tuple[float, float], sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """`count` panels of `size` inches each, with `per_row` at most in a row."""
    columns, rows = min(count, per_row), math.ceil(count / per_row)
    figure = Figure(figsize=(size[0] * columns + 0.4, size[1] * rows + 0.6), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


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
