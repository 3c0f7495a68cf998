"""Recovery with an operator of your own: a photograph from a tenth of its cosine coefficients.

Any PyLops operator will do. Each thing known about the image becomes one constraint.
"""

import numpy as np
import pylops
from skimage import data, metrics

import imsplit as im

image = data.camera()[64:320, 128:384] / np.float32(255)
rng = np.random.default_rng(0)

# The instrument keeps low frequencies more often than high ones, and adds noise.
frequency = np.hypot(*np.indices(image.shape))
keep = rng.random(image.shape) < 1 / (1 + (frequency / 88) ** 2) ** 2
A = im.Subsample(keep) @ pylops.signalprocessing.DCT(image.shape, dtype="float32")
noise = 0.01
measured = A @ image + rng.normal(0, noise, keep.sum()).astype(np.float32)

# A second, coarse camera gives the mean of each 8 x 8 block to within a grey level.
coarse = im.Downsample(8, image.shape)
thumbnail = np.round(255 * (coarse @ image)) / 255

problem = im.SplitFeasibility(
    [
        im.Box(0, 1, name="range"),
        (A, im.L2Ball(measured, noise * np.sqrt(measured.size), name="spectrum")),
        (coarse, im.MaxBall(thumbnail, 1 / 255, name="thumbnail")),
    ]
)
result = im.solve(problem, minimize=im.HessianNorm(gradient=1.5), tol=1e-2)

print(f"{result.message}, after {result.iterations} iterations from {keep.mean():.0%} of the coefficients")
for name, estimate in {"zeros for the rest": A.H @ measured, "recovered": result.x}.items():
    print(f"{name}: {metrics.peak_signal_noise_ratio(image, estimate, data_range=1):.1f} dB")
