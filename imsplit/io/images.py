"""Reading an image from any format, and writing one so that it comes back as it went in."""

import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

from imsplit.io.containers import Container, open_container
from imsplit.io.dicom import read_dicom
from imsplit.io.files import format_of, known_format, list_files
from imsplit.io.photo import read_photo, write_photo
from imsplit.io.picture import Picture, native, split_channels
from imsplit.io.sources import is_list
from imsplit.io.tiff import read_tiff, write_tiff

_EXACT = (".npy", ".tif", ".tiff")
_PHOTOS = (".png", ".jpg", ".jpeg", ".pgm", ".ppm")


def read_image(path: Path | str) -> Picture:
    """Read a grey or colour image or a stack; a folder is read as the slices of a DICOM series.

    One of several arrays in a MAT, HDF5 or .npz file is named as ``FILE:NAME``.
    """
    path, name = _split_name(Path(path))
    if path.is_dir():
        slices = [file for file in list_files(path) if file.stat().st_size and format_of(file) == "dicom"]
        if not slices:
            raise ValueError(f"{path} is a folder without DICOM slices; name the image files themselves")
        return read_dicom(slices)
    format = known_format(path)
    if format == "dicom":
        return read_dicom([path])
    if format == "tiff":
        return read_tiff(path)
    if format in ("png", "netpbm", "photo"):
        return read_photo(path, format)
    values = _read_array(open_container(path, format), name)
    if _looks_coloured(values):
        return Picture(*split_channels(values), format=format)
    return Picture(native(values), format=format)


def check_format(path: Path | str, *, stack: bool = False) -> None:
    """Refuse an output whose suffix names no format, or none that can hold a stack of images."""
    suffix = Path(path).suffix.lower()
    if suffix not in _EXACT + _PHOTOS:
        raise ValueError(f"cannot tell a format from the name {path}; end it in .tif, .npy, .png or .jpg")
    if stack and suffix not in _EXACT:
        raise ValueError(f"a {suffix} file cannot hold a stack of images; end the name in .tif or .npy")


def write_image(
    path: Path | str,
    values: np.ndarray,
    *,
    like: Picture | None = None,
    pixel_size: float | None = None,
    unit: str | None = None,
) -> None:
    """Write ``values``, given in the units of the input ``like``, in the format that the suffix names.

    .npy and TIFF hold floats, except that an integer TIFF comes back in its type. The photo formats hold
    an 8-bit or 16-bit input's range as it is; other data are scaled to be visible. The input's alpha and
    pixel size are carried over, adjusted if the image's size has changed.
    """
    path, values = Path(path), np.asarray(values)
    suffix = path.suffix.lower()
    colour = _looks_coloured(values) if like is None else like.channel_axis is not None and values.ndim > 2
    check_format(path, stack=values.ndim - colour > 2 or (colour and values.shape[-1] not in (3, 4)))
    pixels = _exact(values, like, suffix) if suffix in _EXACT else _displayable(values, like, suffix)
    alpha = None if like is None else like.alpha
    if alpha is not None and suffix not in (*_EXACT, ".png"):
        warnings.warn(f"a {suffix} file cannot hold transparency; write a .png to keep it", stacklevel=2)
        alpha = None
    if alpha is not None:
        pixels = _with_alpha(pixels if colour else pixels[..., None], alpha, rescale=suffix == ".png")
    if suffix == ".npy":
        with path.open("wb") as file:
            np.save(file, pixels)
    elif suffix in _EXACT:
        if pixel_size is None and like is not None and like.pixel_size is not None:
            columns = -1 - colour
            pixel_size, unit = like.pixel_size * like.values.shape[columns] / values.shape[columns], like.unit
        layout = {"channels": colour or alpha is not None, "alpha": alpha is not None}
        write_tiff(path, pixels, pixels.shape, pixels.dtype, pixel_size=pixel_size, unit=unit, **layout)
    else:
        write_photo(path, pixels)


def _split_name(path: Path) -> tuple[Path, str | None]:
    file, _, name = str(path).rpartition(":")
    return (Path(file), name.strip("/")) if not path.exists() and Path(file).is_file() else (path, None)


def _read_array(container: Container, name: str | None) -> np.ndarray:
    names = container.matching(".*", lambda source: len(source.shape) >= 2 and 0 not in source.shape)
    if name is None:
        names = [name for name in names if not is_list(container.arrays[name])] or names
        name = container.choose(names, "the image", f"name one as {container.path}:NAME")
    elif name not in container.arrays:
        raise ValueError(f"{container.path} has no array {name!r}; name one of: {container.describe(names)}")
    return container.real(name).whole()


def _looks_coloured(values: np.ndarray) -> bool:
    return values.ndim in (3, 4) and values.shape[-1] in (3, 4)


def _exact(values: np.ndarray, like: Picture | None, suffix: str) -> np.ndarray:
    if suffix != ".npy" and like is not None and like.format == "tiff" and like.values.dtype.kind in "iu":
        return _cast(values, like.values.dtype)
    return _cast(values, np.dtype(np.float64 if values.dtype == np.float64 else np.float32))


def _displayable(values: np.ndarray, like: Picture | None, suffix: str) -> np.ndarray:
    source = values.dtype if like is None else like.values.dtype
    if source == np.uint8 or (source == np.uint16 and suffix not in (".jpg", ".jpeg")):
        return _cast(values, source)
    values = values / 65535 if source == np.uint16 else values.astype(np.float64)
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0, 1)
    if low >= -0.1 and 0.25 <= high <= 1.1:  # [0, 1], give or take the overshoot at an edge
        low, high = 0, 1
    return _cast(255 * (values - low) / (high - low or 1), np.dtype(np.uint8))


def _with_alpha(pixels: np.ndarray, alpha: np.ndarray, *, rescale: bool) -> np.ndarray:
    if rescale and alpha.dtype != pixels.dtype:
        opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 255 if alpha.max() > 1 else 1
        alpha = alpha * (np.iinfo(pixels.dtype).max / opaque)
    if alpha.shape != pixels.shape[:-1]:
        factors = np.divide(pixels.shape[:-1], alpha.shape)
        alpha = ndimage.zoom(alpha.astype(np.float32), factors, order=1, mode="nearest", grid_mode=True)
    return np.concatenate([pixels, _cast(alpha, pixels.dtype)[..., None]], axis=-1)


def _cast(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "iu" and values.dtype != dtype:
        limits = np.iinfo(dtype)
        values = np.rint(np.nan_to_num(values.astype(np.float64))).clip(limits.min, limits.max)
    return values.astype(dtype, copy=False)
