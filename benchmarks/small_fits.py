"""What does a study cost beyond its fits, when those are quick? And how long does a large one take to plan?

Usage: python benchmarks/small_fits.py
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS, REPLICATES = 200, 5000
SCENARIO = {"p": 2, "modifiers": 1, "propensity": 0.5, "baseline": "x2", "effect": "0.2 * x1", "methods": "Quick"}
METHODS = {"Quick": {"function": f"{Path(__file__).resolve()}:fit"}}


def fit(sample, at, rng):
    return least_squares(sample.x, sample.t, sample.y, at.v[:, 0])


def least_squares(x, t, y, points):
    """With a bootstrap, so that it takes about a millisecond."""
    design, basis = np.column_stack([t, t * x[:, 0], np.ones(len(y)), x]), np.column_stack([points**0, points])
    resamples = np.random.default_rng(0).integers(len(y), size=(25, len(y)))
    effects = [basis @ np.linalg.lstsq(design[rows], y[rows])[0][:2] for rows in (slice(None), *resamples)]
    return effects[0], np.std(effects[1:], axis=0)


def plain_loop():
    rng, start = np.random.default_rng(0), time.perf_counter()
    for _ in range(REPLICATES):
        x, t = rng.normal(size=(ROWS, 2)), rng.integers(2, size=ROWS)
        least_squares(x, t, x[:, 1] + 0.2 * x[:, 0] * t + rng.normal(size=ROWS), rng.normal(size=100 + ROWS))
    return time.perf_counter() - start


def study(scenario, *options, **config):
    with tempfile.TemporaryDirectory() as folder:
        config |= {"study": "s", "methods": METHODS, "scenarios": {"s": scenario}}
        Path(folder, "my.yaml").write_text(json.dumps(config))
        command, start = [sys.executable, "-m", "drcate", "study", "my.yaml", "-c1", *options], time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    print(f"A plain loop of {REPLICATES} fits: {plain_loop():.1f} s")
    print(f"The same as a study: {study(SCENARIO, replicates=REPLICATES, sample_sizes=ROWS):.1f} s")
    grid = SCENARIO | {"effect": "a * x1 + b", "sweep": {"a": list(range(30)), "b": list(range(25))}}
    print(f"A dry run of 3000 cells: {study(grid, '--dry-run'):.1f} s")
