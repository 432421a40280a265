"""Runs the replicates of one job."""

import functools
import itertools
import time
import traceback
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.nuisance.posterior import Diagnostics
from drcate.nuisance.regression import CoefficientDraws
from drcate.study.fits.methods import Method, UserMethod
from drcate.study.fits.nuisance_fit import NuisanceFit
from drcate.study.fits.posteriors import stan_coefficients
from drcate.study.fits.trial import AVERAGES, Estimate, Trial
from drcate.study.grid.cells import Cell
from drcate.study.running.guard import Lost, Task, guarded
from drcate.study.sources import r_process
from drcate.study.sources.datasets import SimulatedSample
from drcate.study.sources.generators import FunctionMechanism
from drcate.study.storage.file_names import ESTIMATES, STAN, Part, cell_folder, stored_parts
from drcate.study.storage.parquet_format import ESTIMATE_SCHEMA, STAN_SCHEMA, read_part, write_part

Row = dict[str, Any]
Value = TypeVar("Value")

# In a built-in method these say nothing about the replicate, so they stop the job and nothing is stored.
MACHINE_FAULTS = (MemoryError, OSError, ImportError)
LARGEST_VALUE = float(np.finfo(np.float32).max)
MOST_WARNINGS = 10

Draw = Callable[[int], tuple[Trial, Array]]
Report = Callable[[float], None]  # is told what share of a job is done


def run_stan_job(results: Path, cell: Cell, part: Part, report: Report | None = None) -> None:
    fits, draw = _select(cell.stan_fits(cell.methods), part.keys), functools.lru_cache(1)(cell.trial)
    places = list(itertools.product(part.replicates, fits))
    tasks = [
        Task(functools.partial(_stan_row, cell, draw, replicate, fits[key]), _stan_limit(fits[key], cell.methods))
        for replicate, key in places
    ]
    rows = [
        {"key": key, "replicate": replicate} | ({"spent_seconds": row.seconds} if isinstance(row, Lost) else row)
        for (replicate, key), row in zip(places, _run(tasks, report), strict=True)
    ]
    write_part(part.file_in(cell_folder(results, STAN, cell.scenario, cell.n)), rows, STAN_SCHEMA)


def run_fit_job(results: Path, cell: Cell, part: Part, report: Report | None = None) -> None:
    rows = _estimate_rows(results, cell, part, list(itertools.product(part.replicates, part.keys)), report)
    write_part(part.file_in(cell_folder(results, ESTIMATES, cell.scenario, cell.n)), rows, ESTIMATE_SCHEMA)


def run_retry_job(results: Path, cell: Cell, part: Part, report: Report | None = None) -> None:
    """Fits a stored file's failed replicates again, and replaces it whole."""
    path = part.file_in(cell_folder(results, ESTIMATES, cell.scenario, cell.n))
    rows = {(row["replicate"], row["key"]): row for row in read_part(path).to_pylist()}
    failed = failures_in(path, cell)
    rows |= zip(failed, _estimate_rows(results, cell, part, failed, report), strict=True)
    write_part(path, rows.values(), ESTIMATE_SCHEMA)


def failures_in(path: Path, cell: Cell) -> list[tuple[int, str]]:
    """Returns the replicate and the key of each failed fit that the cell still wants."""
    return sorted(
        (row["replicate"], row["key"])
        for row in read_part(path, ["error"]).to_pylist()
        if row["error"] and any(cell.keys[m.name] == row["key"] and row["replicate"] < r for m, r in cell.wanted)
    )


def checked_fit(method: Method, trial: Trial) -> Estimate:
    if np.ptp(trial.sample.t) == 0:
        raise DrcateError("Every row is in the same arm.")
    estimate = method.fit(trial)
    given = [part for part in (estimate.effect, estimate.stderr, estimate.lower, estimate.upper) if part is not None]
    if {part.shape for part in given} != {(len(trial.at),)}:
        raise DrcateError(
            f"The method must give {len(trial.at)} effects and as many SEs or limits, one for each point."
        )
    # A user's method may lack an SE or have an unbounded interval, which the measures then allow for.
    is_users = isinstance(method, UserMethod)
    is_wild = np.abs(estimate.effect) >= LARGEST_VALUE if is_users else ~(np.abs(given) < LARGEST_VALUE)
    if is_wild.any() or (estimate.stderr < 0).any():
        raise DrcateError("The method gave a NaN, an infinity or a negative SE.")
    return estimate


def _run(tasks: list[Task], report: Report | None) -> Iterator[Any]:
    for done, result in enumerate(guarded(tasks), 1):
        if report:
            report(done / len(tasks))
        yield result


def _select(by_key: dict[str, Value], keys: Collection[str]) -> dict[str, Value]:
    if not by_key.keys() >= set(keys):
        raise DrcateError("Code or an input file was edited after the run began. Run the command again.")
    return {key: by_key[key] for key in keys}


def _stan_limit(fit: NuisanceFit, methods: list[Method]) -> float | None:
    limits = [method.settings.time_limit for method in methods if fit in method.nuisance_fits()]
    return None if None in limits else max(filter(None, limits))


def _stan_row(cell: Cell, draw: Draw, replicate: int, fit: NuisanceFit) -> Row:
    """Returns a posterior's row. If it fails, the methods that need it will meet the same error, and record it."""
    row: Row = {}
    start = time.process_time()
    try:
        trial, _ = draw(replicate)
    except Exception:
        return {"spent_seconds": 0.0}
    finally:
        cell.record_reads(None)
    try:
        values, diagnostics = stan_coefficients(trial, fit)
        row = {"coefficients": values.ravel()} | asdict(diagnostics)
    except MACHINE_FAULTS:
        raise
    except Exception:
        print(f"Replicate {replicate}, {fit.role}:\n{traceback.format_exc()}")
    return row | {"spent_seconds": time.process_time() - start}


def _stored_stan(folder: Path, fits: dict[str, NuisanceFit], part: Part) -> dict[int, dict[Any, Any]]:
    """Returns entries for `Trial.fits`, by replicate."""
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


def _estimate_rows(
    results: Path, cell: Cell, part: Part, places: list[tuple[int, str]], report: Report | None
) -> Iterator[Row]:
    """Yields a row for each replicate and key in `places`."""
    methods = _select({cell.keys[method.name]: method for method in cell.methods}, {key for _, key in places})
    stan_folder = cell_folder(results, STAN, cell.scenario, cell.n)
    stored = _stored_stan(stan_folder, cell.stan_fits(list(methods.values())), part)

    @functools.lru_cache(1)
    def draw(replicate: int) -> tuple[Trial, Array]:
        trial, truth = cell.trial(replicate)
        trial.fits = stored.pop(replicate, {})
        return trial, truth

    def task(replicate: int, method: Method) -> Task:
        fit = functools.partial(_estimate_row, cell, draw, replicate, method)
        return Task(fit, method.settings.time_limit, method.prepare)

    tasks, clock = [task(replicate, methods[key]) for replicate, key in places], time.monotonic()
    for (replicate, key), row in zip(places, _run(tasks, report), strict=True):
        name, start, clock = methods[key].name, clock, time.monotonic()
        if isinstance(row, Lost):
            if row.was_killed and not isinstance(methods[key], UserMethod):
                raise DrcateError(f"Replicate {replicate} of {name}: {row.cause} Give it more, and run it again.")
            print(f"Replicate {replicate}, {name}: {row.cause}", flush=True)
            row = {"error": row.cause, "spent_seconds": row.seconds}
        which = {"scenario": cell.scenario, "n": cell.n, "method": name, "key": key, "replicate": replicate}
        yield which | row | {"clock_seconds": clock - start}


def _estimate_row(cell: Cell, draw: Draw, replicate: int, method: Method) -> Row:
    start, outside = time.process_time(), 0.0
    runs_users_code = isinstance(cell.mechanism, FunctionMechanism)
    with warnings.catch_warnings(record=True) as caught:
        try:
            trial, truth = draw(replicate)
            runs_users_code, trial.outside_seconds = isinstance(method, UserMethod), 0.0
            clock = trial.clock()
            estimate = checked_fit(method, trial)
            row = _columns(estimate, cell.truth_for(method, trial, truth), trial.locations)
            drawn = getattr(trial.sample, "drawn", None)
            row |= _policy_columns(estimate.policy, (drawn or cell.targets).arm_means, len(trial.at))
            if isinstance(trial.sample, SimulatedSample):
                row["true_ate"] = trial.sample.true_average
                row["true_overlap_ate"] = trial.sample.overlap_average(truth[trial.locations :])
                row |= _design_columns(trial.sample)
            row["cpu_seconds"], outside = trial.clock() - clock, trial.outside_seconds
        except (Exception, SystemExit) as error:
            if isinstance(error, MACHINE_FAULTS) and not runs_users_code:
                raise
            row = {"error": f"{type(error).__name__}: {_one_line(error)}"}
            print(f"Replicate {replicate}, {method.name}:\n{traceback.format_exc()}")
    messages = list(dict.fromkeys(_one_line(warning.message) for warning in caught))
    for message in messages:
        print(f"Replicate {replicate}, {method.name}: warning: {message}")
    row |= {"warnings": messages[:MOST_WARNINGS], "spent_seconds": time.process_time() - start + outside}
    cell.record_reads(method)
    return row | {"versions": r_process.versions}


def _design_columns(sample: SimulatedSample) -> Row:
    if sample.drawn is None:
        return {}
    sd = np.nanstd(sample.y.clip(max=sample.horizon or np.inf))
    return {"factors": sample.drawn.factors, "oracle_stderr": sample.oracle_stderr(), "outcome_sd": sd}


def _policy_columns(policy: Array | None, arm_means: Array | None, points: int) -> Row:
    if policy is None:
        return {}
    if arm_means is None:
        raise DrcateError("A policy is scored only in a scenario with 'arms'. Add 'arms: 2' there, or return none.")
    if policy.shape != (points,) or not np.isin(policy, range(arm_means.shape[1])).all():
        raise DrcateError(f"The policy must give each of the {points} points the number of an arm, from 0.")
    values = arm_means[np.arange(len(arm_means)), policy[: len(arm_means)].astype(int)]
    return {"true_value": values.mean(), "random_regret": (arm_means.max(axis=1) - values).astype(np.float32)}


def _one_line(message: object) -> str:
    return " ".join(str(message).split())[:500].encode(errors="backslashreplace").decode()


def _columns(estimate: Estimate, truth: Array, locations: int) -> Row:
    as_they_are = (*AVERAGES, "band_multiplier", "band_multipliers", "heterogeneity_p", "value", "value_stderr")
    row: Row = {name: getattr(estimate, name) for name in as_they_are}
    at_points = {"estimate": estimate.effect, "stderr": estimate.stderr, "truth": truth}
    for name, values in (at_points | {"lower": estimate.lower, "upper": estimate.upper}).items():
        if values is not None:
            with np.errstate(over="ignore"):  # a limit beyond float32 is as good as infinite
                stored = values.astype(np.float32)
            row[f"random_{name}"], row[f"observed_{name}"] = stored[:locations], stored[locations:]
    return row | {"diagnostics": [{"sampler": name} | asdict(d) for name, d in estimate.diagnostics.items()]}
