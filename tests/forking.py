"""Snakemake in the fork of a process that has made its imports, which are a third of a small study's time."""

import atexit
import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path

FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["snakemake.cli", "snakemake_executor_plugin_slurm", "drcate.study.running.launch"])


def forked_snakemake(arguments, folder, environment):
    """Returns all that it printed, and its exit code."""
    with tempfile.NamedTemporaryFile() as log:
        process = FORKS.Process(target=_run, args=(arguments, folder, environment, log.name))
        process.start()
        process.join()
        return Path(log.name).read_text(), process.exitcode


def _run(arguments, folder, environment, log):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(output, stream.fileno())
    sys.argv[1:] = arguments
    try:
        runpy.run_module("snakemake", run_name="__main__")
    finally:
        atexit._run_exitfuncs()  # which a fork would skip
