"""Small problems that zero does not solve, and ways to watch a method on them."""

from types import SimpleNamespace

import numpy as np
from scipy.sparse.linalg import LinearOperator

import imsplit as im
from imsplit.methods.catalogue import METHODS

NAMES = [name for name in METHODS if name != "auto"]


def disc(center, radius):
    return im.LevelSet(lambda z: (z - center) @ (z - center) - radius**2, lambda z: 2 * (z - center))


def ingredients(seed=0, scale=1.0, dtype=np.float64):
    """Operators and sets that all admit one pair (x, y) with A x = B y, each with little room."""
    rng = np.random.default_rng(seed)
    A, B, K = (rng.standard_normal(shape) for shape in [(4, 6), (4, 5), (3, 6)])
    x = scale * rng.uniform(0.3, 0.9, 6)
    y = np.linalg.lstsq(B, A @ x)[0]
    near_x, near_y = x + 0.3 * scale * rng.standard_normal(6), y + 0.2 * scale * rng.standard_normal(5)
    reach_x, reach_y = 1.1 * np.linalg.norm(x - near_x), 1.1 * np.linalg.norm(y - near_y)
    normal = rng.standard_normal(6)
    A, B, K, x, y, near_x, near_y, normal = (a.astype(dtype) for a in (A, B, K, x, y, near_x, near_y, normal))
    return SimpleNamespace(
        A=A,
        B=B,
        K=K,
        x=x,
        y=y,
        box=im.Box(0.1 * scale, scale),
        ball=im.L2Ball(near_x, reach_x),
        level=disc(near_x, reach_x),
        plane=im.HalfSpace(normal, normal @ x + 0.05 * scale),
        data=im.L2Ball(A @ x, 0.1 * scale),
        data_level=disc(A @ x, 0.1 * scale),
        more_data=im.MaxBall(K @ x, 0.1 * scale),
        y_ball=im.L2Ball(near_y, reach_y),
        y_level=disc(near_y, reach_y),
        y_box=im.MaxBall(y, 0.3 * scale),
    )


PROBLEMS = {
    "feasibility": lambda p: im.SplitFeasibility([p.box, (p.A, p.data)]),
    "many sets": lambda p: im.SplitFeasibility([p.box, p.ball, p.plane, (p.A, p.data), (p.K, p.more_data)]),
    "equality": lambda p: im.SplitEquality(p.A, p.B, C=[p.box], Q=[p.y_ball]),
    "mixed equality": lambda p: im.SplitEquality(p.A, p.B, C=[p.level, (p.K, p.more_data)], Q=[p.y_box]),
}


def iterates(problem, method, count, **options):
    """The first iterates as rows, with y after x."""
    rows = []

    def record(now):
        rows.append(now.x if now.y is None else np.concatenate([now.x, now.y]))

    im.solve(problem, method, tol=0, max_iterations=count, callback=record, **options)
    return np.array(rows)


class Counting(LinearOperator):
    def __init__(self, matrix):
        super().__init__(matrix.dtype, matrix.shape)
        self.matrix, self.forward, self.backward = matrix, 0, 0

    def _matvec(self, x):
        self.forward += 1
        return self.matrix @ x

    def _rmatvec(self, data):
        self.backward += 1
        return self.matrix.T @ data
