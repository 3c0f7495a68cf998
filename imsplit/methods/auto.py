"""The default method: a CQ step whose residual is carried over, which makes it a primal-dual iteration."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from imsplit.methods.model import Method, Model, Point, State
from imsplit.methods.splitting import Primal, Splitting
from imsplit.operators.vectors import squared_distance
from imsplit.sets.prior import Smoothed


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Chambolle and Pock's iteration, with the step test of Malitsky and Pock in place of a norm.

    With ``K`` the operators, ``S`` their sets, ``C`` a box and ``R`` the objective::

        u+ = sigma M (v - P_S v),  v = K x + u / (sigma M)
        x+ = argmin over C of  tau R(z) + |z - x + tau K'(2 u+ - u)|^2 / 2

    ``M`` is the operator's metric and ``P_S`` the projection in it. A step is redone with a smaller
    ``sigma`` if it breaks ``sigma tau |K (x+ - x)|_M^2 <= |x+ - x|^2``. It has no parameters.
    """

    name = "auto"

    # For tasks, which know their kind of image.
    _step_share: float = field(default=0.03, repr=False)  # the first tau, over the image's range
    _inner_steps: int = field(default=10, repr=False)  # toward each argmin
    _rebalance_from: int = field(default=32, repr=False)  # the iteration at which tau first adapts
    # Multipliers and steps, handed from one run to the next on a problem of the same form.
    _memory: dict[str, Any] | None = field(default=None, repr=False, compare=False)

    def iterate(self, model: Model) -> Iterator[State]:
        memory = {} if self._memory is None else self._memory
        split = Splitting(model, smooth=True)
        x = [side.start for side in model.sides]
        Kx = split.values(x)
        terms = [term for block in split.blocks for term in block.terms]
        for term, curvature in zip(terms, memory.get("curvatures", ()), strict=False):
            term.curvature = curvature
        tau = memory.get("tau") or self._step_share * _range(split.first_look(x, Kx), split.ratios())
        u = memory.get("u") or [np.zeros_like(values[0]) for values in Kx]
        fields = memory.get("fields") or [None] * len(x)
        has_prior = any(primal.prior for primal in split.primals)
        mark, next_mark = (x, u), self._rebalance_from

        for iteration in count(1):
            while True:
                taus = [tau * ratio for ratio in split.ratios()]
                sigmas = split.dual_steps(taus)
                u_next = [b.ascend(*args) for b, *args in zip(split.blocks, u, Kx, sigmas, strict=True)]
                slopes = split.slopes([2 * new - old for new, old in zip(u_next, u, strict=True)])
                moved = [
                    self._descend(*args) for args in zip(split.primals, x, slopes, taus, fields, strict=True)
                ]
                x_next = [Point(one.image) for one in moved]
                Kx_next = split.values(x_next)
                if split.admits(x, x_next, Kx, Kx_next):
                    break
            x, u, Kx, fields = x_next, u_next, Kx_next, [one.dual for one in moved]
            if has_prior and iteration == next_mark // 2:
                mark = x, u
            if has_prior and iteration == next_mark:
                tau *= _rebalance(split, mark, (x, u), taus, sigmas)
                mark, next_mark = (x, u), next_mark + max(next_mark // 2, 16)
            memory.update(tau=tau, u=u, fields=fields, curvatures=[term.curvature for term in terms])
            yield State(tuple(x), sum(one.value for one in moved))

    def _descend(self, primal: Primal, x: Point, slope: np.ndarray | None, tau: float, dual: Any) -> Smoothed:
        rough = x.array
        if slope is not None:
            rough = slope * -tau
            rough += x.array
        if primal.prior is None:
            return Smoothed(primal.project(rough), dual, 0.0)
        return primal.prior._smooth(rough, tau, primal.box, dual, self._inner_steps)


def _range(guesses: Sequence[np.ndarray], ratios: Sequence[float]) -> float:
    """The span of the values that x is likely to take, judged from both sides."""
    spans = [(float(np.ptp(guess)), float(np.abs(guess).max())) for guess in guesses]
    return (
        max(max(span, 1e-3 * peak) / math.sqrt(r) for (span, peak), r in zip(spans, ratios, strict=True))
        or 1.0
    )


def _rebalance(split: Splitting, old: Any, new: Any, taus: Sequence[float], sigmas: Sequence[float]) -> float:
    """A factor for tau toward that at which x and u have lately moved equally far, each in its own steps."""
    primal = sum(
        squared_distance(a.array, b.array) / tau for a, b, tau in zip(old[0], new[0], taus, strict=True)
    )
    dual = sum(
        block.residual_energy(a - b) / sigma
        for block, a, b, sigma in zip(split.blocks, old[1], new[1], sigmas, strict=True)
    )
    return min(max((primal / dual) ** 0.25, 0.25), 4.0) if primal > 0 and dual > 0 else 1.0
