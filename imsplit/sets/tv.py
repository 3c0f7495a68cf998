"""Total variation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from imsplit.operators.vectors import as_float
from imsplit.sets.box import Box
from imsplit.sets.prior import Prior, PriorBall, Smoothed
from imsplit.sets.tv_kernels import plane_variation, smooth_plane


@dataclass(frozen=True, kw_only=True)
class TotalVariation(Prior):
    """The sum over all pixels of the length of the forward differences, in any number of dimensions.

    Pass it as ``minimize``, or call it on an image. ``isotropic=False`` sums the absolute differences
    instead. With a ``channel_axis``, one length spans all channels, so that their edges coincide.

    Examples
    --------
    >>> TotalVariation()(np.array([[0.0, 3.0], [4.0, 4.0]]))
    6.0
    """

    isotropic: bool = True
    channel_axis: int | None = None

    def _axes(self, ndim: int) -> list[int]:
        channels = (
            None
            if self.channel_axis is None
            else np.lib.array_utils.normalize_axis_index(self.channel_axis, ndim)
        )
        return [axis for axis in range(ndim) if axis != channels]

    def _apply(self, x: np.ndarray) -> np.ndarray:
        axes = self._axes(x.ndim)
        field = np.zeros((len(axes), *x.shape), x.dtype)
        for component, axis in zip(field, axes, strict=True):
            along = x.swapaxes(0, axis)
            np.subtract(along[1:], along[:-1], out=component.swapaxes(0, axis)[:-1])
        return field

    def _adjoint(self, field: np.ndarray) -> np.ndarray:
        x = np.zeros(field.shape[1:], field.dtype)
        for component, axis in zip(field, self._axes(x.ndim), strict=True):
            along, differences = x.swapaxes(0, axis), component.swapaxes(0, axis)[:-1]
            along[1:] += differences
            along[:-1] -= differences
        return x

    def _magnitudes(self, field: np.ndarray) -> np.ndarray:
        grouped = (0,) if self.isotropic else ()
        if self.channel_axis is not None:
            grouped += (1 + self.channel_axis % (field.ndim - 1),)
        return np.sqrt(np.square(field).sum(axis=grouped, keepdims=True)) if grouped else np.abs(field)

    def _squared_norm(self, shape: tuple[int, ...]) -> float:
        return 4.0 * len(self._axes(len(shape)))

    def _flat_part(self, x: np.ndarray) -> np.ndarray:
        return x.mean(axis=tuple(self._axes(x.ndim)), keepdims=True, dtype=np.float64).astype(x.dtype)

    def _is_plane(self, x: np.ndarray) -> bool:
        return x.ndim == 2 and x.shape[1] > 1 and self.isotropic and self.channel_axis is None

    def __call__(self, x: ArrayLike) -> float:
        x = as_float(x)
        return plane_variation(x) if self._is_plane(x) else super().__call__(x)

    def _smooth(
        self, rough: np.ndarray, weight: float, box: Box, dual: np.ndarray | None, steps: int
    ) -> Smoothed:
        if not self._is_plane(rough):
            return super()._smooth(rough, weight, box, dual, steps)
        return smooth_plane(rough, weight, box, dual, steps)


class TVBall(PriorBall):
    """The images whose `TotalVariation` is at most ``radius``.

    Examples
    --------
    >>> TVBall(1).project(np.array([0.0, 3.0])).round(4)
    array([1., 2.])
    """

    def __init__(
        self,
        radius: float,
        *,
        isotropic: bool = True,
        channel_axis: int | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(TotalVariation(isotropic=isotropic, channel_axis=channel_axis), radius, name=name)
