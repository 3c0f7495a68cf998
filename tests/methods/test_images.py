"""The published methods on CT."""

import numpy as np
import pytest

import imsplit as im
from imsplit.datasets import add_noise, phantom, phantom_sinogram
from methods.cases import NAMES


def scan(size, views):
    geometry = im.ParallelBeam(np.arange(views) * 180 / views, round(1.42 * size))
    return add_noise(phantom_sinogram(geometry, size), noise=0.01), geometry, (size, size)


def psnr(image):
    return -10 * np.log10(np.mean((image - phantom(len(image))) ** 2))


@pytest.mark.parametrize(
    ("name", "iterations", "least"),
    [("che-chen", 300, 34), ("zhang-2", 300, 34), ("yu-wang-relaxed", 1000, 31)],
)
def test_accelerated_methods_reconstruct_the_phantom_untuned(name, iterations, least):
    result = im.reconstruct(*scan(256, 60), method=name, accelerate=True, max_iterations=iterations)
    assert psnr(result.x) >= least


@pytest.fixture(scope="module")
def small():
    return scan(48, 24), psnr(im.reconstruct(*scan(48, 24)).x)


@pytest.mark.parametrize("name", NAMES)
def test_every_name_accelerated_comes_close_to_auto(name, small):
    result = im.reconstruct(*small[0], method=name, accelerate=True)
    assert (result.status, result.settings["method"]) == ("converged", name)
    assert psnr(result.x) > small[1] - 1.5


def test_acceleration_allows_for_weights_and_rays_left_out(rng):
    sinogram, geometry, shape = scan(48, 24)
    weights = rng.uniform(0.5, 2, sinogram.shape) * (rng.random(sinogram.shape) > 0.1)
    sinogram[weights == 0] = 1e3
    auto = im.reconstruct(sinogram, geometry, shape, weights=weights)
    result = im.reconstruct(sinogram, geometry, shape, weights=weights, method="che-chen", accelerate=True)
    assert result.status == "converged"
    assert psnr(result.x) > psnr(auto.x) - 1.5


@pytest.mark.parametrize("name", ["cq", "che-chen"])
def test_superiorisation_finds_a_smoother_solution(name):
    sinogram, geometry, shape = scan(48, 24)
    A = im.Radon(geometry, shape)
    data = im.L2Ball(sinogram, 1.2 * np.linalg.norm(A @ phantom(48) - sinogram))
    problem, variation = im.SplitFeasibility([im.Box(0), (A, data)]), im.TotalVariation()
    plain, lowered = (im.solve(problem, name, minimize=prior, tol=1e-3) for prior in (None, variation))
    assert (plain.status, lowered.status) == ("converged", "converged")
    assert variation(lowered.x) < 0.9 * variation(plain.x)
