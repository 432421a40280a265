"""One measure against another, such as coverage against error: a panel for each cell, and a point for each method."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from drcate.figures.style import Style, house_style
from drcate.study.reports.performance import FAILURE_MARK, LETTER_INCHES, Look, add_legend, draw_reference, wrapped

PANEL_INCHES = (2.9, 2.4)
PER_ROW = 4


def draw_trade_offs(cells: dict[str, pd.DataFrame], measures: Sequence[str], against: str, look: Look) -> Figure:
    """`cells` has the rows of summary.csv under each panel's title. `against` is on the x axis."""
    unjoined: Style = {"linestyle": "", "markersize": 7}
    styles = {method: style | unjoined for method, style in look.styles.items()}
    shown = [(title, rows, measure) for measure in measures for title, rows in cells.items()]
    shown = [(title, rows, y) for title, rows, y in shown if (rows[y] + rows[against]).notna().any()] or shown[:1]
    with house_style():
        figure, panels, per_row = look.panels(len(shown), PER_ROW, PANEL_INCHES, sharey=len(measures) == 1)
        inches = figure.get_figwidth() / per_row - 0.2
        for k, (ax, (title, rows, measure)) in enumerate(zip(panels, shown, strict=True)):
            draw_reference(ax, measure, look.level)
            for row in rows.to_dict("records"):
                x, y, x_error, y_error = (row[name + part] for part in ("", "_mcse") for name in (against, measure))
                ax.errorbar(x, y, 1.96 * y_error, 1.96 * x_error, elinewidth=0.7, **styles[row["method"]])
                if row["failures"]:
                    ax.plot(x, y, **FAILURE_MARK)
            if rows[against].min() > 0:
                ax.set_xlim(left=0)
            lines = [title] if len(title) * LETTER_INCHES <= inches else title.replace(", n =", ",\nn =").splitlines()
            ax.set(title="\n".join(wrapped(line, inches) for line in lines), xlabel=look.label(against))
            if k % per_row == 0 or len(measures) > 1:
                ax.set_ylabel(look.label(measure))
        drawn = pd.concat(cells.values()).dropna(subset=against)
        add_legend(figure, drawn, measures, look._replace(styles=styles, se_ratio_limit=None))
    return figure
