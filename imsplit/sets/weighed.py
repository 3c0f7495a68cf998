"""A data ball whose radius follows from a weight."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from imsplit.operators.vectors import dot
from imsplit.sets.elastic import ElasticBall

_REWEIGHED_AT = (8, 12, 16, 20, 24)  # and then no more, so that the problem stands still


class WeighedBall(ElasticBall):
    """An l2 ball that takes the radius of the minimiser of ``|residual| ** 2 / 2 + weight * objective``.

    In restoration the best radius is 0.4 to 1 times the noise's length and must be right to a percent or
    two, while the weight need only be right to a factor of 2. It may be a function of the radius.
    """

    def __init__(
        self, center: ArrayLike, weight: float | Callable[[float], float], weights: ArrayLike | None
    ) -> None:
        super().__init__(center, 0.0, lambda radius: radius / self.weight, weights=weights, name="data")
        self._weight_at = weight if callable(weight) else lambda _: weight
        self.weight, self._steps = self._weight_at(0.0), 0

    def _pull(self, energies: np.ndarray, steps: np.ndarray) -> float:
        if self.frozen:
            return super()._pull(energies, steps)
        self._steps += 1
        if self._steps in _REWEIGHED_AT:
            self.weight = self._weight_at(self.radius)
        divisors = steps + 1 / self.weight
        divisors *= divisors
        self.radius = math.sqrt(dot(energies, np.reciprocal(divisors, out=divisors)))
        return 1 / self.weight
