"""Seeds derived from names, so that no result depends on the order of the work."""

import hashlib

import numpy as np


def derive_seed(*names: object) -> int:
    digest = hashlib.sha256("\0".join(map(str, names)).encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def random_stream(*names: object) -> np.random.Generator:
    return np.random.default_rng(derive_seed(*names))
