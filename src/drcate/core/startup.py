"""Makes the command, Snakemake and its jobs start and end sooner."""

import atexit
import gc

ALLOCATIONS_PER_COLLECTION = 200_000
USUAL_THRESHOLDS = gc.get_threshold()


def collect_garbage_rarely() -> None:
    """Imports make a million objects that live to the end. Searching them for cycles is a fifth of a short job."""
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)


def collect_garbage_as_usual() -> None:
    """Before long work, in which cycles may hold large arrays. What is alive by then is not searched again."""
    gc.freeze()
    gc.set_threshold(*USUAL_THRESHOLDS)
