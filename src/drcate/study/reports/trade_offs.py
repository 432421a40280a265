"""One measure against another, such as coverage against error: a panel for each cell, and a point for each method."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from drcate.figures.grids import wrapped_panels
from drcate.figures.style import Style, house_style
from drcate.study.reports.digests import TITLES
from drcate.study.reports.performance import FAILURE_MARK, add_legend, draw_reference

PANEL_INCHES = (2.9, 2.4)
PER_ROW = 4
LONGEST_TITLE = 32  # characters that fit above a panel


def draw_trade_offs(
    cells: dict[str, pd.DataFrame], measures: Sequence[str], against: str, styles: dict[str, Style], level: float
) -> Figure:
    """`cells` has the rows of summary.csv under each panel's title. `against` is on the x axis."""
    styles = {method: style | {"linestyle": "", "markersize": 7} for method, style in styles.items()}
    shown = [(title, rows, measure) for measure in measures for title, rows in cells.items()]
    with house_style():
        figure, panels = wrapped_panels(len(shown), PER_ROW, PANEL_INCHES, sharey=len(measures) == 1)
        for k, (ax, (title, rows, measure)) in enumerate(zip(panels, shown, strict=True)):
            draw_reference(ax, measure, level)
            for row in rows.to_dict("records"):
                x, y, x_error, y_error = (row[name + part] for part in ("", "_mcse") for name in (against, measure))
                ax.errorbar(x, y, 1.96 * y_error, 1.96 * x_error, elinewidth=0.7, **styles[row["method"]])
                if row["failures"]:
                    ax.plot(x, y, **FAILURE_MARK)
            if rows[against].min() > 0:
                ax.set_xlim(left=0)
            ax.set(
                title=title if len(title) <= LONGEST_TITLE else title.replace(", n =", ",\nn ="),
                xlabel=TITLES.get(against, against),
            )
            if k % PER_ROW == 0 or len(measures) > 1:
                ax.set_ylabel(TITLES.get(measure, measure))
        add_legend(figure, pd.concat(cells.values()), styles, None)
    return figure
