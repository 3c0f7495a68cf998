import numpy as np

from imsplit.operators.metric import Metric


def test_metric_is_the_weighted_cosine_basis(rng):
    weights, data = rng.uniform(0.1, 2, 7), rng.standard_normal((3, 7))
    basis = np.cos(np.pi * np.outer(np.arange(7), np.arange(7) + 0.5) / 7)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    for power in (1, 0.5, -1):
        dense = basis.T @ np.diag(weights**power) @ basis
        np.testing.assert_allclose(Metric((-1,), weights).apply(data, power), data @ dense, atol=1e-12)


def test_float32_stays_float32():
    assert Metric((0, 1), np.ones((3, 4))).apply(np.ones((3, 4), np.float32)).dtype == np.float32
