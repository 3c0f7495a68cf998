"""Several frames as one problem, and the refinement of their motions against its solution."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import signal

from imsplit.methods.auto import Auto
from imsplit.motion.appearance import changed, fit_tone
from imsplit.motion.images import Window, smoothed, warped
from imsplit.motion.refine import refined
from imsplit.motion.transforms import distance, nearest, overlap_points, shift
from imsplit.operators.blur import Blur, gaussian_kernel
from imsplit.operators.interpolation import Interpolation
from imsplit.operators.memory import require_memory
from imsplit.operators.warp import mapped_grid
from imsplit.problem import SplitFeasibility
from imsplit.result import Result
from imsplit.tasks.alternation import Alternation
from imsplit.tasks.smoothness import Texture, WeighedBall, prior_weight
from imsplit.tasks.solver import TaskSolver, with_settings
from imsplit.tasks.views import View

K = dict(lens=0.15, w=1.0, err=0.03, tau=0.15, sigma=0.5, grad=1.5, dof=0.5, tol=3e-3)


class Fusion(Alternation):
    """Each frame samples the scene, blurred by the lens and by a pixel's area, where its motion says."""

    tol, rounds, round_length = 3e-3, 5, 15

    def __init__(self, first: View, model: str) -> None:
        factor = first.factor
        self.lens = gaussian_kernel(K["lens"] * factor) if first.psf is None else first.psf
        # An even kernel's centre lies half a pixel on; a margin takes in what the other frames see.
        kernel = signal.convolve2d(self.lens, np.ones((factor, factor)))
        centres = [
            lens // 2 + (factor - 1) / 2 - both // 2
            for lens, both in zip(self.lens.shape, kernel.shape, strict=True)
        ]
        self.first = replace(first, psf=np.ones(np.add(kernel.shape, 2 * factor)))
        self.blur = Blur(kernel, self.first.scene_shape, border="mirror", channel_axis=0)
        self.to_blurred = shift(*centres[::-1]) @ self.first.to_scene @ first.to_frame
        self.model, self.shape = model, first.seen.planes.shape[1:]
        self.views: list[View] = []
        self.matrices: list[np.ndarray] = []  # from each frame to the first

    def add(self, view: View, matrix: np.ndarray) -> None:
        """``matrix`` leads from the first frame to this one, which is given the first one's exposure."""
        back = np.linalg.inv(matrix)
        if self.views:
            view = _matched(view, self.views[0], back)
        self.views.append(view)
        self.matrices.append(back)

    def solved(self, solver: TaskSolver) -> Result:
        seen = [view.seen for view in self.views]
        require_memory(80 * len(seen) * seen[0].planes.size, f"fusing {len(seen)} frames", "give fewer")
        self.noise = float(np.median([one.noise for one in seen]))
        texture = Texture.of(seen[0].planes, self.noise)
        slope, self.prior = texture.slope or 1.0, texture.prior(K["grad"])
        self.wanted = np.array([self._inside(matrix) for matrix in self.matrices])
        weights = np.stack([one.known for one in seen], axis=1) & self.wanted
        count, area = np.count_nonzero(weights), self.first.factor**2
        frames, passed = count / seen[0].planes.size, float(np.linalg.norm(self.blur.psf))

        def weight(radius: float) -> float:
            # Aliasing looks like noise in one frame, so with enough frames their misfit is the better measure.
            spare = 1 - K["dof"] * area / frames
            misfit = (
                radius / math.sqrt(count * spare)
                if radius and seen[0].estimated and spare > 0.3
                else self.noise
            )
            self.level = level = math.hypot(misfit, K["err"] * slope) / math.sqrt(frames)
            return (
                K["w"]
                * frames
                * prior_weight(level, slope, min(passed, area**-0.5), self.prior, self.first.scene_shape)
            )

        self.ball = WeighedBall(np.stack([one.planes for one in seen], axis=1), weight, weights)
        self.tuned = Auto(_inner_steps=4, _rebalance_from=10**9, _memory={"tau": K["tau"] * slope})
        self.tol = K["tol"]
        result = self.run(solver, self.first.start())
        chosen = {"noise": self.noise, "radius": self.ball.radius, "factor": self.first.factor}
        return with_settings(result, **chosen, prior=vars(self.prior))

    def pose(self, *priors: Any) -> SplitFeasibility:
        grids = [mapped_grid(self.to_blurred @ matrix, self.shape) for matrix in self.matrices]
        sample = Interpolation(np.stack(grids, axis=1), self.first.scene_shape, wanted=self.wanted)
        return SplitFeasibility([(sample @ self.blur, self.ball), *priors])

    def refine(self, result: Result) -> float:
        """Align each frame with the scene, which unlike another frame has no aliasing to mislead."""
        scene, before = (self.blur @ result.x).mean(axis=0), self.matrices
        self.calls += 1
        found = [
            refined(
                Window(view.grey(), scene, np.eye(3), np.linalg.inv(self.to_blurred)),
                matrix,
                self.model,
                sigma=K["sigma"],
                steps=2,
            )
            for view, matrix in zip(self.views, before, strict=True)
        ]
        self.matrices = [np.linalg.inv(found[0]) @ matrix for matrix in found]  # the first stays put
        points = overlap_points(np.eye(3), self.shape, self.shape)
        return self.first.factor * float(
            np.mean([distance(a, b, points) for a, b in zip(before, self.matrices, strict=True)])
        )

    def shown(self, result: Result) -> Result:
        return replace(result, x=self.views[0].seen.layout.image(self.first.framed(result.x)))

    def motions(self) -> list[np.ndarray]:
        points = overlap_points(np.eye(3), self.shape, self.shape)
        return [nearest(np.linalg.inv(matrix), self.model, points) for matrix in self.matrices]

    def _inside(self, matrix: np.ndarray) -> np.ndarray:
        """The pixels of a frame that lie on the first, with room to spare for the refinements."""
        there = mapped_grid(matrix, self.shape)
        return np.all((there > -0.9) & (there < np.reshape(self.shape, (2, 1, 1)) - 0.1), axis=0)


def _matched(view: View, first: View, matrix: np.ndarray) -> View:
    """``view`` in the first frame's exposure, and without what differs from that frame."""
    offset = view.seen.layout.offset - first.seen.layout.offset
    view = replace(view, seen=replace(view.seen, planes=view.seen.planes + offset))
    moved = np.array([warped(plane, matrix, plane.shape) for plane in first.planes])
    pairs = [
        (smoothed(own + 0 * other, 1.5), smoothed(other + 0 * own, 1.5))
        for own, other in zip(view.planes, moved, strict=True)
    ]
    tones = [fit_tone(*pair) for pair in pairs]
    change = np.nanmean([(tone(own) - own) ** 2 for tone, (own, _) in zip(tones, pairs, strict=True)])
    left = np.nanmean([(tone(own) - other) ** 2 for tone, (own, other) in zip(tones, pairs, strict=True)])
    if change > left:  # a smaller one is the fit's own error
        view = view.toned(tones)
    noise = math.hypot(view.seen.noise, first.seen.noise) / math.sqrt(len(moved))
    same = ~changed(view.grey(), moved.mean(axis=0), noise, exact=False)
    return replace(view, seen=replace(view.seen, known=view.seen.known & same))
