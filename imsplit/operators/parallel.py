"""Projection along parallel rays: one sheared sum for each view, rebinned to the detector."""

import numpy as np

from imsplit.operators.geometry import Geometry
from imsplit.operators.jit import in_parallel
from imsplit.operators.rebin import from_bins, to_bins
from imsplit.operators.shear import TILE, profile_length, shear, unshear


class ParallelViews:
    """The views whose rays cross every row of the image or, if ``transposed``, every column."""

    def __init__(self, geometry: Geometry, shape: tuple[int, int], pixel: float, transposed: bool) -> None:
        radians = np.deg2rad(geometry.angles % 360)
        right, down = np.cos(radians), -np.sin(radians)
        views = np.flatnonzero((np.abs(right) < np.abs(down)) == transposed)
        along, across = (down[views], right[views]) if transposed else (right[views], down[views])
        self.transposed, self.views = transposed, views
        self.rows, self.columns = shape[::-1] if transposed else shape
        self.slopes, self.steps = across / along, geometry.pitch / (pixel * along)
        self.center, self.gain = geometry.center, pixel**2 / geometry.pitch
        self.work = len(views) * self.rows * self.columns / 16

    def project(self, image: np.ndarray, sinogram: np.ndarray) -> None:
        in_parallel(self._project, len(self.views), image, sinogram, work=self.work)

    def _project(self, start: int, stop: int, image: np.ndarray, sinogram: np.ndarray) -> None:
        some = slice(start, stop)
        profiles = np.zeros((stop - start, profile_length(self.rows, self.columns)), image.dtype)
        shear(image, self.transposed, 0, self.rows, self.slopes[some], profiles)
        to_bins(profiles, self.views[some], self.steps[some], self.center, self.gain, sinogram)

    def back_project(self, sinogram: np.ndarray, image: np.ndarray) -> None:
        profiles = np.empty((len(self.views), profile_length(self.rows, self.columns)), image.dtype)
        from_bins(profiles, self.views, self.steps, self.center, self.gain, sinogram)
        arguments = image, self.transposed, 0, self.rows, self.slopes, profiles
        in_parallel(unshear, -(-self.rows // TILE), *arguments, work=self.work)
