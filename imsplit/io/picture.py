"""An image as a file holds it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Picture:
    values: np.ndarray  # in the file's type and units, native byte order, without alpha
    alpha: np.ndarray | None = None
    channel_axis: int | None = None  # -1 for colour; None for grey images and stacks
    pixel_size: float | None = None
    unit: str | None = None  # of the pixel size
    format: str | None = None  # of the file, as `files.format_of` names it


def native(values: np.ndarray) -> np.ndarray:
    return np.asarray(values, values.dtype.newbyteorder("="), order="C")


def split_channels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None, int | None]:
    """Values, alpha and channel axis of an array whose last axis is grey or RGB, then perhaps alpha."""
    channels = values.shape[-1]
    alpha = native(values[..., -1]) if channels in (2, 4) else None
    if channels <= 2:
        return native(values[..., 0]), alpha, None
    return native(values if alpha is None else values[..., :3]), alpha, -1


def upright(values: np.ndarray, orientation: int, rows: int = 0, columns: int = 1) -> np.ndarray:
    """Turned and mirrored as the orientation tag of Exif and TIFF says. ``rows`` and ``columns`` are axes."""
    values = values.swapaxes(rows, columns) if orientation in (5, 6, 7, 8) else values
    values = np.flip(values, rows) if orientation in (3, 4, 7, 8) else values
    return np.flip(values, columns) if orientation in (2, 3, 6, 7) else values
