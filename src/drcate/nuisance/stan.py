"""Runs a program from stan/ on either engine."""

import functools
import hashlib
import logging
import math
import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import stanli
from filelock import FileLock

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.core.paths import BUNDLED, writable_cache

if TYPE_CHECKING:
    from drcate.nuisance.models import Glm

_ONE_AT_A_TIME = threading.Lock()  # the two nuisance models may be on threads, and stanli does not promise to bear that


def run_stan(program: str, data: dict[str, Any], model: "Glm", draws: int, seed: int) -> tuple[Array, int]:
    """Returns the draws of `beta` as (chains, draws per chain, coefficients), and the number of divergences."""
    engine = _run_stanli if model.engine == "stanli" else _run_cmdstanpy
    with _ONE_AT_A_TIME:
        return engine(program, data, model, math.ceil(draws / model.chains), seed % 2**31)


def require_cmdstan() -> Any:
    """Returns the cmdstanpy module, if it can find CmdStan."""
    try:
        import cmdstanpy

        cmdstanpy.cmdstan_path()
    except (ImportError, ValueError) as error:
        raise DrcateError(
            "The cmdstanpy engine needs the cmdstanpy package and CmdStan. Create the conda environment in "
            "environment.yml, or set CMDSTAN to an installation, or use the stanli engine."
        ) from error
    return cmdstanpy


def _source(program: str) -> str:
    return (BUNDLED / "stan" / f"{program}.stan").read_text(encoding="utf-8")


@functools.cache
def _parsed(program: str) -> str:
    return stanli.stan_to_mir(_source(program))


def _run_stanli(program: str, data: dict[str, Any], model: "Glm", draws: int, seed: int) -> tuple[Array, int]:
    fit = stanli.Model(mir=_parsed(program), data=data).sample(
        chains=model.chains,
        parallel_chains=1,
        warmup=model.warmup,
        samples=draws,
        delta=model.target_acceptance,
        max_depth=model.max_depth,
        metric="unit_e",
        init_radius=1.0,
        seed=seed,
        refresh=0,
    )
    return fit.draws("beta"), int(np.sum(fit.divergences))


@functools.cache
def _compiled(program: str) -> Any:
    cmdstanpy = require_cmdstan()
    cmdstanpy.utils.get_logger().setLevel(logging.ERROR)  # Diagnostics reports what it would log
    source = _source(program)
    digest = hashlib.sha256((source + cmdstanpy.cmdstan_path()).encode()).hexdigest()[:16]
    folder = writable_cache(f"cmdstan/{digest}")
    folder.mkdir(parents=True, exist_ok=True)
    executable = folder / (program + cmdstanpy.utils.EXTENSION)
    with FileLock(folder / "lock"):
        if not executable.exists():
            # Build aside, so that a killed compiler cannot leave half a program under the final name.
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                copy = Path(scratch, f"{program}.stan")
                copy.write_text(source, encoding="utf-8")
                Path(cmdstanpy.compile_stan_file(copy)).replace(executable)
    return cmdstanpy.CmdStanModel(exe_file=executable)


def _run_cmdstanpy(program: str, data: dict[str, Any], model: "Glm", draws: int, seed: int) -> tuple[Array, int]:
    with tempfile.TemporaryDirectory() as scratch:
        fit = _compiled(program).sample(
            data=data,
            chains=model.chains,
            parallel_chains=1,
            iter_warmup=model.warmup,
            iter_sampling=draws,
            adapt_delta=model.target_acceptance,
            max_treedepth=model.max_depth,
            metric="unit_e",
            inits=1.0,
            seed=seed,
            sig_figs=12,
            output_dir=scratch,
            show_progress=False,
        )
        return fit.stan_variable("beta").reshape(model.chains, draws, -1), int(np.sum(fit.divergences))
