"""CPU time, and tables of it."""

import time

from drcate.study.storage.parquet_format import processor


def timed(work, repeats=1):
    """The least CPU time of `repeats` runs, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        best = min(best, time.process_time() - start)
    return best, result


def print_header(*columns):
    print(f"One core of: {processor()}\n")
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)
