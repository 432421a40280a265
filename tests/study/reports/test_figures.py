import numpy as np
import pandas as pd

from drcate.figures.style import method_styles
from drcate.study.fits.method_table import TABLE
from drcate.study.reports.excerpts import TITLES
from drcate.study.reports.layouts import Column, Factorial, Look, draw_nested_loops, draw_performance

ROWS = pd.DataFrame(
    {"x": [200, 500], "method": "CF", "replicates": 9, "failures": [0, 2], "rmse": [0.6, 0.2], "se_ratio": [7, 1.5]}
).assign(rmse_mcse=0.01, se_ratio_mcse=0.1)
LOOK = Look({"CF": method_styles([])["CF"]}, TITLES)


def test_methods_differ_without_colour():
    styles = method_styles([*TABLE, "mine", "yours"])
    assert (
        len({(styles[name]["marker"], styles[name]["fillstyle"]) for name in [*TABLE, "mine", "yours"]})
        == len(TABLE) + 2
    )


def test_cuts_and_failures_are_marked():
    figure = draw_performance([Column("A", "n", ROWS)], ["rmse", "se_ratio"], LOOK._replace(se_ratio_limit=2))
    rmse, se_ratio = ({line.get_marker(): line.get_xydata() for line in ax.lines} for ax in figure.axes)
    np.testing.assert_allclose(rmse["v"], [[200, 0.6], [500, 0.2]])
    np.testing.assert_allclose(se_ratio["v"], [[200, 2], [500, 1.5]])
    np.testing.assert_allclose([se_ratio["^"], se_ratio["o"]], [[[200, 2]], [[500, 1.5]]])
    assert [text.get_text()[:6] for text in figure.legends[0].texts] == ["CF", "cut at", "failed"]


def test_a_nested_loop_plot_has_each_cell_over_its_factors():
    levels = pd.DataFrame({"n": ["50"] * 4, "shape": ["flat", "flat", "steep", "steep"], "size": ["1", "2"] * 2})
    rows = pd.concat([ROWS, ROWS]).assign(x=[3, 2, 1, 0], failures=0, rmse=[0.4, 0.3, 0.2, 0.1])
    figure = draw_nested_loops([Factorial("A", levels, rows)], ["rmse"], LOOK)
    panel, key = figure.axes
    np.testing.assert_allclose(panel.lines[0].get_xydata(), [[0, 0.1], [1, 0.2], [np.nan] * 2, [2, 0.3], [3, 0.4]])
    shown = [(text.get_text(), text.get_position()[0]) for text in key.texts]
    assert shown == [("50", 1.5), ("flat", 0.5), ("steep", 2.5), ("1", 0), ("2", 1), ("1", 2), ("2", 3)]


def test_a_log_axis_says_so_and_coverage_shares_a_scale_that_hides_nothing():
    spans = {"A": [0.87, 0.95], "B": [0.9, 0.96], "C": [0.94, 0.95]}
    columns = [Column(name, "n", ROWS.assign(coverage=span, coverage_mcse=0.001)) for name, span in spans.items()]
    columns[1].rows["rmse"] = [6.0, 0.2]
    figure = draw_performance(columns, ["rmse", "coverage"], LOOK)
    errors, (first, second, narrow) = figure.axes[:3], figure.axes[3:]
    assert errors[0].get_ylabel() == "RMSE (log scale)" and {ax.get_yscale() for ax in errors} == {"log"}
    assert first.get_ylim() == second.get_ylim() != narrow.get_ylim()
    assert [ax.get_ylabel() for ax in (first, second, narrow)] == ["Coverage", "", "(own scale)"]


def test_a_method_that_covers_badly_leaves_room_for_those_near_the_level():
    column = Column("A", "n", ROWS.assign(coverage=[0.6, 0.95], coverage_mcse=0.001))
    (ax,) = draw_performance([column], ["coverage"], LOOK).axes
    low, middle, top = ax.transData.transform([(0, 0.6), (0, 0.9), (0, 1)])[:, 1]
    assert top - middle > 0.45 * (top - low) and "stretched" in ax.get_ylabel()


def test_the_methods_of_a_study_differ_in_colour():
    names = ["DR", "DR-Linear", "DR-Auto", "BCF", "BART", "DML-LASSO", "DML-Linear", "LinearDML", "Mine", "Yours"]
    styles = method_styles(names)
    assert len({styles[name]["color"] for name in names}) == len(names)
    many = method_styles(names := [f"Mine {k}" for k in range(100)])
    assert len({tuple(many[name].values()) for name in names}) == 100
