"""Does stopping at a `precision` bias the coverage that a study reports?

Usage: python benchmarks/stopping.py
"""

import numpy as np

from drcate.study.scoring.monte_carlo import average
from drcate.study.scoring.stopping import is_precise, looks

CAP = 5000


def stopped_studies(coverage, target, studies, stop=is_precise):
    """The coverage and the replicates of each. A replicate covers wholly or not at all, which is the worst case."""
    rng, results = np.random.default_rng(0), []
    for _ in range(studies):
        covered = 1.0 * (rng.random(CAP) < coverage)
        stops = (k for k in looks(CAP) if stop({"coverage": average(covered[:k])}, k, {"coverage": target}))
        count = next(stops, CAP)
        results.append((covered[:count].mean(), count))
    return np.array(results).T


if __name__ == "__main__":
    print("| True coverage | Precision | Mean replicates | Bias | Its Monte Carlo SE |\n" + "|---" * 5 + "|")
    for coverage in (0.95, 0.8):
        for target in (0.02, 0.01, 0.005):
            found, counts = stopped_studies(coverage, target, 4000)
            bias = average(found - coverage)
            print(f"| {coverage} | {target} | {counts.mean():.0f} | {bias.value:.4f} | {bias.mcse:.4f} |")
