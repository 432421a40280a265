"""The time of a whole `drcate fit`, on an empty cache and then on a full one.

Usage: python benchmarks/command.py [FILE]

FILE holds the 401(k) data. Without one, DoubleML downloads them.
"""

import os
import subprocess
import sys
import tempfile
import time

from timing import print_header, print_row

OPTIONS = "--outcome net_tfa --treatment e401 --covariates age,inc,educ,fsize,marr,twoearn,db,pira,hown"


def downloaded(folder):
    from doubleml.datasets import fetch_401K

    fetch_401K("DataFrame").to_parquet(file := f"{folder}/data.parquet")
    return file


def run(file, cache):
    """CPU seconds, and seconds by the clock."""
    command = [sys.executable, "-m", "drcate", "fit", file, *OPTIONS.split(), "--out", f"{cache}/results"]
    before, start = os.times(), time.perf_counter()
    subprocess.run(command, env=os.environ | {"DRCATE_CACHE": cache}, check=True, capture_output=True)
    after = os.times()
    spent = after.children_user + after.children_system - before.children_user - before.children_system
    return spent, time.perf_counter() - start


if __name__ == "__main__":
    print_header("Cache", "CPU seconds", "seconds by the clock")
    with tempfile.TemporaryDirectory() as cache:
        file = sys.argv[1] if sys.argv[1:] else downloaded(cache)
        print_row("empty", *run(file, cache))
        print_row("full", *run(file, cache))
