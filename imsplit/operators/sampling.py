"""Keeping some pixels, and merging neighbours into larger ones."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike, DTypeLike

from imsplit.operators.base import ImageOperator
from imsplit.operators.vectors import as_float


def checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    sizes = np.atleast_1d(shape)
    if sizes.ndim > 1 or sizes.size == 0 or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise ValueError(f"the shape is {' '.join(str(shape).split())[:60]}; give whole sizes, 1 or more")
    return tuple(map(int, sizes))


def spatial_axes(ndim: int, channel_axis: int | None) -> list[int]:
    channels = None if channel_axis is None else normalize_axis_index(channel_axis, ndim)
    return [axis for axis in range(ndim) if axis != channels]


def checked_factors(factor: ArrayLike, ndim: int, channel_axis: int | None) -> tuple[int, ...]:
    """One whole factor for each axis. A single number is for the rows and columns."""
    axes, given = spatial_axes(ndim, channel_axis), as_float(factor)
    given = given if given.ndim else np.full(min(len(axes), 2), given)
    whole = np.isfinite(given).all() and np.all((given >= 1) & (given == given.round()))
    if not whole or given.ndim > 1 or len(given) > len(axes):
        raise ValueError(f"the factor is {factor!r}; give a whole number from 1, or one for each axis")
    factors = dict(zip(axes[::-1], given[::-1], strict=False))
    return tuple(int(factors.get(axis, 1)) for axis in range(ndim))


class Subsample(ImageOperator):
    """The elements at which ``keep`` is not zero, as a flat array: ``A @ x == x[keep != 0]``.

    Examples
    --------
    >>> Subsample([[255, 0], [0, 255]]) @ np.array([[1, 2], [3, 4]])
    array([1., 4.], dtype=float32)
    """

    def __init__(self, keep: ArrayLike, *, dtype: DTypeLike = np.float32) -> None:
        mask = np.atleast_1d(as_float(keep))
        if np.isnan(mask).any() or not mask.any():
            raise ValueError(
                "the mask holds NaN or keeps nothing; give non-zero values where pixels are kept"
            )
        self._kept = np.flatnonzero(mask)
        super().__init__(mask.shape, self._kept.shape, dtype)

    def _apply(self, image: np.ndarray) -> np.ndarray:
        return image.take(self._kept)

    def _apply_adjoint(self, data: np.ndarray) -> np.ndarray:
        image = np.zeros(self.shape[1], self.dtype)
        image[self._kept] = data
        return image.reshape(self.dims)


class Downsample(ImageOperator):
    """The mean of each block of pixels, which is what a sensor with larger pixels records.

    Parameters
    ----------
    factor : int or sequence of int
        The side of a block along the rows and columns, or along each of the last axes.
    shape : tuple of int
        The shape of the input, a multiple of the factor.
    channel_axis : int, optional
        An axis of colours, which is left as it is.

    Examples
    --------
    >>> Downsample(2, (2, 4)) @ np.array([[1, 3, 0, 0], [1, 3, 0, 4]])
    array([[2., 1.]], dtype=float32)
    """

    def __init__(
        self,
        factor: ArrayLike,
        shape: Sequence[int],
        *,
        channel_axis: int | None = None,
        dtype: DTypeLike = np.float32,
    ) -> None:
        dims = checked_shape(shape)
        self.factors = checked_factors(factor, len(dims), channel_axis)
        coarse, left_over = np.divmod(dims, self.factors)
        if left_over.any():
            raise ValueError(f"the shape {dims} is no multiple of the factors {self.factors}; crop or pad it")
        super().__init__(dims, tuple(map(int, coarse)), dtype)
        # Strided views, one for each place in a block: far faster than a mean over short axes.
        self._phases = [
            tuple(slice(start, None, step) for start, step in zip(place, self.factors, strict=True))
            for place in np.ndindex(self.factors)
        ]
        self._share = 1 / math.prod(self.factors)

    def _apply(self, image: np.ndarray) -> np.ndarray:
        total = np.zeros(self.dimsd, self.dtype)
        for phase in self._phases:
            total += image[phase]
        total *= self._share
        return total

    def _apply_adjoint(self, data: np.ndarray) -> np.ndarray:
        image, shares = np.empty(self.dims, self.dtype), data * self._share
        for phase in self._phases:
            image[phase] = shares
        return image
