"""From config files to a study, with every mistake that can be found before a job starts."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, get_args

from drcate.core.errors import DrcateError, suggestion
from drcate.inference.stages.basis import rows_needed
from drcate.study.claims.checking import check_claims
from drcate.study.config.exhibits import check_exhibits
from drcate.study.config.mistakes import ConfigError, at_key, validated
from drcate.study.config.reading import COMMAND_LINE, Layer, combine, read_layers, source_of
from drcate.study.config.scenarios import check_locations, try_mechanism
from drcate.study.config.schema import Config, Measure
from drcate.study.config.variants import check_variant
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
    if any(fit.is_stan and fit.model.engine == "cmdstanpy" for fit in _nuisance_fits(study)):
        from drcate.nuisance.stan import require_cmdstan

        with at_key("settings", "glm", "engine"):
            require_cmdstan()


def _check_part(study: Study) -> None:
    known = [name for cell in study.every_cell for name in names_of(cell)] + [REAL_ANALYSES] * bool(study.config.nhanes)
    for name in study.config.only or ():
        if name not in known:
            raise ConfigError(("only",), f"The study has no part '{name}'. {suggestion(name, dict.fromkeys(known))}")


def _check_measures(config: Config) -> None:
    taken = [*get_args(Measure), "scenario", "n", "method", "locations", "replicates", "failures", "x", "scaled_rmse"]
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


def _nuisance_fits(study: Study) -> set[Any]:
    return {fit for cell in study.cells for method, _ in cell.wanted for fit in method.nuisance_fits()}


def _check_size(config: Config) -> None:
    cells = fits = 0
    for entry in config.scenarios.values():
        count = len(entry.sample_sizes or config.sample_sizes) * math.prod(map(len, entry.sweep.values()))
        cells += count
        fits += count * len(entry.methods) * (entry.replicates or config.replicates)
    if fits > MOST_FITS or cells > MOST_CELLS:
        raise ConfigError(
            ("replicates" if fits > MOST_FITS else "scenarios",),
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
    for method, _ in cell.wanted:
        settings = method.settings
        if method.needs_modifiers and not cell.mechanism.modifiers:
            raise ConfigError(("methods",), f"{method.name} needs a modifier, and here there is none. Leave it out.")
        if settings.groups and not (isinstance(cell.mechanism, FormulaMechanism) and method.group_column in binary):
            raise ConfigError(("methods",), f"{method.name} has groups by {settings.groups}. Put that under 'binary'.")
        if "basis" in method.setting_names() and settings.basis != "flexible":
            width = settings.spline_df if settings.basis == "spline" else 1
            columns = 1 + sum(1 if j in binary else width for j in cell.mechanism.modifiers)
            needed = rows_needed(columns) * (2 if settings.sample_split else 1)
            if cell.n < needed:
                raise ConfigError(
                    ("sample_sizes",),
                    f"n = {cell.n} is too few rows for {method.name}, whose basis has {columns} columns and "
                    f"needs {needed}. Raise n, or use fewer modifiers.",
                )
