"""Cheap first guesses at pixels that were not seen."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from imsplit.operators.sampling import Downsample

_SWEEPS = 2


def filled(planes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """(channel, ...) with a membrane stretched over each hole, coarse to fine, whatever the hole's size."""
    if known.all():
        return planes
    factors = [1, *(min(size, 2) for size in planes.shape[1:])]
    padding = [(0, size % factor) for size, factor in zip(planes.shape, factors, strict=True)]
    sums, shares = (np.pad(array, padding) for array in (np.where(known, planes, 0), known))
    halve = Downsample(factors, sums.shape)
    sums, shares = halve @ sums, halve @ shares
    coarse = filled(sums / np.where(shares > 0, shares, 1), shares > 0)
    guess = enlarged(coarse, factors)[tuple(map(slice, planes.shape))]
    for _ in range(_SWEEPS):
        guess = ndimage.uniform_filter(np.where(known, planes, guess), 3, axes=range(1, planes.ndim))
    return np.where(known, planes, guess)


def enlarged(planes: np.ndarray, factors: Sequence[int]) -> np.ndarray:
    """Linear interpolation, with each old pixel at the centre of its block of new ones."""
    for axis, factor in enumerate(factors):
        if factor > 1:
            places = (np.arange(planes.shape[axis] * factor) + 0.5) / factor - 0.5
            below = np.floor(places).astype(int)
            share = (places - below).astype(planes.dtype).reshape(-1, *[1] * (planes.ndim - axis - 1))
            low, high = (planes.take(index, axis, mode="clip") for index in (below, below + 1))
            planes = low + share * (high - low)
    return planes
