"""From the profiles of `shear` to detector bins, and back.

A bin takes the mass between its two edges, read off a cubic through the profile's running sum. That conserves
mass and costs the same however wide bins are. Running sums are float64, since bins are differences of them.
"""

import numpy as np

from imsplit.operators.jit import kernel


@kernel
def _accumulate(profile: np.ndarray, sums: np.ndarray) -> None:
    total = 0.0
    for place in range(len(profile)):
        total += profile[place]
        sums[place] = total


@kernel
def _accumulate_adjoint(profile: np.ndarray, sums: np.ndarray) -> None:
    total = 0.0
    for place in range(len(profile)):
        back = np.uintp(len(profile) - 1 - place)
        total += sums[back]
        profile[back] = total
        sums[back] = 0.0


@kernel
def _locate(place: float, length: int) -> tuple[int, float, float, float]:
    """The first of four running sums around ``place``, and the Catmull-Rom weights of their differences."""
    place = min(max(place - 1.5, 0.0), length - 4.0)
    index = int(place)
    f = place - index
    before, after = 0.5 * f * (1 - f) ** 2, -0.5 * f * f * (1 - f)
    return index, before, f - before - after, after


@kernel
def _mass_before(sums: np.ndarray, index: int, before: float, within: float, after: float) -> float:
    a, b = sums[np.uintp(index)], sums[np.uintp(index + 1)]
    c, d = sums[np.uintp(index + 2)], sums[np.uintp(index + 3)]
    return b + before * (b - a) + within * (c - b) + after * (d - c)


@kernel
def _mass_before_adjoint(
    sums: np.ndarray, index: int, before: float, within: float, after: float, value: float
) -> None:
    sums[np.uintp(index)] -= value * before
    sums[np.uintp(index + 1)] += value * (1 + before - within)
    sums[np.uintp(index + 2)] += value * (within - after)
    sums[np.uintp(index + 3)] += value * after


@kernel
def to_bins(
    profiles: np.ndarray,
    views: np.ndarray,
    steps: np.ndarray,
    center: float,
    gain: float,
    sinogram: np.ndarray,
) -> None:
    """Fill the sinogram's ``views``, whose bins are ``steps`` places apart on their profiles."""
    length = profiles.shape[1]
    sums = np.empty(length)
    for n in range(len(views)):
        bins, step = sinogram[views[n]], steps[n]
        edge, signed_gain = (length - 1) / 2 - (center + 0.5) * step, gain if step > 0 else -gain
        _accumulate(profiles[n], sums)
        index, before, within, after = _locate(edge, length)
        low = _mass_before(sums, index, before, within, after)
        for k in range(len(bins)):
            index, before, within, after = _locate(edge + (k + 1) * step, length)
            high = _mass_before(sums, index, before, within, after)
            bins[k] = signed_gain * (high - low)
            low = high


@kernel
def from_bins(
    profiles: np.ndarray,
    views: np.ndarray,
    steps: np.ndarray,
    center: float,
    gain: float,
    sinogram: np.ndarray,
) -> None:
    """The adjoint of `to_bins`: fill the profiles."""
    length = profiles.shape[1]
    sums = np.zeros(length)
    for n in range(len(views)):
        bins, step = sinogram[views[n]], steps[n]
        edge, signed_gain = (length - 1) / 2 - (center + 0.5) * step, gain if step > 0 else -gain
        low = 0.0
        for k in range(len(bins) + 1):
            high = signed_gain * bins[k] if k < len(bins) else 0.0
            index, before, within, after = _locate(edge + k * step, length)
            _mass_before_adjoint(sums, index, before, within, after, low - high)
            low = high
        _accumulate_adjoint(profiles[n], sums)
