"""Other tools on a CT case. Each function gives a `Trace`; the tuned ones may look at the score."""

import tempfile
from itertools import product

import numpy as np
import pylops
from skimage.transform import iradon

import imsplit as im
from benchmarks.harness import Trace, timed
from imsplit.operators.jit import thread_count

ITERATIONS = 100


def scikit_image(case):
    """Filtered back-projection with the best of its filters."""
    size, geometry = case.shape[0], case.geometry
    # Its axis is at bin `bins // 2` and pixel `size // 2`, so each view is moved to suit.
    radians, off = np.deg2rad(geometry.angles), size // 2 - (size - 1) / 2
    shifts = geometry.center - geometry.bins // 2 + off * (np.cos(radians) - np.sin(radians))
    bins = np.arange(geometry.bins)
    views = np.array(
        [np.interp(bins + by, bins, view) for by, view in zip(shifts, case.sinogram, strict=True)]
    )
    runs = [
        timed(lambda name=name: iradon(views.T, geometry.angles, size, name, circle=False).clip(0))
        for name in ("ramp", "cosine", "hann")
    ]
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
    peak, radii = float(np.percentile(ours.x, 99)), {ours.settings["radius"], case.noise_norm} - {None}
    radius, step, weight = case.best(
        product(radii, [0.002, 0.005, 0.015], [3, 6, 12]),
        lambda one: _primal_dual(case, fast, one[2] / norm, one[0], one[1] * peak, one[2]),
    )
    trace = Trace("PyProximal on ASTRA, tuned")
    operator = AstraRadon(case.geometry, case.shape)
    _primal_dual(case, operator, weight / norm, radius, step * peak, weight, trace.recorder(case.score))
    return trace


def _primal_dual(case, operator, scale, radius, tau, weight, callback=None):
    import pyproximal

    gradient = pylops.Gradient(case.shape, kind="forward", dtype=np.float32)
    sets = [pyproximal.EuclideanBall(scale * case.sinogram.ravel(), scale * radius), pyproximal.L21(ndim=2)]
    image = pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Box(0, np.inf),
        pyproximal.VStack(sets, nn=[operator.shape[0], gradient.shape[0]]),
        pylops.VStack([np.float32(scale) * operator, gradient], forceflat=True),
        np.zeros(operator.shape[1], np.float32),
        tau,
        0.99
        / (tau * max(weight**2 + 0.5, 8.5)),  # the two norms are reached at opposite ends of the spectrum
        niter=ITERATIONS,
        callback=callback and (lambda x: callback(x.reshape(case.shape))),
    )
    return image.reshape(case.shape)


def svmbir_runs(case):
    """At its defaults, and at the best sharpness. Its system matrix is cached before the clock starts."""
    import svmbir

    geometry, (rows, columns) = case.geometry, case.shape
    with tempfile.TemporaryDirectory() as cache:

        def recon(**options):
            return svmbir.recon(
                case.sinogram[:, None, :],
                -np.deg2rad(geometry.angles) - np.pi / 2,
                num_rows=rows,
                num_cols=columns,
                roi_radius=float(np.hypot(rows, columns)) / 2,
                center_offset=geometry.center - (geometry.bins - 1) / 2,
                num_threads=thread_count(),
                svmbir_lib_path=cache,
                verbose=0,
                **options,
            )[0]

        recon(max_iterations=1)
        default = timed(recon)
        settings = product([-2, -1, 0, 1], [{}, {"p": 1.0, "T": 0.1}])
        tuned = [
            timed(lambda s=sharpness, o=options: recon(sharpness=s, **o)) for sharpness, options in settings
        ]
    for name, (image, seconds) in ("default", default), ("tuned", case.best(tuned, lambda run: run[0])):
        yield Trace(f"svmbir, {name}", [seconds], [case.score(image)])
