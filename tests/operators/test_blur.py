import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import imsplit as im
from imsplit.operators.convolution import Fourier, Separable

sides = st.integers(1, 7)


def dense(apply, shape):
    return np.stack([np.ravel(apply(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], axis=1)


def assert_exact_adjoint(A):
    forward, backward = dense(A.dot, A.dims), dense(A.H.dot, A.dimsd)
    np.testing.assert_allclose(backward, forward.T, atol=1e-12)


@given(st.tuples(sides, sides), st.tuples(sides, sides), st.booleans(), st.sampled_from(["crop", "mirror"]))
def test_blur_is_scipys_convolution_with_an_exact_adjoint(frame, size, separable, border):
    rng = np.random.default_rng(0)
    psf = np.outer(rng.random(size[0]), rng.random(size[1])) if separable else rng.random(size)
    shape = frame if border == "mirror" else tuple(np.add(frame, size) - 1)
    A, x = im.Blur(psf, shape, border=border, dtype=np.float64), rng.random(shape)
    expected = ndimage.convolve(np.pad(x, 7, "symmetric"), psf / psf.sum())[7:-7, 7:-7]
    assert A.dimsd == frame
    np.testing.assert_allclose(A @ x, expected[A.frame], atol=1e-12)
    assert_exact_adjoint(A)


def test_a_point_becomes_the_kernel_with_its_centre_at_half_the_size():
    psf, point = np.arange(1.0, 9).reshape(2, 4), np.zeros((7, 9))
    point[3, 4] = 36
    np.testing.assert_allclose((im.Blur(psf, point.shape, border="mirror") @ point)[2:4, 2:6], psf, atol=1e-5)


@pytest.mark.parametrize(
    ("psf", "form"), [(2.0, Separable), (np.ones((3, 5)), Separable), (np.eye(5), Fourier)]
)
def test_long_rows_and_any_memory_order(psf, form, rng):
    x = rng.random((40, 5000), np.float32)
    A = im.Blur(psf, x.shape)
    assert isinstance(A._convolution, form)
    for variant in x, np.asfortranarray(x), np.repeat(x, 2, axis=1)[:, ::2]:
        blurred = A @ variant
        assert blurred.dtype == (A.H @ blurred).dtype == np.float32
        np.testing.assert_allclose(blurred, ndimage.convolve(x, A.psf)[A.frame], atol=1e-5)


def test_colours_and_slices_are_blurred_apart_unless_the_kernel_has_depth(rng):
    x, psf = rng.random((6, 9, 8, 3)), rng.random((2, 3, 3))
    flat = im.Blur(0.7, x.shape, border="mirror", channel_axis=-1)
    np.testing.assert_allclose(flat @ x, ndimage.gaussian_filter(x, (0, 0.7, 0.7, 0)), atol=1e-5)
    deep = im.Blur(psf, x.shape, channel_axis=-1)
    np.testing.assert_allclose(
        deep @ x, ndimage.convolve(x, psf[..., None] / psf.sum())[deep.frame], atol=1e-5
    )


def test_the_metric_improves_the_conditioning():
    A = im.Blur([1, 2, 1], (40,), border="mirror", dtype=np.float64)
    plain, weighed = (dense(lambda x, f=f: A.H @ f(A @ x), A.dims) for f in (np.copy, A.metric.apply))
    assert np.linalg.cond(weighed) < np.linalg.cond(plain) / 15


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        ([[1, -1]], "sums to zero"),
        (np.zeros((3, 3)), "sums to zero"),
        ([[1, np.nan]], "not finite"),
        (np.ones((3, 3, 3)), "3 axes"),
        (np.ones((9, 2)), "does not fit"),
        (-1.0, "width"),
    ],
)
def test_bad_kernels_are_refused(psf, words):
    with pytest.raises(ValueError, match=words):
        im.Blur(psf, (8, 8))


@pytest.mark.parametrize("scale", [True, 1, 255, 1.0])
def test_subsample_reads_every_kind_of_mask(scale, rng):
    keep, x = rng.random((4, 5)) < 0.5, rng.random((4, 5))
    A = im.Subsample(keep * scale, dtype=np.float64)
    np.testing.assert_array_equal(A @ x, x[keep])
    assert_exact_adjoint(A)


def test_downsample_takes_block_means(rng):
    x = rng.random((4, 6, 3))
    A = im.Downsample((2, 3), x.shape, channel_axis=-1, dtype=np.float64)
    np.testing.assert_allclose(A @ x, x.reshape(2, 2, 2, 3, 3).mean(axis=(1, 3)))
    assert_exact_adjoint(A)
    assert im.Downsample(2, (5, 4, 6)).dimsd == (5, 2, 3)


@pytest.mark.parametrize("factor", [0, 1.5, np.nan, 3, (2, 2, 2)])
def test_bad_factors_are_refused(factor):
    with pytest.raises(ValueError, match="factor"):
        im.Downsample(factor, (4, 4))


def test_they_compose_with_each_other_and_with_pylops(rng):
    blur = im.Blur(rng.random((3, 3)), (10, 8), dtype=np.float64)
    coarse = im.Downsample(2, blur.dimsd, dtype=np.float64)
    keep = im.Subsample(rng.random(coarse.dimsd) < 0.6, dtype=np.float64)
    assert_exact_adjoint(keep @ coarse @ blur @ pylops.Flip((10, 8), axis=0))
