"""The metric an operator may offer for its residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from imsplit.operators.jit import thread_count

_THREADED_SIZE = 200_000


@dataclass(frozen=True)
class Metric:
    """``M = T' diag(weights) T``, with ``T`` the orthonormal cosine transform along ``axes``.

    An operator ``A`` offers one as its ``metric`` attribute when ``A' M A`` is much better conditioned
    than ``A' A``. The weights are positive, and broadcast against the operator's output.
    """

    axes: tuple[int, ...]
    weights: np.ndarray

    def transform(self, data: np.ndarray) -> np.ndarray:
        return fft.dctn(data, axes=self.axes, norm="ortho", workers=_workers(data))

    def restore(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.idctn(spectrum, axes=self.axes, norm="ortho", workers=_workers(spectrum))

    def apply(self, data: np.ndarray, power: float = 1.0) -> np.ndarray:
        """``M ** power @ data``."""
        return self.restore(self.transform(data) * (self.weights**power).astype(data.dtype))


def _workers(data: np.ndarray) -> int:
    return thread_count() if data.size > _THREADED_SIZE else 1
