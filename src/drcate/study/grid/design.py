"""A study: its config spelt out as cells and figures."""

import functools
from collections.abc import Iterator
from pathlib import Path

from drcate.core.errors import DrcateError, suggestion
from drcate.study.config.mistakes import at_key
from drcate.study.config.scenarios import build_mechanism
from drcate.study.config.schema import Config, Figure, Scenario
from drcate.study.config.variants import check_name, find_method
from drcate.study.grid.cells import Cell, MethodRequest


class Study:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.results = Path("results", config.study)
        self.figure_folder = Path("figures", config.study)

    @classmethod
    def from_resolved(cls, path: Path) -> "Study":
        return cls(Config.model_validate_json(path.read_bytes()))

    @functools.cached_property
    def cells(self) -> list[Cell]:
        return [cell for name, entry in self.config.scenarios.items() for cell in self._cells_of(name, entry)]

    def cell(self, scenario: str, n: int) -> Cell:
        cells = {cell.n: cell for cell in self.cells if cell.scenario == scenario}
        if not cells:
            known = dict.fromkeys(cell.scenario for cell in self.cells)
            raise DrcateError(f"The study has no scenario '{scenario}'. {suggestion(scenario, known)}")
        if n not in cells:
            raise DrcateError(f"Scenario {scenario} has no n = {n}. Choose from: {sorted(cells)}.")
        return cells[n]

    @functools.cached_property
    def figures(self) -> dict[str, Figure]:
        """The configured figures that have something to show, then one for each scenario that they miss."""
        figures, shown = {}, set()
        for name, figure in self.config.figures.items():
            lines = [(scenario, method) for scenario in figure.scenarios for method in self._drawn(figure, scenario)]
            if lines:
                scenarios, methods = (list(dict.fromkeys(part)) for part in zip(*lines, strict=True))
                order = [method for method in figure.methods or methods if method in methods]
                figures[name] = figure.model_copy(update={"scenarios": scenarios, "methods": order})
                shown.update(lines)
        for name, entry in self.config.scenarios.items():
            if not shown.issuperset((name, method) for method in entry.methods):
                default = Figure(scenarios=[name], methods=entry.methods, caption=f"Every method in {name}.")
                figures[f"{name}_all_methods" if name in figures else name] = default
        return figures

    @property
    def nhanes_figures(self) -> list[str]:
        analyses = self.config.nhanes.analyses if self.config.nhanes else {}
        names = []
        for name, analysis in analyses.items():
            names.append(f"nhanes/{name}_effects")
            if analysis.strongest_modifiers:
                names.append(f"nhanes/{name}_curves")
        return names

    def _drawn(self, figure: Figure, scenario: str) -> list[str]:
        run = self.config.scenarios[scenario].methods if scenario in self.config.scenarios else []
        return [method for method in figure.methods or run if method in run]

    def _cells_of(self, name: str, entry: Scenario) -> Iterator[Cell]:
        config = self.config
        wanted = []
        for method in entry.methods:
            with at_key("scenarios", name, "methods"):
                check_name(method, config)
            replicates = entry.replicates or config.replicates
            most = config.methods[method].replicates if method in config.methods else None
            found = find_method(method, config, basis=entry.basis, spline_df=entry.spline_df)
            wanted.append(MethodRequest(found, min(replicates, most or replicates)))
        swept: list[tuple[str, float | None]]
        swept = [(parameter, value) for parameter, values in entry.sweep.items() for value in values]
        for parameter, value in swept or [("", None)]:
            scenario = name if value is None else f"{name}-{parameter}-{value:.12g}"
            parameters = entry.parameters | ({} if value is None else {parameter: value})
            for n in entry.sample_sizes or config.sample_sizes:
                with at_key("scenarios", name):
                    mechanism = build_mechanism(entry, n, parameters)
                yield Cell(
                    scenario, name, value, n, config.seed, mechanism, entry.locations or config.locations, wanted
                )
