"""The time of a whole `drcate fit`, on an empty cache and then on a full one. It takes that command's arguments."""

import os
import subprocess
import sys
import tempfile
import time

from timing import print_header, print_row


def run(cache):
    """CPU seconds, and seconds by the clock."""
    command = [sys.executable, "-m", "drcate", "fit", *sys.argv[1:], "--out", f"{cache}/results"]
    before, start = os.times(), time.perf_counter()
    subprocess.run(command, env=os.environ | {"DRCATE_CACHE": cache}, check=True, capture_output=True)
    after = os.times()
    spent = after.children_user + after.children_system - before.children_user - before.children_system
    return spent, time.perf_counter() - start


if __name__ == "__main__":
    print_header("Cache", "CPU seconds", "seconds by the clock")
    with tempfile.TemporaryDirectory() as cache:
        print_row("empty", *run(cache))
        print_row("full", *run(cache))
