"""Reading an image between its pixels, and the adjoint of that."""

import numpy as np
from numba import uintp
from numpy.typing import DTypeLike

from imsplit.operators.base import ImageOperator
from imsplit.operators.jit import in_parallel, kernel

_MARGIN = 2  # pixels added all round, so that no tap needs a bounds check
_ROUNDING = 1e-4  # a position this close to the border counts as inside
_ONE, _TWO, _THREE = np.uintp(1), np.uintp(2), np.uintp(3)


@kernel(inline="always")
def _taps(t: float, cubic: bool, half: float) -> tuple[float, float, float, float]:
    """Weights of the pixels at -1, 0, 1 and 2 for the position ``t``. ``half`` brings the precision."""
    s = half + half - t
    bend = -half * t * s if cubic else half - half  # Keys' cubic is the line less its second differences
    return bend * s, s + bend * (t - s - s), t + bend * (s - t - t), bend * t


@kernel
def _gather(
    start: int, stop: int, planes: np.ndarray, width: int, corner: np.ndarray, within: np.ndarray,
    cubic: bool, out: np.ndarray,
) -> None:  # fmt: skip
    half = planes.dtype.type(0.5)
    for point in range(uintp(start), uintp(stop)):
        if corner[point] < 0:
            continue
        down = _taps(within[0, point], cubic, half)
        a, b, c, d = _taps(within[1, point], cubic, half)
        for channel in range(uintp(len(planes))):
            at, total = uintp(corner[point]), half - half
            for weight in down:
                near = a * planes[channel, at] + b * planes[channel, at + _ONE]
                total += weight * (near + c * planes[channel, at + _TWO] + d * planes[channel, at + _THREE])
                at += uintp(width)
            out[point, channel] = total


@kernel
def _scatter(
    planes: np.ndarray, width: int, corner: np.ndarray, within: np.ndarray, cubic: bool, data: np.ndarray
) -> None:
    half = planes.dtype.type(0.5)
    for point in range(uintp(len(corner))):
        if corner[point] < 0:
            continue
        down = _taps(within[0, point], cubic, half)
        a, b, c, d = _taps(within[1, point], cubic, half)
        for channel in range(uintp(len(planes))):
            at = uintp(corner[point])
            for weight in down:
                share = weight * data[point, channel]
                planes[channel, at] += a * share
                planes[channel, at + _ONE] += b * share
                planes[channel, at + _TWO] += c * share
                planes[channel, at + _THREE] += d * share
                at += uintp(width)


@kernel
def _locate(
    positions: np.ndarray, wanted: np.ndarray, rows: int, columns: int, corner: np.ndarray, within: np.ndarray
) -> None:
    for point in range(len(corner)):
        row, column = positions[0, point], positions[1, point]
        inside = -_ROUNDING <= row <= rows - 1 + _ROUNDING and -_ROUNDING <= column <= columns - 1 + _ROUNDING
        if inside and wanted[point]:
            top, left = int(row), int(column)
            corner[point] = (top + _MARGIN - 1) * (columns + 2 * _MARGIN) + left + _MARGIN - 1
            within[0, point], within[1, point] = row - top, column - left


class Interpolation(ImageOperator):
    """The values of a (rows, columns[, channels]) image at ``positions``, which are (2, ...): row, column.

    ``mask`` tells which positions are inside the image and ``wanted``; the others give 0.
    """

    def __init__(
        self,
        positions: np.ndarray,
        shape: tuple[int, ...],
        *,
        cubic: bool = True,
        wanted: np.ndarray | bool = True,
        dtype: DTypeLike = np.float32,
    ) -> None:
        grid = positions.shape[1:]
        super().__init__(shape, (*grid, *shape[2:]), dtype)
        flat = np.ascontiguousarray(positions, np.float64).reshape(2, -1)
        self._cubic, self._width = cubic, shape[1] + 2 * _MARGIN
        self._corner, self._within = np.full(flat.shape[1], -1), np.zeros(flat.shape, self.dtype)
        _locate(flat, np.full(grid, wanted, bool).ravel(), *shape[:2], self._corner, self._within)
        self.mask = (self._corner >= 0).reshape(grid)

    def _blank(self) -> np.ndarray:
        channels = self.dims[2] if len(self.dims) > 2 else 1
        return np.zeros((channels, self.dims[0] + 2 * _MARGIN, self._width), self.dtype)

    def _apply(self, image: np.ndarray) -> np.ndarray:
        planes = self._blank()
        planes[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN] = np.atleast_3d(image).transpose(2, 0, 1)
        for lines in (planes, planes.swapaxes(1, 2)):
            for outer, edge, inner in _border(lines.shape[1]):
                lines[:, outer] = 2 * lines[:, edge] - lines[:, inner]
        out = np.zeros((len(self._corner), len(planes)), self.dtype)
        arguments = planes.reshape(len(planes), -1), self._width, self._corner, self._within, self._cubic, out
        in_parallel(_gather, len(out), *arguments, work=4 * out.size)
        return out.reshape(self.dimsd)

    def _apply_adjoint(self, data: np.ndarray) -> np.ndarray:
        planes = self._blank()
        flat = planes.reshape(len(planes), -1)
        _scatter(flat, self._width, self._corner, self._within, self._cubic, data.reshape(-1, len(planes)))
        for lines in (planes.swapaxes(1, 2), planes):
            for outer, edge, inner in _border(lines.shape[1]):
                lines[:, edge] += 2 * lines[:, outer]
                lines[:, inner] -= lines[:, outer]
        inside = planes[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN].transpose(1, 2, 0)
        return np.ascontiguousarray(inside).reshape(self.dims)


def _border(padded: int) -> list[tuple[int, int, int]]:
    """The line past each end, and the two that it continues, so that a ramp stays a ramp."""
    first, last = _MARGIN, padded - 1 - _MARGIN
    return [(first - 1, first, min(first + 1, last)), (last + 1, last, max(last - 1, first))]
