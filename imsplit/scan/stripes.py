"""Columns whose gain is off, which show as stripes in a sinogram and as rings in the image."""

import numpy as np

from imsplit.scan.faults import is_concentric
from imsplit.scan.filters import MAD_TO_SIGMA, running_median, scatter

_AXIS_REACH = 2.5  # bins
_SURE = 6  # standard errors


def stripe_offsets(sinogram: np.ndarray, peak: float, center: float | None) -> np.ndarray:
    """What to subtract from each column of finite line integrals; exactly zero where nothing is proven.

    The median step between columns, over all views, keeps what stands still while the object turns. Of
    its sum, running medians keep slopes and edges, and the rest is stripes up to three columns wide.
    """
    steps = np.diff(sinogram)
    typical = np.median(steps, axis=0).astype(np.float64)
    profile = np.concatenate([[0], np.cumsum(typical - running_median(typical, 9))])
    offsets = profile - running_median(profile, 7)

    spread = scatter(steps, axis=0)
    spread = np.maximum(spread, running_median(spread, 9))
    error = np.maximum(np.r_[spread, 0], np.r_[0, spread]) / np.sqrt(len(sinogram)) + 2e-4 * peak
    proven = (np.abs(offsets) > _SURE * error) & ~is_concentric(offsets, center, _AXIS_REACH)

    # Noise or drift in the flats leaves a faint stripe in every column: none is proven, but together they
    # are, and each is then shrunk as a Wiener filter would.
    if np.median(np.abs(offsets) / error) > 1:
        variance = (MAD_TO_SIGMA * np.median(np.abs(offsets))) ** 2
        faint = np.abs(offsets) < 5 * np.sqrt(variance)
        return offsets * np.where(faint, variance / (variance + error**2), proven)
    return offsets * proven
