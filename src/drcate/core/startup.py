"""Makes the command, Snakemake and its jobs start and end sooner."""

import atexit
import gc

ALLOCATIONS_PER_COLLECTION = 200_000
USUAL_THRESHOLDS = gc.get_threshold()


def collect_garbage_rarely() -> None:
    """Puts off the search for cycles, which is a fifth of a short job: imports make a million lasting objects."""
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)


def collect_garbage_as_usual() -> None:
    """Resumes the search before long work, whose cycles may hold large arrays. It skips what is alive by then."""
    gc.freeze()
    gc.set_threshold(*USUAL_THRESHOLDS)
