"""Are there so many rows without overlap that the average effect is not identified?"""

from drcate.core.arrays import Matrix
from drcate.inference.doubly_robust import DoublyRobustFit

NO_CHANCE, UNIDENTIFIED_SHARE = 0.01, 0.05


def without_overlap(fit: DoublyRobustFit) -> Matrix | None:
    """The rows with practically no chance of each arm, as (rows, arms). None if they are few, or that was planned."""
    tails = fit.treatment.arm_chances(fit.scores.propensity) < NO_CHANCE
    is_identified = fit.treatment.is_known or fit.sample.design.mean(tails.max(axis=1)) < UNIDENTIFIED_SHARE
    return None if is_identified else tails
