"""From config files to a study, with every mistake that can be found before a job starts."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from drcate.core.errors import DrcateError, suggestion
from drcate.inference.stages.basis import rows_needed
from drcate.study.claims.rules import check_claims
from drcate.study.config.mistakes import ConfigError, at_key, validated
from drcate.study.config.reading import COMMAND_LINE, Layer, combine, read_layers, source_of
from drcate.study.config.scenarios import check_locations, try_mechanism
from drcate.study.config.schema import FIXED_FACTORS, MEASURE_TITLES, Config, Exhibit, ResultTable
from drcate.study.config.variants import check_name, check_variant, swept_numbers
from drcate.study.fits.method_table import TABLE
from drcate.study.grid.cells import Cell
from drcate.study.grid.generator_checks import check_repeats
from drcate.study.grid.study import REAL_ANALYSES, Study, names_of
from drcate.study.nhanes.recipe import check_recipe
from drcate.study.scoring.own_measures import check_measure
from drcate.study.sources.mechanisms import FormulaMechanism

MOST_FITS = 10_000_000
MOST_CELLS = 5000


def load_study(files: Sequence[Path], overrides: dict[str, Any] | None = None) -> Study:
    return study_from(layers_from(files, overrides))


def resolved_configs(results: Path) -> list[Path]:
    """Returns the configs that runs have left in a folder of results, the whole study's before its parts'."""
    return [*results.glob("resolved-*.json"), *results.glob("parts/*/resolved-*.json")]


def layers_from(files: Sequence[Path], overrides: dict[str, Any] | None = None) -> list[Layer]:
    layers = [layer for file in files for layer in read_layers(file)]
    return [*layers, Layer(COMMAND_LINE, dict(overrides))] if overrides else layers


def study_from(layers: list[Layer]) -> Study:
    try:
        study = Study(validated(Config, combine(layers)))
        _check(study)
    except ConfigError as error:
        raise DrcateError(f"{source_of(error.key, layers)}: {error}") from None
    return study


def _check(study: Study) -> None:
    config = study.config
    _check_size(config)
    for name in config.methods:
        check_variant(name, config)
    _check_measures(config)
    if study.is_part:
        _check_part(study)
    folders: dict[str, tuple[str, object]] = {}
    for before, cell in zip([None, *study.cells], study.cells, strict=False):
        if folders.setdefault(cell.scenario.casefold(), (cell.entry, cell.swept)) != (cell.entry, cell.swept):
            raise ConfigError(("scenarios", cell.entry), "Another scenario has the same folder name. Rename one.")
        with at_key("scenarios", cell.entry):
            _check_rows(cell)
        if not (before and before.scenario == cell.scenario and before.mechanism == cell.mechanism):  # at another n
            _check_data(cell, config)
    check_exhibits(config)
    check_claims(config)
    if config.nhanes:
        check_recipe(config.nhanes, config)
    fits = (fit for cell in study.cells for method in cell.methods for fit in method.nuisance_fits())
    if any(fit.is_stan and fit.model.engine == "cmdstanpy" for fit in fits):
        from drcate.nuisance.stan import require_cmdstan

        with at_key("settings", "glm", "engine"):
            require_cmdstan()


def _check_part(study: Study) -> None:
    known = [name for cell in study.every_cell for name in names_of(cell)] + [REAL_ANALYSES] * bool(study.config.nhanes)
    for name in study.config.only or ():
        if name not in known:
            raise ConfigError("only", f"The study has no part '{name}'. {suggestion(name, dict.fromkeys(known))}")


def _check_measures(config: Config) -> None:
    taken = [*MEASURE_TITLES, "scenario", "n", "method", "locations", "replicates", "failures", "x", "scaled_rmse"]
    for name, reference in config.measures.items():
        with at_key("measures", name):
            if name in taken or name.endswith(("_mcse", "_count")) or not name.isidentifier():
                raise DrcateError("This cannot name a measure. Use a word of your own, such as median_error.")
            check_measure(reference)
    named: dict[tuple[str, ...], Iterable[str]] = {("precision",): config.precision}
    named |= {("scenarios", name, "precision"): entry.precision or () for name, entry in config.scenarios.items()}
    named |= {(*key, "measures"): exhibit.measures for key, exhibit in config.exhibits.items()}
    named |= {("figures", name, "against"): [f.against] for name, f in config.figures.items() if f.against}
    for key, names in named.items():
        for name in set(names) - set(config.measure_names):
            raise ConfigError(key, f"Unknown measure '{name}'. {suggestion(name, config.measure_names)}")


def _check_size(config: Config) -> None:
    cells = fits = 0
    for entry in config.scenarios.values():
        cells += (count := config.cell_count(entry))
        fits += count * len(entry.methods) * (entry.replicates or config.replicates)
    if fits > MOST_FITS or cells > MOST_CELLS:
        raise ConfigError(
            "replicates" if fits > MOST_FITS else "scenarios",
            f"The grid has {fits:,} fits in {cells:,} cells; the limits are {MOST_FITS:,} and {MOST_CELLS:,}. "
            "Make it smaller, or split the study.",
        )


def _check_data(cell: Cell, config: Config) -> None:
    entry, mechanism = config.scenarios[cell.entry], cell.mechanism
    with at_key("scenarios", cell.entry):
        try_mechanism(mechanism)
        with at_key("generator"):
            check_repeats(cell)
    with at_key(*(("scenarios", cell.entry) if entry.locations else ()), "locations"):
        if isinstance(cell.locations, str):
            check_locations(cell.locations, mechanism)
        cell.targets  # noqa: B018 (the effect must be finite there too)


def _check_rows(cell: Cell) -> None:
    binary = cell.mechanism.binary
    for method in cell.methods:
        settings = method.settings
        if method.needs_modifiers and not cell.mechanism.modifiers:
            raise ConfigError("methods", f"{method.name} needs a modifier, and here there is none. Leave it out.")
        if settings.groups and not (isinstance(cell.mechanism, FormulaMechanism) and method.group_column in binary):
            raise ConfigError("methods", f"{method.name} has groups by {settings.groups}. Put that under 'binary'.")
        if "basis" in method.setting_names() and settings.basis != "flexible":
            width = settings.spline_df if settings.basis == "spline" else 1
            columns = 1 + sum(1 if j in binary else width for j in cell.mechanism.modifiers)
            needed = rows_needed(columns) * (2 if settings.sample_split else 1)
            if cell.n < needed:
                raise ConfigError(
                    "sample_sizes",
                    f"n = {cell.n} is too few rows for {method.name}, whose basis has {columns} columns and "
                    f"needs {needed}. Raise n, or use fewer modifiers.",
                )


def check_exhibits(config: Config) -> None:
    swept = [key for entry in config.scenarios.values() for key in entry.sweep]
    swept += [key for entry in config.methods.values() for key in entry.sweep or ()]
    names = [*FIXED_FACTORS, *swept, *config.scenarios, *TABLE, *config.methods, *config.measure_names]
    for (section, name), exhibit in config.exhibits.items():
        with at_key(section, name, "methods"):
            for method in exhibit.methods or []:
                check_name(method, config)
        with at_key(section, name, "labels"):
            _check_known(exhibit.labels, [*names, *exhibit.scenarios], "scenario, method, measure or swept name")
            shown = [exhibit.labels.get(method, method) for method in exhibit.methods or _methods(exhibit, config)]
            for label in (label for label in shown if shown.count(label) > 1):
                raise DrcateError(f"Two methods would both be shown as '{label}'. Give each its own label.")
    for name, figure in config.figures.items():
        if (along := figure.along) and not (along in config.methods and swept_numbers(along, config.methods[along])):
            raise ConfigError(("figures", name, "along"), "Name a method that has a sweep of one number.")
    for name, table in config.tables.items():
        with at_key("tables", name):
            _check_table(table, config)


def _methods(exhibit: Exhibit, config: Config) -> set[str]:
    return {method for name in config.scenarios.keys() & exhibit.scenarios for method in config.scenarios[name].methods}


def _check_table(table: ResultTable, config: Config) -> None:
    for name in (name for name in table.scenarios if name in config.scenarios):
        for key in config.scenarios[name].sweep.keys() & FIXED_FACTORS:
            raise ConfigError("scenarios", f"{name} sweeps '{key}', which a table has as a factor too. Rename it.")
    if set(table.scenarios) <= config.scenarios.keys():  # one that is left out may have taken its factors with it
        for key in ("rows", "columns"):
            with at_key(key):
                _check_known(getattr(table, key) or (), config.factors_of(table), "factor of these scenarios")
    for factor in set(table.rows or ()).intersection(table.columns or ()):
        raise ConfigError("columns", f"{factor} is among the rows too. Remove it from one of them.")
    with at_key("digits"):
        _check_known(table.digits if isinstance(table.digits, dict) else (), table.measures, "measure of this table")


def _check_known(names: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in (name for name in names if name not in known):
        raise DrcateError(f"'{name}' is no {kind}. {suggestion(name, known)}")
