"""`drcate.doubly_robust`, of release 0.1."""

from drcate.compat.two_arm_calls import TwoArmFit as DoublyRobustFit
from drcate.compat.two_arm_calls import fit_doubly_robust, stream_draws

__all__ = ["DoublyRobustFit", "fit_doubly_robust", "stream_draws"]
