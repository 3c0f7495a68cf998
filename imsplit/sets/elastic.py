"""A data ball that finds its radius while `auto` runs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from imsplit.sets.balls import L2Ball, shrinkage


class ElasticBall(L2Ball):
    """An l2 ball that widens from its first radius until its Lagrange multiplier is no longer than a price.

    The multiplier's length is the objective saved per unit of radius. It grows without limit as the radius
    nears the least one that can be met, so this ball never becomes unreachable. ``price`` is a function of
    the current radius. To every method but `auto` this is a plain ball.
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
        self._frozen = False

    def freeze(self) -> None:
        """Keep the radius as it now is."""
        self._frozen = True

    def _pull(self, energies: np.ndarray, steps: np.ndarray) -> float:
        if self._frozen:
            return super()._pull(energies, steps)
        price = self.price(self.radius)
        radius = price * shrinkage(energies, steps, price)
        self.radius = max(radius, self.least_radius)
        return price / radius if radius > self.least_radius else super()._pull(energies, steps)
