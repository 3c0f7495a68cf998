import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import transform

import imsplit as im

TILTED = np.array([[0.9, 0.2, 1.3], [-0.15, 1.1, -0.7], [0.004, -0.003, 1]])


@pytest.mark.parametrize("order", [1, 3])
def test_a_matrix_acts_as_in_scikit_image(order, rng):
    image = rng.random((21, 30))
    W = im.Warp(TILTED, image.shape, output_shape=(19, 33), order=order, dtype=np.float64)
    expected = transform.warp(image, TILTED, output_shape=(19, 33), order=order, clip=False, cval=np.nan)
    compared = np.isfinite(expected)
    assert compared.sum() > 250 and W.mask[compared].all()
    assert (W @ image)[compared] == pytest.approx(expected[compared])
    assert not W.mask.all() and not (W @ image)[~W.mask].any()


def test_a_flow_is_row_then_column_and_nan_is_outside(rng):
    image, flow = rng.random((9, 14)), rng.uniform(-2, 2, (2, 9, 14))
    expected = ndimage.map_coordinates(image, np.indices(image.shape) + flow, order=1)
    flow[0, 4, 7], expected[4, 7] = np.nan, 0
    assert im.Warp(flow) @ image == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("order", [1, 3])
def test_the_last_row_and_column_are_inside_and_ramps_are_exact(order):
    ramp = np.add.outer(3 * np.arange(6.0), np.arange(7.0))
    assert np.array_equal(im.Warp(np.eye(3), ramp.shape, order=order) @ ramp, ramp)
    W = im.Warp([[1, 0, 0.3], [0, 1, -0.6], [0, 0, 1]], ramp.shape, order=order)
    assert (W @ ramp)[1:, :-1] == pytest.approx(ramp[1:, :-1] - 1.5, abs=1e-5)


@given(
    st.integers(1, 7),
    st.integers(1, 7),
    st.sampled_from([1, 3]),
    st.sampled_from([None, 0, -1]),
    st.integers(0, 99),
)
def test_the_adjoint_is_the_dense_transpose(rows, columns, order, channel_axis, seed):
    rng = np.random.default_rng(seed)
    shape = {None: (rows, columns), 0: (2, rows, columns), -1: (rows, columns, 2)}[channel_axis]
    places = rng.uniform(-0.2, 1.2, (2, 4, 5)) * np.reshape([rows - 1, columns - 1], (2, 1, 1))
    options = {"order": order, "channel_axis": channel_axis, "mask": rng.random((4, 5)) > 0.2}
    W = im.Warp(places - np.indices((4, 5)), shape, dtype=np.float64, **options)
    assert W.H.todense() == pytest.approx(W.todense().T)


def test_channels_move_alike_whatever_their_order_in_memory(rng):
    image = np.asfortranarray(rng.random((12, 10, 3)))
    moved = im.Warp(TILTED, image.shape, channel_axis=-1) @ image
    assert moved.dtype == np.float32
    assert np.array_equal(moved[..., 1], im.Warp(TILTED, (12, 10)) @ image[..., 1])
    assert np.array_equal(moved.transpose(2, 0, 1), im.Warp(TILTED, (3, 12, 10)) @ image.transpose(2, 0, 1))


def test_what_lies_beyond_the_horizon_is_outside():
    W = im.Warp([[-1, 0, 12], [0, -1, 0], [-0.1, 0, 1]], (40, 40), output_shape=(3, 16))
    assert W.mask[0, :6].all() and not W.mask[:, 10:].any()


@pytest.mark.parametrize(
    ("motion", "shape", "options"),
    [
        (np.eye(2), (4, 4), {}),
        (np.full((3, 3), np.nan), (4, 4), {}),
        (np.eye(3), None, {}),
        (np.eye(3), (4,), {}),
        (np.eye(3), (4, 4), {"order": 2}),
        (np.eye(3), (4, 4), {"mask": np.ones((3, 4))}),
        (np.zeros((2, 4, 4)), (4, 4), {"output_shape": (5, 5)}),
    ],
)
def test_bad_arguments_name_a_remedy(motion, shape, options):
    with pytest.raises(ValueError, match="; give"):
        im.Warp(motion, shape, **options)
