"""How a treatment with more than two values enters the outcome's mean: m(t, x) = the sum of code(t)[a] m_a(x).

The functions m_a are the model's arms. For a dose they are the coefficients of a spline in it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow


class Coding(ABC):
    @abstractmethod
    def __call__(self, t: PerRow) -> Matrix:
        """(rows, arms)"""

    @property
    @abstractmethod
    def constant(self) -> Array:
        """The arms of a mean that is 1 under every treatment."""

    @abstractmethod
    def through(self, link: Callable[[Array], Array], latent: Array) -> Array:
        """The arms of link(m), from those of m. They are the first axis of both."""


@dataclass(frozen=True)
class ArmIndicators(Coding):
    """For arms that are numbered from 0."""

    count: int

    def __call__(self, t: PerRow) -> Matrix:
        return np.eye(self.count)[t.astype(int)]

    @property
    def constant(self) -> Array:
        return np.ones(self.count)

    def through(self, link: Callable[[Array], Array], latent: Array) -> Array:
        return link(latent)
