"""Runs the replicates of one job."""

import functools
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.regression import CoefficientDraws
from drcate.study.fits.methods import Method
from drcate.study.fits.nuisance_fit import NuisanceFit
from drcate.study.fits.posteriors import stan_coefficients
from drcate.study.fits.trial import Estimate, Trial
from drcate.study.grid.cells import Cell
from drcate.study.storage.file_names import ESTIMATES, STAN, Part, cell_folder, stored_parts
from drcate.study.storage.parquet_format import ESTIMATE_SCHEMA, STAN_SCHEMA, read_part, write_part

Row = dict[str, Any]
Value = TypeVar("Value")

# These say nothing about the replicate, so they stop the job instead of being stored as its result.
MACHINE_FAULTS = (MemoryError, OSError, ImportError)
LARGEST_VALUE = float(np.finfo(np.float32).max)


def run_stan_job(results: Path, cell: Cell, part: Part) -> None:
    fits = _select(_stan_fits(cell, [method for method, _ in cell.wanted]), part)
    rows = (row for replicate in part.replicates for row in _stan_rows(cell, replicate, fits))
    write_part(part.file_in(cell_folder(results, STAN, cell.scenario, cell.n)), rows, STAN_SCHEMA)


def run_fit_job(results: Path, cell: Cell, part: Part) -> None:
    methods = _select({cell.keys[method.name]: method for method, _ in cell.wanted}, part)
    stored = _stored_stan(
        cell_folder(results, STAN, cell.scenario, cell.n), _stan_fits(cell, list(methods.values())), part
    )
    rows = (row for r in part.replicates for row in _estimate_rows(cell, r, methods, stored.pop(r, {})))
    write_part(part.file_in(cell_folder(results, ESTIMATES, cell.scenario, cell.n)), rows, ESTIMATE_SCHEMA)


def checked_fit(method: Method, trial: Trial) -> Estimate:
    if np.ptp(trial.sample.t) == 0:
        raise DrcateError("Every row is in the same arm.")
    estimate = method.fit(trial)
    if {estimate.effect.shape, estimate.stderr.shape} != {(len(trial.at),)}:
        raise DrcateError(f"The method must give {len(trial.at)} effects and as many SEs, one for each point.")
    if not (np.abs([estimate.effect, estimate.stderr]) < LARGEST_VALUE).all() or (estimate.stderr < 0).any():
        raise DrcateError("The method gave a NaN, an infinity or a negative SE.")
    return estimate


def _select(by_key: dict[str, Value], part: Part) -> dict[str, Value]:
    if not by_key.keys() >= set(part.keys):
        raise DrcateError("Code or an input file was edited after the run began. Run the command again.")
    return {key: by_key[key] for key in part.keys}


def _stan_fits(cell: Cell, methods: list[Method]) -> dict[str, NuisanceFit]:
    return {cell.stan_key(fit): fit for method in methods for fit in method.nuisance_fits() if fit.is_stan}


def _stan_rows(cell: Cell, replicate: int, fits: dict[str, NuisanceFit]) -> Iterator[Row]:
    draw = functools.cache(cell.trial)
    for key, fit in fits.items():
        row, start = {"key": key, "replicate": replicate}, time.process_time()
        try:
            values, diagnostics = stan_coefficients(draw(replicate)[0], fit)
            row |= {"coefficients": values.ravel()} | asdict(diagnostics)
        except MACHINE_FAULTS:
            raise
        except Exception:  # the methods that need this fit will meet the same error, and record it
            print(f"Replicate {replicate}, {fit.role}:\n{traceback.format_exc()}")
        yield row | {"spent_seconds": time.process_time() - start}


def _stored_stan(folder: Path, fits: dict[str, NuisanceFit], part: Part) -> dict[int, dict[Any, Any]]:
    """Entries for `Trial.fits`, by replicate."""
    stored: dict[int, dict[Any, Any]] = {replicate: {} for replicate in part.replicates}
    for stan in stored_parts(folder, set(fits)):
        if stan.overlaps(part.replicates):
            table = read_part(stan.file_in(folder))
            for row, values in zip(table.drop("coefficients").to_pylist(), table["coefficients"], strict=True):
                if row["key"] in fits and row["replicate"] in stored and values.is_valid:
                    fit = fits[row["key"]]
                    diagnostics = Diagnostics(row["r_hat"], row["ess"], row["divergences"])
                    draws = CoefficientDraws(values.values.to_numpy().reshape(fit.draws, -1).copy(), diagnostics)
                    stored[row["replicate"]]["stan", fit] = draws, row["spent_seconds"]
    return stored


def _estimate_rows(cell: Cell, replicate: int, methods: dict[str, Method], fits: dict[Any, Any]) -> Iterator[Row]:
    draw = functools.cache(cell.trial)
    for key, method in methods.items():
        row = {"scenario": cell.scenario, "n": cell.n, "method": method.name, "key": key, "replicate": replicate}
        start = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            try:
                trial, truth = draw(replicate)
                trial.fits, clock = fits, trial.clock()
                row |= _columns(checked_fit(method, trial), truth, trial.locations)
                row["cpu_seconds"] = trial.clock() - clock
            except MACHINE_FAULTS:
                raise
            except (Exception, SystemExit) as error:
                row["error"] = f"{type(error).__name__}: {' '.join(str(error).split())[:500]}"
                print(f"Replicate {replicate}, {method.name}:\n{traceback.format_exc()}")
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"Replicate {replicate}, {method.name}: warning: {message}")
        yield row | {"spent_seconds": time.process_time() - start}


def _columns(estimate: Estimate, truth: Array, locations: int) -> Row:
    row: Row = {name: getattr(estimate, name) for name in ("ate", "ate_stderr", "band_multiplier", "heterogeneity_p")}
    for name, values in {"estimate": estimate.effect, "stderr": estimate.stderr, "truth": truth}.items():
        row[f"random_{name}"], row[f"observed_{name}"] = np.split(values.astype(np.float32), [locations])
    return row | {"diagnostics": [{"sampler": name} | asdict(d) for name, d in estimate.diagnostics.items()]}
