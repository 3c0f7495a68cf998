"""Refusing what can't fit before the system starts to swap or kills the process."""

import psutil

_ALWAYS_FITS = 2**26


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise MemoryError unless ``size`` more bytes are available."""
    if size > _ALWAYS_FITS and size > (available := psutil.virtual_memory().available):
        raise MemoryError(
            f"{what} needs {size / 1e9:,.1f} GB but {available / 1e9:,.1f} GB are free; {remedy}"
        )
