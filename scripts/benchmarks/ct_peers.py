"""Other tools on a CT case. Each function gives a `Trace`; the tuned ones may look at the score."""

import tempfile
from functools import cache

import numpy as np
import pylops
from skimage.transform import iradon

import imsplit as im
from benchmarks.harness import Trace, timed
from imsplit.operators.jit import thread_count

ITERATIONS = 100
SVMBIR_PRIORS = [{}, {"p": 1.0, "T": 0.1}]  # its own, and one near total variation; a smaller T gains nothing


def climb(case, image, start, limits):
    """The setting, in whole steps from ``start``, whose ``image`` no step along one axis improves."""
    image, best, before = cache(image), start, None
    while best != before:
        before = best
        for axis, allowed in enumerate(limits):
            near = [best[axis] + step for step in (0, 1, -1) if best[axis] + step in allowed]
            best = case.best([(*best[:axis], at, *best[axis + 1 :]) for at in near], lambda one: image(*one))
    return best


def scikit_image(case):
    """Filtered back-projection with the best of its filters, clipped or cut to a disc where that helps."""
    size, geometry = case.shape[0], case.geometry
    # Its axis is at bin `bins // 2` and pixel `size // 2`, so each view is moved to suit.
    radians, off = np.deg2rad(geometry.angles), size // 2 - (size - 1) / 2
    shifts = geometry.center - geometry.bins // 2 + off * (np.cos(radians) - np.sin(radians))
    bins = np.arange(geometry.bins)
    views = np.array(
        [np.interp(bins + by, bins, view) for by, view in zip(shifts, case.sinogram, strict=True)]
    )
    runs = [
        timed(lambda name=name: iradon(views.T, geometry.angles, size, name, circle=False))
        for name in ("ramp", "cosine", "hann")
    ]
    disc = np.hypot(*(np.indices(case.shape) - (size - 1) / 2)) <= size / 2
    runs += [(image * disc, seconds) for image, seconds in runs]
    runs += [(image.clip(0), seconds) for image, seconds in runs]
    image, seconds = case.best(runs, lambda run: run[0])
    return Trace("scikit-image FBP, best filter", [seconds], [case.score(image)])


def astra_sirt(case):
    """Non-negative SIRT, stopped at its best."""
    from benchmarks.astra_peer import AstraRadon

    operator, image, trace = AstraRadon(case.geometry, case.shape), None, Trace("ASTRA SIRT, best stop")
    for _ in range(ITERATIONS // 20):
        with trace.timing():
            image = operator.sirt(case.sinogram, 20, image)
        trace.scores.append(case.score(image))
    stop = int((np.argmax if case.higher_is_better else np.argmin)(trace.scores)) + 1
    return Trace(trace.name, trace.seconds[:stop], trace.scores[:stop])


def pyproximal_astra(case):
    """Least TV in the data ball by the primal-dual method, given the norm and its best radius and steps."""
    from benchmarks.astra_peer import AstraRadon

    fast = im.Radon(case.geometry, case.shape)  # only to tune with, which ASTRA would make an hour's work
    vector = np.ones(case.shape, np.float32)
    for _ in range(10):
        vector = fast.H @ (fast @ (vector / np.linalg.norm(vector)))
    norm = float(np.linalg.norm(vector)) ** 0.5
    ours = im.reconstruct(case.sinogram, case.geometry, case.shape)
    peak, radius = float(np.percentile(ours.x, 99)), ours.settings["radius"]

    def solve(i, j, k, operator=fast, callback=None):
        tau, weight = 0.005 * peak * 1.6**j, 6 * 1.6**k
        return _primal_dual(case, operator, weight / norm, radius * 1.02**i, tau, weight, callback)

    best = climb(case, solve, (0, 0, 0), [range(-30, 31), range(-8, 9), range(-8, 9)])
    trace = Trace("PyProximal on ASTRA, tuned")
    operator = AstraRadon(case.geometry, case.shape)
    solve(*best, operator, trace.recorder(case.score))
    return trace


def _primal_dual(case, operator, scale, radius, tau, weight, callback=None):
    import pyproximal

    squared_norm = max(weight**2 + 0.5, 8.5)  # the two norms are reached at opposite ends of the spectrum
    gradient = pylops.Gradient(case.shape, kind="forward", dtype=np.float32)
    sets = [pyproximal.EuclideanBall(scale * case.sinogram.ravel(), scale * radius), pyproximal.L21(ndim=2)]
    image = pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Box(0, np.inf),
        pyproximal.VStack(sets, nn=[operator.shape[0], gradient.shape[0]]),
        pylops.VStack([np.float32(scale) * operator, gradient], forceflat=True),
        np.zeros(operator.shape[1], np.float32),
        tau,
        0.99 / (tau * squared_norm),
        niter=ITERATIONS,
        callback=callback and (lambda x: callback(x.reshape(case.shape))),
    )
    return image.reshape(case.shape)


def svmbir_runs(case):
    """At its defaults, and with its best prior and sharpness. Its system matrix is built off the clock."""
    import svmbir

    geometry, (rows, columns) = case.geometry, case.shape
    with tempfile.TemporaryDirectory() as folder:

        def recon(**options):
            return svmbir.recon(
                case.sinogram[:, None, :],
                -np.deg2rad(geometry.angles) - np.pi / 2,
                num_rows=rows,
                num_cols=columns,
                roi_radius=float(np.hypot(rows, columns)) / 2,
                center_offset=geometry.center - (geometry.bins - 1) / 2,
                num_threads=thread_count(),
                svmbir_lib_path=folder,
                verbose=0,
                **options,
            )[0]

        recon(max_iterations=1)
        default = timed(recon)

        @cache
        def run(prior, halves):
            return timed(lambda: recon(sharpness=halves / 2, **SVMBIR_PRIORS[prior]))

        tuned, halves = [], 4
        for prior in range(len(SVMBIR_PRIORS)):
            (halves,) = climb(case, lambda at, prior=prior: run(prior, at)[0], (halves,), [range(-8, 17)])
            tuned.append(run(prior, halves))
    for name, (image, seconds) in ("default", default), ("tuned", case.best(tuned, lambda run: run[0])):
        yield Trace(f"svmbir, {name}", [seconds], [case.score(image)])
