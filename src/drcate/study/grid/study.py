"""A study: its config spelt out as cells, figures and tables."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from drcate.core.errors import DrcateError, suggestion
from drcate.study.config.mistakes import ConfigError, at_key
from drcate.study.config.scenarios import benchmark_of, build_mechanism
from drcate.study.config.schema import Analysis, Config, Exhibit, Figure, ResultTable, Scenario
from drcate.study.config.sweeps import combinations
from drcate.study.config.variants import check_name, find_method, for_treatment, swept_numbers, with_variants
from drcate.study.grid.cells import Cell, MethodRequest
from drcate.study.grid.fingerprint import digest
from drcate.study.grid.user_code import UserDigests
from drcate.study.sources.designs import DesignMechanism
from drcate.study.sources.mechanisms import Mechanism

MOST_COLUMNS = 6
LONGEST_PART_NAME = 60
REAL_ANALYSES = "nhanes"

Shown = TypeVar("Shown", bound=Exhibit)


def names_of(cell: Cell) -> tuple[str, ...]:
    """Returns what `only` may call the cell. The first name is of this cell alone."""
    return f"{cell.scenario}:{cell.n}", f"{cell.entry}:{cell.n}", cell.scenario, cell.entry


def _part_name(only: list[str]) -> str:
    name = "+".join(sorted(only)).replace(":", "@")
    return name if len(name) <= LONGEST_PART_NAME else f"{name[:LONGEST_PART_NAME]}+{digest(name)}"


class Study:
    def __init__(self, config: Config) -> None:
        self.config = with_variants(config)
        self.results = Path("results", config.study)
        # A part shares the whole study's fits, and keeps its summary apart.
        self.summary_folder = self.results / "parts" / _part_name(config.only) if config.only else self.results
        self.figure_folder = Path("figures", config.study)
        self.digests = UserDigests(self.results)

    @classmethod
    def from_resolved(cls, path: Path) -> "Study":
        return cls(Config.model_validate_json(path.read_bytes()))

    @functools.cached_property
    def every_cell(self) -> list[Cell]:
        return [cell for name, entry in self.config.scenarios.items() for cell in self._cells_of(name, entry)]

    @functools.cached_property
    def cells(self) -> list[Cell]:
        """Returns the cells that are run, which in a part are only some."""
        return [cell for cell in self.every_cell if self._runs(*names_of(cell))]

    @property
    def analyses(self) -> dict[str, Analysis]:
        return self.config.nhanes.analyses if self.config.nhanes and self._runs(REAL_ANALYSES) else {}

    @property
    def is_part(self) -> bool:
        return self.config.only is not None

    @functools.cached_property
    def entire(self) -> "Study":
        """Returns the study that this may be a part of."""
        return Study(self.config.model_copy(update={"only": None})) if self.is_part else self

    @property
    def has_ledger(self) -> bool:
        return bool(self.config.claims) and not self.is_part

    @property
    def draws_designs(self) -> bool:
        return any(isinstance(cell.mechanism, DesignMechanism) for cell in self.cells)

    def _runs(self, *names: str) -> bool:
        return self.config.only is None or any(name in self.config.only for name in names)

    def whole(self, cell: Cell) -> Cell:
        """Returns one of `cells` with all its methods and replicates."""
        return self._by_place[cell.scenario, cell.n]

    @functools.cached_property
    def _by_place(self) -> dict[tuple[str, int], Cell]:
        return {(cell.scenario, cell.n): cell for cell in self.cells}

    def cell(self, scenario: str, n: int) -> Cell:
        """Returns one cell without spelling out the other scenarios, whose data a job has no need to read."""
        entries = [item for item in self.config.scenarios.items() if f"{scenario}-".startswith(f"{item[0]}-")]
        if cell := next((cell for item in entries for cell in self._cells_of(*item, (scenario, n))), None):
            return cell
        cells = {cell.n: cell for cell in self.every_cell if cell.scenario == scenario}
        if not cells:
            known = dict.fromkeys(cell.scenario for cell in self.every_cell)
            raise DrcateError(f"The study has no scenario '{scenario}'. {suggestion(scenario, known)}")
        raise DrcateError(f"Scenario {scenario} has no n = {n}. Choose from: {sorted(cells)}.")

    @functools.cached_property
    def figures(self) -> dict[str, Figure]:
        """Returns the configured figures that have something to show, then one for each scenario that they miss."""
        if self.is_part:
            return {}
        figures = self._with_content(self.config.figures)
        shown = {(name, method) for one in figures.values() for name in one.scenarios for method in one.methods or ()}
        for name, entry in self.config.scenarios.items():
            if not shown.issuperset((name, method) for method in entry.methods):
                first, *others = self._usual_figures(name, entry)
                figures[f"{name}_all_methods" if name in figures else name] = first
                figures |= {f"{name}_sweep_{k}": figure for k, figure in enumerate(others, 2)}
        return figures

    @functools.cached_property
    def tables(self) -> dict[str, ResultTable]:
        return {} if self.is_part else self._with_content(self.config.tables)

    def cells_in(self, exhibit: Exhibit) -> list[Cell]:
        """Returns the cells of one of `figures` or `tables`, each with only the methods that are shown."""
        cells = (cell for name in exhibit.scenarios for cell in self.cells if cell.entry == name)
        return [cell.with_methods(exhibit.methods or ()) for cell in cells]

    def _with_content(self, exhibits: dict[str, Shown]) -> dict[str, Shown]:
        """Returns the exhibits that have something to show, each naming just the scenarios and methods shown."""
        found = {}
        for name, exhibit in exhibits.items():
            run = {key: self.config.scenarios[key].methods for key in exhibit.scenarios if key in self.config.scenarios}
            every_method = list(dict.fromkeys(method for methods in run.values() for method in methods))
            methods = [method for method in exhibit.methods or every_method if method in every_method]
            if scenarios := [key for key in run if set(run[key]).intersection(methods)]:
                found[name] = exhibit.model_copy(update={"scenarios": scenarios, "methods": methods})
        return found

    def _usual_figures(self, name: str, entry: Scenario) -> list[Figure]:
        """Returns a figure of every method, or one along each sweep of a method's setting."""
        usual = Figure(scenarios=[name], methods=entry.methods, caption=f"Every method in {name}.")
        if entry.modifiers == 0 and not entry.dose:
            usual = usual.model_copy(update={"measures": ["ate_bias", *usual.measures]})
        sweeps = {method: swept_numbers(method, variant) for method, variant in self.config.methods.items()}
        sweeps = {method: variants for method, variants in sweeps.items() if variants.keys() & entry.methods}
        if not sweeps or self.config.cell_count(entry) > MOST_COLUMNS:
            return [usual]
        unswept = set(entry.methods).difference(*sweeps.values())
        shown = {along: [name for name in entry.methods if name in {*sweeps[along], *unswept}] for along in sweeps}
        return [usual.model_copy(update={"along": along, "methods": methods}) for along, methods in shown.items()]

    @property
    def nhanes_figures(self) -> list[str]:
        names = []
        for name, analysis in self.analyses.items():
            views = {"effects": True, "curves": analysis.strongest_modifiers, "doses": analysis.doses}
            names += [f"nhanes/{name}_{view}" for view, is_drawn in views.items() if is_drawn]
        return names

    def _cells_of(self, name: str, entry: Scenario, only: tuple[str, int] | None = None) -> Iterator[Cell]:
        config = self.config
        sizes, replicates = entry.sample_sizes or config.sample_sizes, entry.replicates or config.replicates
        locations = entry.locations or config.locations
        precision = config.precision if entry.precision is None else entry.precision
        with at_key("scenarios", name):
            spelt_out = list(combinations(name, entry, only and only[0]))
            if entry.benchmark:
                instances, rows = benchmark_of(entry).y.shape
                if (entry.replicates or 0) > instances:
                    raise ConfigError("replicates", f"The benchmark has {instances} instances. Ask for no more.")
                sizes, replicates, locations = [rows], min(replicates, instances), 0
        requests: dict[object, list[MethodRequest]] = {}
        for scenario, swept, at_values, parameters in spelt_out:
            if (basis := (at_values.basis, at_values.spline_df)) not in requests:
                requests[basis] = [self._request(method, name, at_values, replicates) for method in entry.methods]
            value = next(iter(swept.values())) if len(swept) == 1 else None
            number = value if isinstance(value, float) else None
            stream = name if entry.common_random_numbers else scenario
            for n in [n for n in sizes if not only or n == only[1]]:
                with at_key("scenarios", name):
                    mechanism = build_mechanism(at_values, n, parameters)
                    _check_outcomes(mechanism, requests[basis])
                where = scenario, name, number, n, config.seed
                shared = 0 if isinstance(mechanism, DesignMechanism) else locations
                yield Cell(*where, mechanism, shared, requests[basis], swept, precision, stream, self.digests)

    def _request(self, method: str, scenario: str, entry: Scenario, replicates: int) -> MethodRequest:
        with at_key("scenarios", scenario, "methods"):
            check_name(method, self.config)
        most = self.config.methods[method].replicates if method in self.config.methods else None
        found = find_method(method, self.config, basis=entry.basis, spline_df=entry.spline_df)
        with at_key("scenarios", scenario, "methods"):
            return MethodRequest(for_treatment(found, entry.kind), min(replicates, most or replicates))


def _check_outcomes(mechanism: Mechanism, requests: list[MethodRequest]) -> None:
    for method, _ in requests if getattr(mechanism, "is_beyond_the_paper", False) else ():
        if method.needs_every_outcome:
            problem = f"{method.name} takes no censored or missing outcomes, and no instrument."
            raise ConfigError("methods", f"{problem} Use DR-Auto, DR-Flex, or your own function.")
