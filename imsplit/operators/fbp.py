"""Filtered back-projection: the baseline, and a starting image."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from imsplit.operators.geometry import FanBeam, Geometry, angular_gaps, wrapped
from imsplit.operators.radon import Radon, Shape, image_grid
from imsplit.operators.vectors import as_float


def fbp(
    sinogram: ArrayLike, geometry: Geometry, shape: Shape = None, *, pixel_size: float | None = None
) -> np.ndarray:
    """Filtered back-projection with the plain ramp, in attenuation per unit length."""
    data = as_float(sinogram)
    dims, pixel = image_grid(geometry, shape, pixel_size)
    fan = isinstance(geometry, FanBeam)
    period = 360 if fan else 180
    distinct, gaps, wedges = angular_gaps(geometry.angles, period)
    gaps = np.where(wedges, np.median(gaps), gaps)
    which = np.searchsorted(distinct, wrapped(geometry.angles, period))
    shares = ((gaps + np.roll(gaps, 1)) / 2 / np.bincount(which))[which]
    shares = np.deg2rad(shares) * min(1, 180 / shares.sum())
    length = fft.next_fast_len(2 * geometry.bins, real=True)
    lag = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(lag % 2, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
    filtered = fft.irfft(fft.rfft(data, length) * fft.rfft(taps).real, length)[..., : geometry.bins]
    A = Radon(geometry, dims, pixel_size=pixel, dtype=data.dtype)
    return A.H @ (filtered * shares[:, None] / pixel**2)
