"""The mistakes in a config's figures and tables."""

from collections.abc import Collection, Iterable

from drcate.core.errors import DrcateError, suggestion
from drcate.study.config.method_sweeps import swept_numbers
from drcate.study.config.mistakes import ConfigError, at_key
from drcate.study.config.schema import Config, Exhibit, ResultTable
from drcate.study.config.variants import check_name
from drcate.study.fits.method_table import TABLE

FIXED_FACTORS = ("scenario", "n", "method", "measure")


def factors_of(exhibit: Exhibit, config: Config) -> list[str]:
    """Returns all that may vary between the numbers of a table, the slowest first."""
    swept = (key for name in exhibit.scenarios if name in config.scenarios for key in config.scenarios[name].sweep)
    return list(dict.fromkeys([FIXED_FACTORS[0], *swept, *FIXED_FACTORS[1:]]))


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
        if figure.along and not (
            figure.along in config.methods and swept_numbers(figure.along, config.methods[figure.along])
        ):
            raise ConfigError(("figures", name, "along"), "Name a method that has a sweep of one number.")
    for name, table in config.tables.items():
        with at_key("tables", name):
            _check_table(table, config)


def _methods(exhibit: Exhibit, config: Config) -> set[str]:
    return {
        method for name in exhibit.scenarios if name in config.scenarios for method in config.scenarios[name].methods
    }


def _check_table(table: ResultTable, config: Config) -> None:
    for name in (name for name in table.scenarios if name in config.scenarios):
        for key in config.scenarios[name].sweep.keys() & FIXED_FACTORS:
            raise ConfigError(("scenarios",), f"{name} sweeps '{key}', which a table has as a factor too. Rename it.")
    if set(table.scenarios) <= config.scenarios.keys():  # one that is left out may have taken its factors with it
        for key in ("rows", "columns"):
            with at_key(key):
                _check_known(getattr(table, key) or (), factors_of(table, config), "factor of these scenarios")
    for factor in set(table.rows or ()).intersection(table.columns or ()):
        raise ConfigError(("columns",), f"{factor} is among the rows too. Remove it from one of them.")
    with at_key("digits"):
        _check_known(table.digits if isinstance(table.digits, dict) else (), table.measures, "measure of this table")


def _check_known(names: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in (name for name in names if name not in known):
        raise DrcateError(f"'{name}' is no {kind}. {suggestion(name, known)}")
