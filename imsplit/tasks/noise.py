"""The level of white noise in an image."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft

from imsplit.operators.vectors import as_float

_SIDE = 8
_MOST_BLOCKS = 16_000
_CALM_SHARE, _FEWEST_CALM = 0.1, 60


def noise_level(image: ArrayLike, *, channel_axis: int | None = None) -> float:
    """The standard deviation of the noise, after Ponomarenko and others (2007).

    Small blocks are ranked by their low frequencies, and the calmest are measured at their high ones.
    White noise is independent between the two, so the choice does not bias the measurement.
    """
    values = np.atleast_2d(as_float(image))
    blocks = sample_blocks(values if channel_axis is None else np.moveaxis(values, channel_axis, 0))
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))]
    blocks = blocks[unclipped(blocks)]
    if blocks.size == 0 or blocks[0].size < 4:
        return 0.0
    rows, columns = blocks.shape[1:]
    frequency = np.add.outer(np.arange(rows), np.arange(columns))
    high = frequency > frequency.max() / 2
    power = fft.dctn(blocks, axes=(1, 2), norm="ortho") ** 2
    order = np.argsort(power[:, ~high & (frequency > 0)].sum(axis=1))
    calm = order[: max(round(_CALM_SHARE * len(order)), _FEWEST_CALM)]
    return math.sqrt(np.median(power[calm][:, high].mean(axis=0)))


def sample_blocks(planes: np.ndarray) -> np.ndarray:
    """(block, row, column) in float64, spread evenly over the last two axes and all that come before."""
    sides = [min(_SIDE, size) for size in planes.shape[-2:]]
    windows = sliding_window_view(planes, sides, axis=(-2, -1))  # type: ignore[call-overload]
    count = math.prod(windows.shape[:-2])
    chosen = (
        np.arange(count)
        if count <= _MOST_BLOCKS
        else np.random.default_rng(0).integers(count, size=_MOST_BLOCKS)
    )
    return windows[np.unravel_index(chosen, windows.shape[:-2])].astype(float)


def unclipped(blocks: np.ndarray) -> np.ndarray:
    """Which blocks stay off the extreme values, where noise may have been cut; all, if too few do."""
    if blocks.size == 0:
        return np.ones(len(blocks), bool)
    extreme = (blocks == np.nanmin(blocks)) | (blocks == np.nanmax(blocks))
    clear = extreme.sum(axis=(1, 2)) <= 1
    return clear if clear.mean() > 0.05 else np.ones(len(blocks), bool)
