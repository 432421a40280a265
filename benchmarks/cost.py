"""A replicate's cost beside the same work on the usual packages. Run it on an idle machine; it takes five minutes."""

from functools import partial

from threadpoolctl import threadpool_limits
from timing import print_header, print_row, timed
from usual import on_usual_packages

from drcate.core.paths import BUNDLED
from drcate.study.running.loading import load_study

STUDY = load_study([BUNDLED / "config" / "config.yaml"])
SIZES = (200, 1000)
SCIKIT_LEARNS_DEFAULTS = {"forest": {"trees": 100}, "lasso": {"folds": 5}}  # less work than ours: 500 and 10


def seconds_by_method(cell, methods):
    """As in a job, a posterior is drawn for the first method that needs it, and serves the later ones."""
    trial, _ = cell.trial(0)
    return {method.name: timed(partial(method.fit, trial))[0] for method in methods}


def compare(scenario, names):
    columns = []
    for n in SIZES:
        cell = STUDY.cell(scenario, n)
        ours = [method for method, _ in cell.wanted if method.name in names]
        usual = [on_usual_packages(method, **SCIKIT_LEARNS_DEFAULTS) for method in ours]
        if n == SIZES[0]:
            seconds_by_method(cell, ours)  # to leave out compiling
        costs = [seconds_by_method(cell, methods) for methods in (ours, usual)]
        columns += [cost | {"All": sum(cost.values())} for cost in costs]
        columns.append({name: columns[-1][name] / seconds for name, seconds in columns[-2].items()})
    print_header(scenario, *(f"{what}, n = {n}" for n in SIZES for what in ("drcate", "usual", "ratio")))
    for name in columns[0]:
        print_row(name, *(column[name] for column in columns))
    print()


if __name__ == "__main__":
    import econml.grf  # noqa: F401  (no import is timed)
    import stochtree  # noqa: F401

    with threadpool_limits(1):
        for scenario in ("linear", "nonlinear", "nonlinear_effect"):
            compare(scenario, [name for name in STUDY.config.scenarios[scenario].methods if ".boot" not in name])
        compare("high_dimensional", ["DML-LASSO"])
