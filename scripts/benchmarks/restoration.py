"""Restoration, untuned, beside scikit-image tuned on each image with the ground truth."""

import csv
import tracemalloc
from collections.abc import Iterable

import h5py
import imageio.v3 as iio
import numpy as np
from scipy import ndimage, optimize
from skimage import color, data, img_as_float32, restoration, transform

import imsplit as im
from benchmarks.harness import DATA, Options, Row, definitions, psnr, timed


def photograph(name):
    image = getattr(data, name)()
    image = img_as_float32(image[0] if isinstance(image, tuple) else image)
    grey = color.rgb2gray(image) if image.ndim == 3 else image
    return grey[: len(grey) // 2 * 2, : grey.shape[1] // 2 * 2]


def tuned(score, low, high):
    """The best score, and the parameter that gives it."""
    best = optimize.minimize_scalar(
        lambda t: -score(np.exp(t)), bounds=np.log([low, high]), options={"xatol": 0.05}
    )
    return -best.fun, np.exp(best.x)


def best_wiener(blurred, psf, score):
    """With the better of two paddings, without which the filter would ring at the border."""

    def padded(**how):
        wide = np.pad(blurred, 64, **how)
        return tuned(lambda b: score(restoration.wiener(wide, psf, b, clip=False)[64:-64, 64:-64]), 1e-5, 1)[
            0
        ]

    return max(padded(mode="symmetric"), padded(mode="edge"))


def noisy(image, noise, rng):
    return image + noise * rng.standard_normal(image.shape, np.float32)


# Each case returns the truth, our call, the peer's name, and a function that gives its PSNR and seconds.


def denoise(scene, rng, noise):
    y = noisy(scene, noise, rng)

    def peer():
        best, weight = tuned(
            lambda w: psnr(restoration.denoise_tv_chambolle(y, weight=w), scene), noise / 5, 5 * noise
        )
        return best, timed(lambda: restoration.denoise_tv_chambolle(y, weight=weight))[1]

    return scene, lambda **options: im.denoise(y, **options), "best denoise_tv_chambolle", peer


def deblur(scene, rng, sigma, noise):
    reach = int(4 * sigma)
    frame = np.s_[reach:-reach, reach:-reach]
    y, psf = noisy(ndimage.gaussian_filter(scene, sigma)[frame], noise, rng), np.pad([[1.0]], reach)
    psf = ndimage.gaussian_filter(psf, sigma, mode="constant")

    def peer():
        best = best_wiener(y, psf, lambda x: psnr(x, scene[frame]))
        return best, timed(lambda: restoration.wiener(np.pad(y, 64, "edge"), psf, 0.01))[1]

    return scene[frame], lambda **options: im.deblur(y, psf, **options), "best Wiener filter", peer


def inpaint(scene, rng, missing):
    mask = rng.random(scene.shape) < missing
    y = scene * ~mask

    def peer():
        filled, seconds = timed(lambda: restoration.inpaint_biharmonic(y, mask))
        return psnr(filled, scene), seconds

    return scene, lambda **options: im.inpaint(y, mask, **options), "inpaint_biharmonic", peer


def upscale(scene, rng, factor, noise):
    y = noisy(transform.downscale_local_mean(scene, factor), noise, rng)

    def peer():
        large, seconds = timed(lambda: transform.resize(y, scene.shape, order=3, mode="symmetric"))
        return psnr(large, scene), seconds

    return scene, lambda **options: im.upscale(y, factor, **options), "bicubic", peer


def camera_shake(folder):
    """For each photograph: itself, its kernel, and a function that scores a restoration."""
    with h5py.File(folder / "Levin09.mat") as file:
        cells = next(value for name, value in file.items() if not name.startswith("#"))
        kernels = [np.array(file[cell]).T[::-1, ::-1] for cell in np.ravel(cells)]
    cases, inner = [], np.s_[20:-20, 20:-20]
    for row in csv.DictReader((folder / "shifts_estimated.csv").read_text().splitlines()):
        blurred = iio.imread(folder / "blurred" / f"im{row['image']}_kernel{row['kernel']}_img.png") / 255
        sharp = iio.imread(folder / "gt" / f"im{row['image']}.png") / 255
        truth = ndimage.shift(sharp, (float(row["dy"]), float(row["dx"])), mode="nearest")[inner]
        cases.append((blurred, kernels[int(row["kernel"]) - 1], lambda x, truth=truth: psnr(x[inner], truth)))
    return cases


def quality(case, scenes, rng, settings):
    figures = []
    for scene in scenes:
        truth, ours, name, peer = case(scene, rng, **settings)
        ours(max_iterations=1)
        result, seconds = timed(ours)
        figures.append((psnr(result.x, truth), seconds, *peer()))
    score, seconds, their_score, their_seconds = np.mean(figures, axis=0)
    title, lead = f"{case.__name__}, {len(scenes)} photographs", min(one[0] - one[2] for one in figures)
    yield Row(title, "mean PSNR, dB", score, name, their_score, higher_is_better=True)
    yield Row(title, "least lead over the peer, dB", lead, higher_is_better=True)
    yield Row(title, "seconds", seconds, name, their_seconds)


def scaling(case, scene, megapixels, rng, settings):
    side = 2 * round(500 * megapixels**0.5)
    truth, ours, _, _ = case(np.pad(scene, (0, side), "symmetric")[:side, :side].copy(), rng, **settings)
    tracemalloc.start()
    result = ours(max_iterations=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    title, step = f"{case.__name__}, {megapixels} megapixels", np.median(np.diff(result.history["seconds"]))
    yield Row(title, "ms per iteration and megapixel", 1e9 * step / truth.size)
    yield Row(title, "peak memory, float32 images", peak / truth.nbytes)


def run(options: Options) -> Iterable[Row]:
    plan = definitions("restoration")
    rng, scenes = np.random.default_rng(plan["seed"]), [photograph(name) for name in plan["images"]]
    for case in denoise, deblur, inpaint, upscale:
        settings = plan[case.__name__]
        yield from quality(case, [scenes[0][100:196, 200:296]] if options.quick else scenes, rng, settings)
        for megapixels in [0.01] if options.quick else plan["megapixels"]:
            yield from scaling(case, scenes[0], megapixels, rng, settings)
    if not options.quick and (folder := DATA / plan["shake"]["folder"]).is_dir():
        scores = [
            (score(im.deblur(y, psf).x), best_wiener(y, psf, score)) for y, psf, score in camera_shake(folder)
        ]
        (ours, theirs), title = (
            np.transpose(scores),
            f"camera shake (Levin et al.), {len(scores)} photographs",
        )
        yield Row(
            title, "mean PSNR, dB", ours.mean(), "best Wiener filter", theirs.mean(), higher_is_better=True
        )
        yield Row(title, "least lead over the peer, dB", (ours - theirs).min(), higher_is_better=True)
