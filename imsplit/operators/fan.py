"""Projection along the rays of a fan, strip by strip.

A strip of a few dozen rows tells only about as many slopes apart. So each strip is sheared once for each of
those slopes, whatever the number of views, and a ray reads its way through the strip from the two nearest.
"""

import numpy as np

from imsplit.operators.geometry import FanBeam
from imsplit.operators.jit import in_parallel, kernel
from imsplit.operators.shear import TILE, profile_length, shear, unshear

_SLOPES_PER_ROW = 1.5


def rays_per_bin(geometry: FanBeam, pixel: float) -> int:
    """Enough that no pixel slips between two rays."""
    return max(1, int(np.ceil(geometry.pixel_size / pixel - 0.2)))


class FanRays:
    """The rays that cross every row of the image or, if ``transposed``, every column."""

    def __init__(self, geometry: FanBeam, shape: tuple[int, int], pixel: float, transposed: bool) -> None:
        samples = rays_per_bin(geometry, pixel)
        columns = (np.arange(geometry.bins * samples) + 0.5) / samples - 0.5 - geometry.center
        tangents = columns * geometry.pitch / geometry.source_detector
        radians = np.deg2rad(geometry.angles % 360)[:, None]
        cos, sin = np.cos(radians), np.sin(radians)
        right, down = tangents * cos - sin, -tangents * sin - cos
        rays = np.flatnonzero((np.abs(right) > np.abs(down)) == transposed)
        along, across = (down, right) if transposed else (right, down)
        slopes = -along.ravel()[rays] / across.ravel()[rays]
        source = [geometry.source_axis / pixel * part.ravel()[rays // len(columns)] for part in (sin, cos)]
        column, row = source[::-1] if transposed else source
        self.transposed = transposed
        self.rows, self.columns = shape[::-1] if transposed else shape
        self.height = TILE * max(1, round(np.sqrt(self.rows) / 12))
        self.grid = np.linspace(-1, 1, int(_SLOPES_PER_ROW * self.height) + 1)
        self.bins, self.slopes, self.places = rays // samples, slopes, column + slopes * row
        self.gains = np.sqrt(1 + slopes**2) * pixel / samples
        self.strips = -(-self.rows // self.height)
        self.work = len(self.grid) * self.rows * self.columns / 16 + self.strips * len(rays)

    def _strips(self, start: int, stop: int, dtype: np.dtype):  # type: ignore[no-untyped-def]
        profiles = np.empty((len(self.grid), profile_length(self.height, self.columns)), dtype)
        for top in range(start * self.height, stop * self.height, self.height):
            bottom = min(top + self.height, self.rows)
            profiles.fill(0)
            yield top, bottom, (top + bottom - self.rows) / 2, profiles

    def project(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        sums = sum(in_parallel(self._project, self.strips, image, work=self.work))
        sinogram += np.bincount(self.bins, sums * self.gains, sinogram.size).reshape(sinogram.shape)

    def _project(self, start: int, stop: int, image: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(self.bins))
        for top, bottom, middle, profiles in self._strips(start, stop, image.dtype):
            shear(image, self.transposed, top, bottom, self.grid, profiles)
            _trace(profiles, middle, self.slopes, self.places, sums, False)
        return sums

    def back_project(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        values = sinogram.ravel()[self.bins] * self.gains
        in_parallel(self._back_project, self.strips, values, image, work=self.work)

    def _back_project(self, start: int, stop: int, values: np.ndarray, image: np.ndarray) -> None:
        for top, bottom, middle, profiles in self._strips(start, stop, image.dtype):
            _trace(profiles, middle, self.slopes, self.places, values, True)
            unshear(0, self.height // TILE, image, self.transposed, top, bottom, self.grid, profiles)


@kernel
def _trace(profiles, middle, slopes, places, values, adjoint):  # type: ignore[no-untyped-def]
    count, length = profiles.shape
    for ray in range(len(slopes)):
        place = (length - 1) / 2 + places[ray] - slopes[ray] * middle
        if 1 <= place < length - 2:
            level = (slopes[ray] + 1) * (count - 1) / 2
            n, i = min(int(level), count - 2), int(place)
            g, f = level - n, place - i
            w = (
                -0.5 * f * (1 - f) ** 2,
                1 + f * f * (1.5 * f - 2.5),
                f * (0.5 + f * (2 - 1.5 * f)),
                -0.5 * f * f * (1 - f),
            )
            for k in range(4):
                if adjoint:
                    profiles[n, i - 1 + k] += (1 - g) * w[k] * values[ray]
                    profiles[n + 1, i - 1 + k] += g * w[k] * values[ray]
                else:
                    values[ray] += w[k] * ((1 - g) * profiles[n, i - 1 + k] + g * profiles[n + 1, i - 1 + k])
