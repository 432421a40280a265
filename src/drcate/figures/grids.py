"""Panels in rows."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure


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
