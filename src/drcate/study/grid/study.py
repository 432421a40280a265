"""A study: its config spelt out as cells and figures."""

import functools
from collections.abc import Iterator
from pathlib import Path

from drcate.core.errors import DrcateError, suggestion
from drcate.study.config.mistakes import ConfigError, at_key
from drcate.study.config.real_data import benchmark_of
from drcate.study.config.scenarios import build_mechanism
from drcate.study.config.schema import Config, Figure, Scenario
from drcate.study.config.sweeps import combinations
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
        """Without spelling out the other scenarios, whose data a job has no need to read."""
        entries = [item for item in self.config.scenarios.items() if f"{scenario}-".startswith(f"{item[0]}-")]
        cells = {cell.n: cell for item in entries for cell in self._cells_of(*item) if cell.scenario == scenario}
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
        sizes, replicates = entry.sample_sizes or config.sample_sizes, entry.replicates or config.replicates
        locations = entry.locations or config.locations
        precision = config.precision if entry.precision is None else entry.precision
        with at_key("scenarios", name):
            spelt_out = list(combinations(name, entry))
            if entry.benchmark:
                instances, rows = benchmark_of(entry).y.shape
                if (entry.replicates or 0) > instances:
                    raise ConfigError(("replicates",), f"The benchmark has {instances} instances. Ask for no more.")
                sizes, replicates, locations = [rows], min(replicates, instances), 0
        for scenario, swept, own, parameters in spelt_out:
            wanted = [self._request(method, name, own, replicates) for method in entry.methods]
            value = next(iter(swept.values())) if len(swept) == 1 else None
            number = value if isinstance(value, float) else None
            for n in sizes:
                with at_key("scenarios", name):
                    mechanism = build_mechanism(own, n, parameters)
                yield Cell(scenario, name, number, n, config.seed, mechanism, locations, wanted, swept, precision)

    def _request(self, method: str, scenario: str, entry: Scenario, replicates: int) -> MethodRequest:
        with at_key("scenarios", scenario, "methods"):
            check_name(method, self.config)
        most = self.config.methods[method].replicates if method in self.config.methods else None
        found = find_method(method, self.config, basis=entry.basis, spline_df=entry.spline_df)
        return MethodRequest(found, min(replicates, most or replicates))
