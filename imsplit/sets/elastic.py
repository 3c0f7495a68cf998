"""A data ball that finds its radius while `auto` runs."""

from collections.abc import Callable
from statistics import fmean

import numpy as np
from numpy.typing import ArrayLike

from imsplit.sets.balls import L2Ball, shrinkage

# Pricing at every step would make radius and price chase each other.
_PRICED_AT, _AVERAGED = (0, 12, 20), 6


class ElasticBall(L2Ball):
    """An l2 ball that widens from its first radius until its Lagrange multiplier is no longer than a price.

    The multiplier's length is the objective saved per unit of radius. It grows without limit as the radius
    nears the least one that can be met, so this ball never becomes unreachable. ``price`` is a function of
    the radius, asked a few times early in the run. To every method but `auto` this is a plain ball.
    """

    def __init__(
        self,
        center: ArrayLike,
        least_radius: float,
        price: Callable[[float], float],
        *,
        weights: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(center, least_radius, weights=weights, name=name)
        self.least_radius, self.price = self.radius, price
        self.frozen = False
        self._radii: list[float] = []
        self._asked = 0.0

    def freeze(self) -> None:
        """Keep the radius as it now is."""
        self.frozen = True

    def _pull(self, energies: np.ndarray, steps: np.ndarray) -> float:
        if self.frozen:
            return super()._pull(energies, steps)
        if len(self._radii) in _PRICED_AT:
            self._asked = self.price(fmean(self._radii[-_AVERAGED:] or [self.radius]))
        price = self._asked
        radius = price * shrinkage(energies, steps, price)
        self.radius = max(radius, self.least_radius)
        self._radii.append(self.radius)
        return price / radius if radius > self.least_radius else super()._pull(energies, steps)
