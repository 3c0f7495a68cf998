"""Each method's first iterates against a plain transcription of its formula, and the stated reductions."""

import numpy as np
import pytest
from numpy.linalg import norm

import imsplit as im
from imsplit import methods as m
from methods.cases import ingredients, iterates

p = ingredients()
A, B, K = p.A, p.B, p.K
X0, Y0 = np.linspace(-2, 3, 6), np.linspace(2, -1, 5)
U, V = np.full(6, 2.0), np.full(5, -1.0)
STEP, STEPS = 0.4 / max(norm(A, 2), norm(B, 2), norm(K, 2)) ** 2, 5


def rho(n):
    return 0.5 / n**0.7


def fading(n):
    return 1 / (n + 2)


def P(convex, z, at=None):
    """The projection onto a closed-form set, or onto a level set's half-space at a point."""
    if not isinstance(convex, im.LevelSet):
        return convex.project(z)
    at = z if at is None else at
    slope = convex.subgradient(at)
    return z - max(convex.function(at) + slope @ (z - at), 0) / (slope @ slope) * slope


def off(convex, z):
    return z - P(convex, z)


def run(update, *state):
    rows = []
    for n in range(1, STEPS + 1):
        state = update(*state, n)
        state = state if isinstance(state, tuple) else (state,)
        rows.append(np.concatenate(state))
    return np.array(rows)


def same(first, second, tolerance=1e-9):
    assert len(first) == len(second) == STEPS
    np.testing.assert_allclose(first, second, atol=tolerance, rtol=0)


def gradient(x, Q=p.data):
    return A.T @ off(Q, A @ x)


def lopez(x, n):
    g, r = gradient(x, p.data_level), off(p.data_level, A @ x)
    return P(p.level, x - 1.5 * (r @ r / 2) / (g @ g) * g, x)


def polyak(x, n):
    g = off(p.box, x) + gradient(x)
    return x - (norm(off(p.box, x)) ** 2 + norm(off(p.data, A @ x)) ** 2) / (g @ g) * g


def cq(x, n):
    return P(p.box, x - STEP * gradient(x))


def S(x, n, T=cq):
    return T(x, n) - fading(n) * 0.8 * (2 * T(x, n) - U)


VI = {"step": STEP, "field": lambda x: 2 * x - U, "mu": 0.8, "t": fading}
PLAIN, LEVELS = [p.box, (A, p.data)], [p.level, (A, p.data_level)]
ONE_OPERATOR = [
    (m.CQ(step=STEP), PLAIN, cq),
    (m.CQ(), PLAIN, lambda x, n: P(p.box, x - gradient(x) / norm(A, 2) ** 2)),
    (m.RelaxedCQ(step=STEP), LEVELS, lambda x, n: P(p.level, x - STEP * gradient(x, p.data_level), x)),
    (m.Yang(rho=rho), PLAIN, lambda x, n: P(p.box, x - rho(n) * gradient(x) / norm(gradient(x)))),
    (m.Lopez(rho=1.5), LEVELS, lopez),
    (m.Polyak(), PLAIN, polyak),
    (m.BuongCQ(step=STEP), PLAIN, cq),
    (m.Yamada(**VI), PLAIN, S),
    (m.Buong(alpha=0.3, **VI), PLAIN, lambda x, n: 0.3 * x + 0.7 * S(x, n)),
    (m.Lohawech(alpha=0.3, **VI), PLAIN, lambda x, n: S(0.7 * x + 0.3 * S(x, n), n)),
    (m.MiaoLi(alpha=0.3, beta=0.6, **VI), PLAIN, lambda x, n: 0.7 * x + 0.3 * S(0.4 * x + 0.6 * S(x, n), n)),
]


def reich_tuyen(x, n):
    return P(p.box, x - STEP * (gradient(x) + K.T @ off(p.more_data, K @ x)))


WEIGHTS = [0.1, 0.2, 0.3, 0.4]
TWO_OPERATORS = [p.box, (A, p.data), (K, p.more_data)]
MANY = [p.box, p.level, (A, p.data_level), (K, p.more_data)]


def proximity(x):
    """Value and gradient for MANY."""
    pairs = [(np.eye(6), p.box), (np.eye(6), p.level), (A, p.data_level), (K, p.more_data)]
    terms = [(w, M, off(convex, M @ x)) for w, (M, convex) in zip(WEIGHTS, pairs, strict=True)]
    return sum(w * r @ r / 2 for w, _, r in terms), sum(w * M.T @ r for w, M, r in terms)


def censor(x, n):
    g = 0.2 * off(p.box, x) + 0.3 * off(p.ball, x) + 0.5 * gradient(x)
    return P(p.plane, x - STEP * g)


def zhang_1(x, n):
    y = x + np.sin(x) / n**2
    return fading(n) * 0.7 * y + (1 - fading(n)) * (y - STEP * proximity(y)[1])


SEVERAL = [
    (m.ReichTuyen(step=STEP), TWO_OPERATORS, reich_tuyen),
    (
        m.ReichTuyen(step=STEP, anchor=lambda x: x / 2, alpha=fading),
        TWO_OPERATORS,
        lambda x, n: fading(n) * x / 2 + (1 - fading(n)) * reich_tuyen(x, n),
    ),
    (m.Censor(step=STEP, weights=[0.2, 0.3, 0.5], auxiliary=p.plane), [p.box, p.ball, (A, p.data)], censor),
    (
        m.Zhang1(
            step=STEP,
            weights=WEIGHTS,
            anchor=lambda x: 0.7 * x,
            alpha=fading,
            perturbation=lambda x, n: np.sin(x) / n**2,
        ),
        MANY,
        zhang_1,
    ),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("method", "constraints", "update"), ONE_OPERATOR + SEVERAL)
def test_feasibility_methods_follow_their_formulas(method, constraints, update):
    same(iterates(im.SplitFeasibility(constraints), method, STEPS, x0=X0), run(update, X0), 1e-7)


def test_exact_methods_project_onto_level_sets():
    expected = run(lambda x, n: P(p.ball, x - STEP * gradient(x)), X0)
    same(iterates(im.SplitFeasibility(LEVELS), m.CQ(step=STEP), STEPS, x0=X0), expected, 1e-5)


def zhang_2(x, before, n):
    y = x + n**-1.2 / max(norm(x - before), 1) * (x - before)
    f, g = proximity(y)
    return fading(n) * 0.7 * y + (1 - fading(n)) * (y - 0.3 * f / (g @ g + 0.1) * g), x


def suantai(x, before, n):
    y = x + 0.5**n * (x - before)
    f, g = proximity(y)
    return fading(n) * U + (1 - fading(n)) * (y - 3 * f / (g @ g) * g), x


SHARED = {"weights": WEIGHTS, "alpha": fading}


@pytest.mark.parametrize(
    ("method", "update"),
    [
        (
            m.Zhang2(rho=0.3, epsilon=0.1, anchor=lambda x: 0.7 * x, inertia=lambda n: n**-1.2, **SHARED),
            zhang_2,
        ),
        (m.Suantai(rho=3, anchor=U, inertia=lambda n: 0.5**n, **SHARED), suantai),
    ],
)
def test_inertial_methods_follow_their_formulas(method, update):
    same(iterates(im.SplitFeasibility(MANY), method, STEPS, x0=X0), run(update, X0, X0)[:, :6])


@pytest.mark.parametrize("case", ["A1", "A2", "A3", "A4"])
def test_the_four_ways_to_combine_sets(case):
    wide = im.MaxBall(A @ p.x + 0.2, 0.25)

    def combine(first, second, z, mean):
        return 0.25 * P(first, z) + 0.75 * P(second, z) if mean else P(first, P(second, z))

    def T(x, n):
        target = combine(p.data, wide, A @ x, case in ("A2", "A3"))
        return combine(p.box, p.ball, x - STEP * A.T @ (A @ x - target), case in ("A2", "A4"))

    problem = im.SplitFeasibility([p.box, p.ball, (A, p.data), (A, wide)])
    method = m.Lohawech(alpha=0.3, case=case, weights=[0.25, 0.75, 0.25, 0.75], **VI)
    same(iterates(problem, method, STEPS, x0=X0), run(lambda x, n: S(0.7 * x + 0.3 * S(x, n, T), n, T), X0))


def simultaneous(x, y, step):
    r = A @ x - B @ y
    return P(p.box, x - step * A.T @ r), P(p.y_ball, y + step * B.T @ r)


def alternating(x, y, step, C=p.box, Q=p.y_ball):
    x = P(C, x - step * A.T @ (A @ x - B @ y), x)
    return x, P(Q, y + step * B.T @ (A @ x - B @ y), y)


def slope(x, y):
    return max(norm(A.T @ (A @ x - B @ y)), norm(B.T @ (A @ x - B @ y)))


def yu_wang_2(x, y, n, C=p.box, Q=p.y_ball):
    u, v = off(C, x) + A.T @ (A @ x - B @ y), off(Q, y) - B.T @ (A @ x - B @ y)
    step = rho(n) / max(norm(u), norm(v), 20)
    x = x - step * u
    return x, y - step * (off(Q, y) - B.T @ (A @ x - B @ y))


def he_zhu_tan(x, y, n, f=lambda x: U, g=lambda y: V):
    alpha = 1 - fading(n)
    x = P(p.box, (1 - alpha) * f(x) + alpha * (x - STEP * A.T @ (A @ x - B @ y)))
    return x, P(p.y_ball, (1 - alpha) * g(y) + alpha * (y + STEP * B.T @ (A @ x - B @ y)))


def che_chen(x, y, n, omega=(p.level, p.y_level)):
    r, offs = A @ x - B @ y, [off(p.level, x), off(p.box, x), off(p.y_level, y), off(p.y_box, y)]
    gx, gy = (offs[0] + offs[1]) / 4 + A.T @ r, (offs[2] + offs[3]) / 4 - B.T @ r
    step = 2 * (1 / 4 + 1 / (2 * n)) * (sum(d @ d for d in offs) / 4 + r @ r) / (gx @ gx + gy @ gy)
    u, v, gamma = P(omega[0], x - step * gx, x), P(omega[1], y - step * gy, y), 1 / (20 * n)
    return gamma * x + (1 - gamma) * u, gamma * y + (1 - gamma) * v


def dang(x, y, n):
    x = P(p.level, x - STEP / 2 * (0.1 * off(p.level, x) + 0.2 * off(p.box, x) + A.T @ (A @ x - B @ y)), x)
    g = 0.3 * off(p.y_level, y) + 0.4 * off(p.y_box, y) - B.T @ (A @ x - B @ y)
    return x, P(p.y_level, y - STEP / 2 * g, y)


SIMPLE, CURVED = ([p.box], [p.y_ball]), ([p.level], [p.y_level])
BOTH = [p.level, p.box], [p.y_level, p.y_box]
HALPERN = {"step": STEP, "alpha": lambda n: 1 - fading(n)}
EQUALITY = [
    (m.SimultaneousCQ(step=STEP), SIMPLE, lambda x, y, n: simultaneous(x, y, STEP)),
    (m.Wang(rho=rho), SIMPLE, lambda x, y, n: simultaneous(x, y, rho(n) / slope(x, y))),
    (m.AlternatingCQ(step=STEP), SIMPLE, lambda x, y, n: alternating(x, y, STEP)),
    (m.RelaxedAlternatingCQ(step=STEP), CURVED, lambda x, y, n: alternating(x, y, STEP, p.level, p.y_level)),
    (m.YuWang1(rho=rho, delta=3), SIMPLE, lambda x, y, n: alternating(x, y, rho(n) / max(slope(x, y), 3))),
    (m.YuWang2(rho=rho, delta=20), SIMPLE, yu_wang_2),
    (m.YuWangRelaxed(rho=rho, delta=20), CURVED, lambda x, y, n: yu_wang_2(x, y, n, p.level, p.y_level)),
    (m.HeZhuTan(anchor=U, y_anchor=V, **HALPERN), SIMPLE, he_zhu_tan),
    (
        m.HeZhuTan(anchor=lambda x: x / 2, y_anchor=np.cos, **HALPERN),
        SIMPLE,
        lambda x, y, n: he_zhu_tan(x, y, n, lambda x: x / 2, np.cos),
    ),
    (m.CheChen(), BOTH, che_chen),
    (m.CheChen(auxiliary=p.plane, y_auxiliary=None), BOTH, lambda *z: che_chen(*z, (p.plane, im.Box()))),
    (m.Dang(step=STEP / 2, weights=WEIGHTS), BOTH, dang),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("method", "sets", "update"), EQUALITY)
def test_equality_methods_follow_their_formulas(method, sets, update):
    same(iterates(im.SplitEquality(A, B, *sets), method, STEPS, x0=X0, y0=Y0), run(update, X0, Y0))


@pytest.mark.filterwarnings("ignore:.*theorem")
@pytest.mark.parametrize(
    ("general", "special", "constraints"),
    [
        (m.Lohawech(alpha=0, **VI), m.Yamada(**VI), PLAIN),
        (m.Buong(alpha=0, **VI), m.Yamada(**VI), PLAIN),
        (m.MiaoLi(alpha=1, beta=0.3, **VI), m.Lohawech(alpha=0.3, **VI), PLAIN),
        (m.Yamada(step=STEP, t=0), m.BuongCQ(step=STEP), PLAIN),
        (m.BuongCQ(step=STEP, case="A2"), m.CQ(step=STEP), PLAIN),
        (m.ReichTuyen(step=STEP), m.CQ(step=STEP), PLAIN),
        (m.RelaxedCQ(step=STEP), m.CQ(step=STEP), PLAIN),
        (m.Zhang2(epsilon=0, anchor=U, **SHARED), m.Suantai(inertia=0, anchor=U, **SHARED), MANY),
        (m.Zhang2(epsilon=0, alpha=0, weights=[0.5, 0.5]), m.Polyak(), PLAIN),
        (m.Zhang1(step=STEP, alpha=0, weights=[1]), m.RelaxedCQ(step=STEP), LEVELS[1:]),
        (
            m.Zhang1(step=2 * STEP, weights=[0.5, 0.5], anchor=U),
            m.ReichTuyen(step=STEP, anchor=U),
            TWO_OPERATORS[1:],
        ),
    ],
)
def test_reductions_between_feasibility_methods(general, special, constraints):
    problem = im.SplitFeasibility(constraints)
    same(iterates(problem, general, STEPS, x0=X0), iterates(problem, special, STEPS, x0=X0))


@pytest.mark.filterwarnings("ignore:.*theorem")
@pytest.mark.parametrize(
    ("general", "special", "sets"),
    [
        (m.HeZhuTan(step=STEP, alpha=1), m.AlternatingCQ(step=STEP), SIMPLE),
        (m.HeZhuTan(anchor=lambda x: U, **HALPERN), m.HeZhuTan(anchor=U, **HALPERN), SIMPLE),
        (m.YuWang1(rho=1e6 * STEP, delta=1e6), m.AlternatingCQ(step=STEP), SIMPLE),
        (m.YuWangRelaxed(rho=rho), m.YuWang2(rho=rho), SIMPLE),
        (m.RelaxedAlternatingCQ(), m.AlternatingCQ(), SIMPLE),
    ],
)
def test_reductions_between_equality_methods(general, special, sets):
    problem = im.SplitEquality(A, B, *sets)
    same(*(iterates(problem, method, STEPS, x0=X0, y0=Y0) for method in (general, special)))


@pytest.mark.filterwarnings("ignore:.*theorem")
def test_alternating_cq_with_b_the_identity_and_a_unit_step_is_cq():
    small = A / (1.1 * norm(A, 2))
    data = im.L2Ball(small @ p.x, 0.01)
    start = {"x0": X0, "y0": data.project(small @ X0)}
    pairs = iterates(
        im.SplitEquality(small, np.eye(4), [p.box], [data]), m.AlternatingCQ(step=1), STEPS, **start
    )
    same(pairs[:, :6], iterates(im.SplitFeasibility([p.box, (small, data)]), m.CQ(step=1), STEPS, x0=X0))
