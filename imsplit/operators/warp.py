"""Resampling an image through a motion."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from imsplit.operators.interpolation import Interpolation
from imsplit.operators.memory import require_memory
from imsplit.operators.sampling import checked_shape, spatial_axes


def mapped_grid(matrix: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Where ``matrix`` takes each pixel: (2, rows, columns), row then column. NaN beyond the horizon."""
    rows, columns = np.arange(shape[0])[:, None], np.arange(shape[1])
    positions = np.empty((2, *shape[:2]))
    for out, (a, b, c) in zip(positions, matrix[1::-1], strict=True):
        np.add(a * columns, b * rows + c, out=out)
    a, b, c = matrix[2]
    if a == b == 0:
        return positions if c == 1 else positions / c
    depth = a * columns + (b * rows + c)
    in_front = depth * np.sign(depth[shape[0] // 2, shape[1] // 2]) > 0
    positions /= np.where(in_front, depth, np.nan)
    return positions


class Warp(Interpolation):
    """The moving image as seen from the fixed one, matrix-free and with an exact adjoint.

    Parameters
    ----------
    motion : array_like
        A 3 x 3 matrix that takes (column, row, 1) in the output to the input, as for
        ``skimage.transform.warp``; or a flow, (2, rows, columns), of row and column displacements in the
        same direction.
    shape : tuple of int, optional
        The shape of the input, by default the flow's. Each plane of a stack moves alike.
    output_shape : (rows, columns), optional
        By default the flow's, or for a matrix the input's.
    order : 1 or 3
        Bilinear interpolation, or Keys' cubic, which blurs less.
    mask : array_like of bool, optional
        The output pixels to keep.
    channel_axis : int, optional
        An axis of colours, the first or the last.
    dtype : float32 or float64

    Attributes
    ----------
    mask : ndarray of bool
        The overlap: the kept output pixels that fall inside the input. The others are 0.

    Examples
    --------
    >>> W = Warp([[1, 0, 0.5], [0, 1, 0], [0, 0, 1]], (1, 3))
    >>> W @ np.array([[2, 4, 8]]), W.mask
    (array([[3., 6., 0.]], dtype=float32), array([[ True,  True, False]]))
    """

    def __init__(
        self,
        motion: ArrayLike,
        shape: Sequence[int] | None = None,
        *,
        output_shape: Sequence[int] | None = None,
        order: int = 1,
        mask: ArrayLike | None = None,
        channel_axis: int | None = None,
        dtype: DTypeLike = np.float32,
    ) -> None:
        motion = np.asarray(motion, np.float64)
        is_flow = motion.ndim == 3 and len(motion) == 2
        if not is_flow and motion.shape != (3, 3):
            raise ValueError(
                f"the motion has shape {motion.shape}; give a 3 x 3 matrix or a flow of (2, rows, columns)"
            )
        if not is_flow and not (np.isfinite(motion).all() and motion[2].any()):
            raise ValueError("the matrix has NaN, inf or a last row of zeros; give a finite transform")
        if order not in (1, 3):
            raise ValueError(f"order is {order}; give 1 for bilinear or 3 for cubic interpolation")
        dims = checked_shape(motion.shape[1:] if shape is None and is_flow else shape)  # type: ignore[arg-type]
        axes = spatial_axes(len(dims), channel_axis)
        if len(dims) > 3 or len(axes) < 2 or axes == [0, 2]:
            raise ValueError(f"the image shape is {dims}; give rows and columns, with planes first or last")
        plane = motion.shape[1:] if is_flow else (dims[axes[-2]], dims[axes[-1]])
        grid = plane if output_shape is None else checked_shape(output_shape)
        if len(grid) != 2:
            raise ValueError(f"the output's shape is {grid}; give (rows, columns)")
        for what, array in (("flow", motion[0] if is_flow else None), ("mask", mask)):
            if array is not None and np.shape(array) != grid:
                raise ValueError(f"the {what} covers {np.shape(array)} pixels; give it the output's, {grid}")
        require_memory(48 * grid[0] * grid[1], f"warping to {grid[0]} x {grid[1]}", "choose a smaller shape")
        positions = np.indices(grid) + motion if is_flow else mapped_grid(motion, grid)
        wanted = True if mask is None else np.asarray(mask) != 0
        last = axes[-1] < len(dims) - 1
        super().__init__(positions, dims, cubic=order == 3, wanted=wanted, channels_last=last, dtype=dtype)
