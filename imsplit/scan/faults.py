"""Columns and single rays that no object could have produced. Input: finite line integrals (view, bin)."""

import numpy as np
from scipy import ndimage

from imsplit.scan.filters import running_median, scatter

# A small feature this many bins from the axis stays in one column for most of a half turn.
_AXIS_REACH = 4


def peak_of(sinogram: np.ndarray) -> float:
    """The scale of a sinogram, unmoved by a few wild rays or columns."""
    return float(np.median(np.abs(running_median(sinogram[:: len(sinogram) // 32 + 1], 7)).max(axis=1)))


def stuck_columns(sinogram: np.ndarray, peak: float) -> np.ndarray:
    """Columns that read one value throughout, far from that of the changing columns on either side."""
    bins = sinogram.shape[1]
    change = np.ptp(sinogram, axis=0)
    stuck = np.zeros(bins, bool)
    for (run,) in ndimage.find_objects(ndimage.label(change == 0)[0]):
        sides = [side for side in (run.start - 1, run.stop) if 0 <= side < bins]
        values = sinogram[0, run]
        is_margin = len(sides) < 2 and (values.size > 3 or np.abs(values).max() <= 0.02 * peak)
        if is_margin or values.size > max(bins // 16, 1) or change[sides].min() <= 1e-3 * peak:
            continue
        jumps = np.median(sinogram[:, sides, None] - values, axis=0)
        stuck[run] = (jumps.min(axis=0) > 0.05 * peak) | (jumps.max(axis=0) < -0.05 * peak)
    return stuck


def erratic_columns(sinogram: np.ndarray, peak: float, center: float | None) -> np.ndarray:
    """Columns that stand out from their neighbours, in many views, by much more than the local slope."""
    excess = np.quantile(np.abs(sinogram - running_median(sinogram, 5)), 0.75, axis=0)
    steps = np.quantile(np.abs(np.diff(sinogram, append=sinogram[:, -2:-1])), 0.75, axis=0)
    erratic = excess > 3 * running_median(steps, 15) + 0.01 * peak
    return erratic & ~is_concentric(excess, center, _AXIS_REACH)


def is_concentric(profile: np.ndarray, center: float | None, reach: float) -> np.ndarray:
    """Where a feature of a profile could belong to the object.

    Only what is round and centred on the axis stays in the same columns while the object turns, and it
    shows on both sides of the axis.
    """
    if center is None:
        return np.zeros(profile.size, bool)
    bins = np.arange(profile.size)
    mirrors = np.rint(2 * center - bins).astype(int) + np.arange(-1, 2)[:, None]
    echo = np.where((mirrors >= 0) & (mirrors < profile.size), profile.take(mirrors, mode="clip"), 0)
    return ((echo * np.sign(profile)).max(axis=0) > np.abs(profile) / 4) | (np.abs(bins - center) <= reach)


def outlying_rays(sinogram: np.ndarray, peak: float) -> np.ndarray:
    """Isolated rays far from their neighbours, such as zingers.

    A thin wire or a crack seen edge-on also gives one, but leaves the view's sum as it was. So a dense
    ray goes only if the sums speak against it, and a hot one stays only if they speak for it.
    """
    smooth = running_median(sinogram, 5)
    excess = sinogram - smooth
    size = np.abs(excess)
    outlying = size > 12 * ndimage.uniform_filter(size, (7, 15)) + 0.04 * peak
    if not outlying.any():
        return outlying
    slope = ndimage.maximum_filter1d(smooth, 5) - ndimage.minimum_filter1d(smooth, 5)
    outlying &= size > 3 * slope
    sums = sinogram.sum(axis=1, dtype=np.float64)
    repaired = sums - (excess * outlying).sum(axis=1)
    before, after = (np.abs(_departure(values)) for values in (sums, repaired))
    doubt = 3 * float(scatter(np.diff(repaired))) + 1e-3 * peak
    gain = (before - after)[:, None]
    return outlying & np.where(excess < 0, gain > -doubt, gain > doubt + 0.5 * size)


def _departure(sums: np.ndarray) -> np.ndarray:
    return sums - running_median(sums, 7)
