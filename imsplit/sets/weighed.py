"""A data ball whose radius follows from a weight."""

import math

import numpy as np
from numpy.typing import ArrayLike

from imsplit.operators.vectors import dot
from imsplit.sets.elastic import ElasticBall


class WeighedBall(ElasticBall):
    """An l2 ball that takes the radius of the minimiser of ``|residual| ** 2 / 2 + weight * objective``.

    In restoration the best radius is 0.4 to 1 times the noise's length and must be right to a percent or
    two, while the weight need only be right to a factor of 2.
    """

    def __init__(self, center: ArrayLike, weight: float, weights: ArrayLike | None) -> None:
        super().__init__(center, 0.0, lambda radius: radius / weight, weights=weights, name="data")
        self.weight = weight

    def _pull(self, energies: np.ndarray, steps: np.ndarray) -> float:
        if self.frozen:
            return super()._pull(energies, steps)
        divisors = steps + 1 / self.weight
        divisors *= divisors
        self.radius = math.sqrt(dot(energies, np.reciprocal(divisors, out=divisors)))
        return 1 / self.weight
