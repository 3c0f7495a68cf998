"""What the automatic data radius of `reconstruct` loses to the best one, which takes the truth to find."""

from collections.abc import Iterable
from itertools import product

import numpy as np

import imsplit as im
from benchmarks.ct_cases import simulated
from benchmarks.harness import Options, Row, definitions

SHARES = (0.7, 0.8, 0.9, 0.95, 0.98, 1.02, 1.05, 1.1, 1.25)  # of the automatic radius


def scores(case):
    result = im.reconstruct(case.sinogram, case.geometry, case.shape)
    A, images = im.Radon(case.geometry, case.shape), [result.x]
    for share in SHARES:
        problem = im.SplitFeasibility(
            [im.Box(0), (A, im.L2Ball(case.sinogram, share * result.settings["radius"]))]
        )
        images.append(im.solve(problem, minimize=im.TotalVariation(), tol=3e-3, max_iterations=100).x)
    return case.score(result.x), max(map(case.score, images))


def run(options: Options) -> Iterable[Row]:
    grid = definitions("ct")["radius"]
    cases = list(product(grid["images"], grid["sizes_and_views"], grid["noises"]))[
        : 1 if options.quick else None
    ]
    pairs = np.array(
        [
            scores(simulated(image, size, round(1.42 * size), views, noise))
            for image, (size, views), noise in cases
        ]
    )
    name, losses = f"{len(cases)} simulated scans", pairs[:, 1] - pairs[:, 0]
    yield Row(name, "mean PSNR, dB", pairs[:, 0].mean(), "the best radius", pairs[:, 1].mean(), True)
    yield Row(name, "median loss, dB", float(np.median(losses)))
    yield Row(name, "largest loss, dB", losses.max())
