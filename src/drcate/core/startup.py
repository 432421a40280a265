"""For drcate's own short-lived processes. The library never calls this in a user's."""

import atexit
import gc

ALLOCATIONS_PER_COLLECTION = 200_000


def collect_garbage_rarely() -> None:
    """Imports make a million objects that live to the end. Searching them for cycles is a fifth of a short job."""
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
