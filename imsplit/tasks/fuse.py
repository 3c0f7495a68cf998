"""Super-resolution: one fine image that explains several coarse frames of a moving scene."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imsplit.driver import Callback
from imsplit.methods.model import Method
from imsplit.motion.align import Aligner
from imsplit.motion.transforms import MODELS
from imsplit.result import Result
from imsplit.tasks.alternation import flagged
from imsplit.tasks.fusion import Fusion
from imsplit.tasks.solver import TaskSolver, with_settings
from imsplit.tasks.views import View, checked_view


def fuse(
    frames: Iterable[ArrayLike],
    factor: int = 2,
    *,
    model: str = "affine",
    psf: ArrayLike | None = None,
    noise: float | None = None,
    tv_radius: float | None = None,
    method: str | Method = "auto",
    accelerate: bool = False,
    max_iterations: int | None = None,
    callback: Callback | None = None,
    progress: bool = False,
) -> Result:
    """Make one sharper image, ``factor`` times as large as the first frame, from frames with unknown motion.

    It is the smoothest scene that, moved, blurred and averaged over each frame's pixels, explains them all.
    Solving for it alternates with refining the motions.

    Parameters
    ----------
    frames : array_like or sequence of them
        (frame, row, column), perhaps with channels last. NaN is missing. Frames that don't match the first
        are left out, with a warning, and so is whatever moved by itself.
    factor : int
    model : {"translation", "rigid", "affine", "homography"}
        The motion of each frame against the first.
    psf : array_like or float, optional
        The blur of the lens as for `Blur`, in the result's pixels. By default a slight Gaussian; 0 is none.
    noise : float, optional
        The noise's standard deviation in the frames' units; estimated by default.
    tv_radius, method, accelerate, max_iterations, callback, progress
        As for `register`.

    Returns
    -------
    Result
        ``x`` is float32, in the first frame's units. ``settings["matrices"]`` lead from the first frame to
        each, and are None for those left out.

    Examples
    --------
    >>> from skimage.data import camera
    >>> crops = [camera()[100 + i : 196 + i, 200 + j : 296 + j] for i in (0, 1) for j in (0, 1)]
    >>> fuse([crop.reshape(48, 2, 48, 2).mean(axis=(1, 3)) for crop in crops]).x.shape
    (96, 96)
    """
    if not isinstance(model, str) or model not in MODELS:
        raise ValueError(f"there is no model {model!r} for frames; choose one of {', '.join(MODELS)}")
    solver = TaskSolver(method, accelerate, max_iterations, callback, progress, tv_radius)
    views = _checked_frames(frames, noise)
    fusion = Fusion(checked_view(views[0].picture(), "a frame", noise=0, psf=psf, factor=factor), model)
    kept = [0]
    fusion.add(views[0], np.eye(3))
    for index, view in enumerate(views[1:], 1):
        aligner = Aligner(views[0].grey(), view.grey())
        if (match := aligner.find(model, effort="least")).evidence.related:
            fusion.add(view, aligner.finish(match.matrix, model))
            kept.append(index)
    result = fusion.solved(solver)
    found: dict[int, Any] = dict(zip(kept, fusion.motions(), strict=True))
    left_out = [index for index in range(len(views)) if index not in found]
    if len(kept) == 1:
        result = flagged(result, "no frame matches the first, so it was enlarged by itself; check the frames")
    elif left_out:
        warnings.warn(
            f"frames {left_out}, counted from 0, don't match the first and are left out", stacklevel=2
        )
    return with_settings(
        result, model=model, matrices=[found.get(index) for index in range(len(views))], left_out=left_out
    )


def _checked_frames(frames: Iterable[ArrayLike], noise: float | None) -> list[View]:
    arrays = [np.asanyarray(frame) for frame in frames] if np.iterable(frames) else []
    shapes = {array.shape for array in arrays}
    if len(shapes) > 1:
        raise ValueError(f"the frames have shapes {min(shapes)} and {max(shapes)}; crop them to one")
    if len(arrays) < 2 or arrays[0].ndim < 2 or arrays[0].shape[1] <= 4:
        raise ValueError("there is only one image, or none; give two frames or more, or upscale the one")
    return [checked_view(array, f"frame {index}", noise=noise) for index, array in enumerate(arrays)]
