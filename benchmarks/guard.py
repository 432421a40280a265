"""What does it cost to run each fit in a guarded child process?

Usage: python benchmarks/guard.py
"""

import time

import numpy as np

from drcate.study.running.guard import Task, guarded

FITS = 5000


def result_of_a_fit():
    """As large as that of n = 1000."""
    return {name: np.zeros(1100, np.float32) for name in ("estimate", "stderr", "truth")}


if __name__ == "__main__":
    for count in (1, FITS):
        start = time.perf_counter()
        list(guarded([Task(result_of_a_fit)] * count))
        print(f"{count} tasks: {1000 * (time.perf_counter() - start) / count:.3f} ms each")
