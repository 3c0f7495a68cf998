"""Operators of any size, and starts at any distance, with nothing tuned."""

import numpy as np
import pytest
from numpy.linalg import norm

import imsplit as im
from imsplit import methods as m
from imsplit.methods.catalogue import METHODS
from methods.cases import NAMES, Counting, ingredients, iterates

p = ingredients()
EQUALITY = [name for name in NAMES if issubclass(METHODS[name], m.EqualityMethod)]


def scaled(a, b):
    """The same solutions x for any ``a`` and ``b``, with y in other units."""
    ball = im.L2Ball(a / b * p.y_ball.center, a / b * p.y_ball.radius)
    return im.SplitEquality(a * p.A, b * p.B, [p.box], [ball])


@pytest.mark.parametrize(("a", "b"), [(1e3, 1e3), (1e-3, 1e-3), (1e3, 1), (0.01, 1)])
@pytest.mark.parametrize("name", EQUALITY)
def test_equality_methods_take_operators_of_any_size(name, a, b):
    result = im.solve(scaled(a, b), name, max_iterations=1000)
    assert result.status == "converged"
    assert norm(a * p.A @ result.x - b * p.B @ result.y) <= 1.001e-4 * norm(a * p.A @ result.x)


@pytest.mark.parametrize("size", [1e-3, 1e3])
@pytest.mark.parametrize("name", ["polyak", "reich-tuyen"])
def test_feasibility_methods_take_operators_of_any_size(name, size):
    data = size * p.A, im.L2Ball(size * p.data.center, size * p.data.radius)
    for constraints in ([p.box, data], [p.box, data, (p.K, p.more_data)]):
        assert im.solve(im.SplitFeasibility(constraints), name, max_iterations=3000).status == "converged"


@pytest.mark.parametrize(
    "method", [m.Dang(step=1e-8), m.YuWang2(rho=lambda n: 1 / n), m.CheChen(weights=[0.5] * 2)]
)
def test_a_parameter_with_units_refers_to_the_operators_as_given(method):
    A, B, x, y = 100 * p.A, 100 * p.B, p.x + 0.01, p.y
    r = A @ x - B @ y
    u, v = A.T @ r, B.T @ r
    step = {
        "dang": 1e-8,
        "yu-wang-2": 1 / max(norm(u), norm(v)),
        "che-chen": 0.95 * 1.5 * (r @ r) / (u @ u + v @ v),
    }[method.name]
    first = iterates(im.SplitEquality(A, B, [im.Box()], [im.Box()]), method, 1, x0=x, y0=y)[0]
    np.testing.assert_allclose(first[:6], x - step * u, atol=1e-12)


@pytest.mark.parametrize("far", [1e4, 1e9])
@pytest.mark.parametrize("name", ["che-chen", "alternating-cq", "polyak", "zhang-2"])
def test_a_far_start_does_not_loosen_the_tolerance(name, far):
    result = im.solve(scaled(1, 1), name, x0=far, y0=-far)
    assert result.status == "converged"
    assert norm(p.A @ result.x - p.B @ result.y) <= 1.001e-4 * norm(p.A @ result.x)
    assert 0.1 - 1e-4 <= result.x.min() <= result.x.max() <= 1 + 1.001e-4


def test_a_run_toward_the_only_solution_zero_ends():
    problem = im.SplitEquality(np.eye(2), np.eye(2), [im.Box(0, None)], [im.Box(None, 0)])
    result = im.solve(problem, "yu-wang-2", x0=1.0, y0=-2.0, max_iterations=200)
    assert result.status == "converged"
    assert norm(result.x) + norm(result.y) < 1e-7


@pytest.mark.parametrize("start", [1e-12, 1e9])
@pytest.mark.parametrize("name", ["yang", "wang", "yu-wang-1"])
def test_default_move_lengths_do_not_hang_on_the_first_step(name, start):
    result = im.solve(scaled(1, 1), name, x0=start, y0=-start, tol=1e-6, max_iterations=2000)
    assert result.status == "converged"


@pytest.mark.parametrize("name", ["yu-wang-2", "zhang-2", "polyak"])
def test_the_size_of_a_tall_operator_is_not_mistaken(name):
    lift, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((2000, 4)))
    short, tall = (
        im.solve(im.SplitEquality(M @ p.A, M @ p.B, [p.box], [p.y_ball]), name, max_iterations=2000)
        for M in (np.eye(4), lift)
    )
    assert tall.status == short.status == "converged"
    assert tall.iterations < 3 * short.iterations


@pytest.mark.parametrize("name", ["dang", "che-chen", "yu-wang-2", "censor", "yamada"])
def test_short_steps_are_not_lost_to_float32(name):
    single = ingredients(0, 1, np.float32)
    A, seen = Counting(single.A), set()
    A._matvec = lambda x, product=A._matvec: seen.add(x.dtype) or product(x)
    problem = im.SplitFeasibility([single.box, (A, im.L2Ball(single.data.center, 0.02))])
    result = im.solve(problem, name, tol=1e-6, max_iterations=5000)
    assert (result.status, result.x.dtype, seen) == ("converged", np.float32, {np.dtype(np.float32)})
    assert result.operator_calls == A.forward + A.backward < 2 * result.iterations + 40
    assert norm(p.A @ result.x - single.data.center) < 0.020001


def test_the_short_step_of_dang_does_not_keep_it_from_a_tv_ball():
    ball = im.TVBall(im.TotalVariation()(p.x))
    problem = im.SplitEquality(2 * p.A, 2 * p.B, [p.box, ball], [p.y_box])
    assert im.solve(problem, "dang", x0=[0, 1] * 3, max_iterations=1500).status == "converged"
    assert (
        im.solve(problem, m.Dang(auxiliary="first"), x0=[0, 1] * 3, max_iterations=1500).status != "converged"
    )
