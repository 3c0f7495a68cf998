"""Where the methods end, and how they get there."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.linalg import norm

import imsplit as im
import oracle
from imsplit import methods as m
from methods.cases import NAMES, PROBLEMS, disc, ingredients, iterates

pytestmark = pytest.mark.filterwarnings("error")

p = ingredients()


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_every_name_solves_every_kind_of_problem_untuned(name, accelerate):
    units = [(1.0, np.float64), (1e-6, np.float32), (1e6, np.float32), (1e3, np.float64)]
    for (kind, build), (scale, dtype) in zip(PROBLEMS.items(), units, strict=True):
        parts = ingredients(0, scale, dtype)
        result = im.solve(build(parts), name, accelerate=accelerate)
        assert (kind, result.status, result.x.dtype) == (kind, "converged", dtype)
        assert result.iterations > 0
        wanted = parts.data.center if result.y is None else parts.B @ result.y
        assert norm(parts.A @ result.x - wanted) <= scale * (0.1001 if result.y is None else 1e-3)


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_iterates_scale_with_the_data(name, accelerate):
    unit, huge = (
        iterates(PROBLEMS["feasibility"](ingredients(0, scale)), name, 6, accelerate=accelerate) / scale
        for scale in (1, 2.0**30)
    )
    np.testing.assert_allclose(huge, unit, atol=1e-9)


FEJER = ["cq", "relaxed-cq", "lopez", "polyak", "censor", "reich-tuyen", "buong-cq"]


@pytest.mark.parametrize(
    ("name", "kind"),
    [(name, kind) for name in FEJER for kind in ("feasibility", "many sets")]
    + [("simultaneous-cq", "equality"), ("che-chen", "equality")],
)
def test_distance_to_a_solution_never_grows(name, kind):
    solution = np.concatenate([p.x, p.y] if kind == "equality" else [p.x])
    distances = norm(iterates(PROBLEMS[kind](p), name, 40, x0=np.linspace(-5, 5, 6)) - solution, axis=1)
    assert np.diff(distances).max() <= 1e-7
    assert distances[-1] < distances[0]


def test_the_alternating_method_lowers_its_own_energy():
    step = 0.9 / max(norm(p.A, 2), norm(p.B, 2)) ** 2
    errors = iterates(PROBLEMS["equality"](p), m.AlternatingCQ(step=step), 60) - np.concatenate([p.x, p.y])
    energies = norm(errors, axis=1) ** 2 - step * norm(errors[:, :6] @ p.A.T, axis=1) ** 2
    assert np.diff(energies).max() <= 1e-12


ANCHOR, SLOPES = np.linspace(1.5, -0.5, 6), np.linspace(1, 2, 6)


def best(objective, constraints):
    x = cp.Variable(6)
    oracle.least(objective(x), oracle.constraints(constraints, x))
    return x.value


def distance_to(point):
    return lambda x: cp.sum_squares(x - point)


def bowl(x):
    return SLOPES @ cp.square(x - ANCHOR)


def bowl_slope(x):
    return SLOPES * (x - ANCHOR)


@pytest.mark.parametrize(
    ("method", "objective", "accelerate"),
    [
        (m.Zhang1(anchor=lambda x: 0.7 * x), distance_to(0), False),
        (m.Zhang2(anchor=lambda x: 0.7 * x), distance_to(0), False),
        (m.Zhang2(anchor=ANCHOR), distance_to(ANCHOR), True),
        (m.Suantai(anchor=ANCHOR), distance_to(ANCHOR), False),
        (m.ReichTuyen(anchor=ANCHOR), distance_to(ANCHOR), False),
        (m.HeZhuTan(anchor=ANCHOR), distance_to(ANCHOR), False),
        (m.Yamada(field=bowl_slope), bowl, False),
        (m.Buong(field=bowl_slope), bowl, True),
        (m.Lohawech(field=bowl_slope, moduli=(1, 2)), bowl, False),
        (m.MiaoLi(field=bowl_slope), bowl, False),
    ],
)
def test_selecting_methods_leave_a_solution_for_the_one_cvxpy_finds(method, objective, accelerate):
    constraints = [p.box, (p.A, im.L2Ball(p.data.center, 1.0))]
    expected = best(objective, constraints)
    result = im.solve(im.SplitFeasibility(constraints), method, x0=p.x, tol=5e-3, accelerate=accelerate)
    assert result.status == "converged"
    assert norm(result.x - expected) < 0.05 * norm(p.x - expected)


def test_he_zhu_tan_tends_to_the_projection_of_its_anchors():
    x, y = cp.Variable(6), cp.Variable(5)
    constraints = [*oracle.member(p.box, x), *oracle.member(p.y_ball, y), p.A @ x == p.B @ y]
    oracle.least(cp.sum_squares(x - ANCHOR) + cp.sum_squares(y - 1), constraints)
    errors = iterates(PROBLEMS["equality"](p), m.HeZhuTan(anchor=ANCHOR, y_anchor=1), 4000)
    errors = norm(errors - np.concatenate([x.value, y.value]), axis=1)
    assert errors[-1] < 0.03
    assert errors[-1] == pytest.approx(errors[1999] / 2, rel=0.2)


@pytest.mark.parametrize("name", ["zhang-1", "zhang-2"])
def test_fixed_points_and_variational_inequalities_as_constraints(name):
    target = np.array([1.0, 3.0, -2.0])
    nearest = im.VariationalInequality(lambda z: z - target, im.Box(0, 2), cocoercivity=1)
    problem = im.SplitFeasibility([im.FixedPoints(lambda x: x[::-1]), (np.eye(6)[:3], nearest)])
    result = im.solve(problem, name, tol=1e-6)
    np.testing.assert_allclose(result.x, [1, 2, 0, 0, 2, 1], atol=1e-4)


@pytest.mark.parametrize("sets", [[p.box, p.ball, p.plane], [im.Box(0, 1), im.TVBall(0.7)], [im.TVBall(1)]])
def test_one_set_methods_project_onto_the_intersection(sets):
    start = np.array([2.0, -1.0, 0.3, 1.5, 0.2, -0.4])
    first = iterates(im.SplitFeasibility(sets), "cq", 1, x0=start)[0]
    np.testing.assert_allclose(first, best(distance_to(start), sets), atol=1e-4)


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_inconsistent_problems_end_with_a_proof(name, accelerate):
    far = im.L2Ball(p.data.center + 30, 1.0, name="far")
    result = im.solve(im.SplitFeasibility([p.box, (p.A, far)]), name, accelerate=accelerate)
    proof = result.certificate
    assert result.status == "infeasible"
    assert np.isfinite(result.x).all()
    assert norm(proof["Box"] + p.A.T @ proof["far"]) < 1e-10
    assert box_support(p.box, proof["Box"]) + far.center @ proof["far"] + norm(proof["far"]) < -1e-3

    high = im.Box(2, 3)
    result = im.solve(im.SplitEquality(np.eye(2), np.eye(2), [p.box], [high]), name, accelerate=accelerate)
    proof = result.certificate
    assert result.status == "infeasible"
    assert norm(proof["x.Box"] + proof["coupling"]) + norm(proof["y.Box"] - proof["coupling"]) < 1e-10
    assert box_support(p.box, proof["x.Box"]) + box_support(high, proof["y.Box"]) < -1e-3


def box_support(box, direction):
    return np.maximum(box.lower * direction, box.upper * direction).sum()


@pytest.mark.parametrize("name", NAMES)
def test_steps_that_divide_by_zero_stay_finite(name):
    unreachable = im.SplitFeasibility([(np.zeros((2, 2)), im.Box(1, 2))])
    midway = im.SplitFeasibility([disc(np.array([2.0, 0]), 1), disc(np.array([-2.0, 0]), 1)], shape=(2,))
    for problem in (unreachable, midway):
        result = im.solve(problem, name, max_iterations=40)
        assert result.status != "converged"
        assert np.isfinite(result.x).all()
        assert "not finite" not in result.message
    solved = im.SplitFeasibility([im.Box(0, 1), (np.eye(2), im.L2Ball(0, 1))])
    result = im.solve(solved, name, x0=[0.0, 0.5], minimize=im.TotalVariation(), max_iterations=3)
    assert result.iterations == 3
    assert result.objective < 0.5


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("name", ["che-chen", "yu-wang-1", "zhang-2", "cq", "lohawech"])
def test_complex_data_counts_and_shared_operators(name, accelerate):
    fourier, positive = np.fft.fft(np.eye(6))[:3], np.abs(p.K)
    spectrum, counts = im.L2Ball(fourier @ p.x, 0.05), im.KLBall(positive @ p.x, 0.01)
    problem = im.SplitFeasibility([p.box, (fourier, spectrum), (positive, counts)])
    result = im.solve(problem, name, accelerate=accelerate)
    assert result.status == "converged"
    assert norm(fourier @ (result.x - p.x)) < 0.0501

    problem = im.SplitEquality(p.A, p.B, [p.box, (p.A, p.data)], [(p.B, im.MaxBall(p.data.center, 0.02))])
    result = im.solve(problem, name, accelerate=accelerate)
    assert result.status == "converged"
    assert np.abs(p.A @ (result.x - p.x)).max() < 0.021
