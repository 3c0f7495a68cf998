"""Reductions that steer a step: accumulated in float64, without temporaries or BLAS threads."""

import math

import numpy as np

from imsplit.operators.jit import kernel


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * np.float64(b[i])
    return total


@kernel
def _squared_distance(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i] - b[i]) ** 2
    return total


def _flat_pair(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both as flat real arrays of one type; a complex number counts as two real ones."""
    if a.size != b.size:
        raise ValueError(f"arrays of shapes {a.shape} and {b.shape} can't be compared; give them one shape")
    if a.dtype != b.dtype or a.dtype.char not in "fd":
        common = np.result_type(a, b, np.float32)
        real = np.finfo(common).dtype
        return np.asarray(a, common).ravel().view(real), np.asarray(b, common).ravel().view(real)
    return a.ravel(), b.ravel()


def dot(a: np.ndarray, b: np.ndarray) -> float:
    return _dot(*_flat_pair(a, b))


def norm(a: np.ndarray) -> float:
    return math.sqrt(dot(a, a))


def squared_distance(a: np.ndarray, b: np.ndarray) -> float:
    return _squared_distance(*_flat_pair(a, b))


def distance(a: np.ndarray, b: np.ndarray) -> float:
    return math.sqrt(squared_distance(a, b))


def as_float(values: object) -> np.ndarray:
    """An array in native byte order: float64 stays, every other real type becomes float32."""
    array = np.asarray(values)
    if array.dtype.kind not in "buifc":
        raise ValueError(f"expected numbers but got values of type {array.dtype}; pass a numeric array")
    if array.dtype.kind == "c":
        return array.astype(array.dtype.newbyteorder("="), copy=False)
    double = array.dtype.kind == "f" and array.dtype.itemsize >= 8
    return array.astype(np.float64 if double else np.float32, copy=False)
