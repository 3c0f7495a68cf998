"""Operator calls, as counted by the operators themselves."""

import numpy as np
import pytest

import imsplit as im
from imsplit import methods as m
from imsplit.methods.catalogue import METHODS
from methods.cases import NAMES, Counting, ingredients

p = ingredients()


def counts(method, iterations, *, equality, accelerate=False, **options):
    """Forward and adjoint products with A, and then with B."""
    A, B = Counting(p.A), Counting(p.B)
    if equality:
        problem = im.SplitEquality(A, B, [p.box], [p.y_ball])
    else:
        problem = im.SplitFeasibility([p.box, (A, im.L2Ball(p.data.center, 0))])
    result = im.solve(problem, method, tol=0, max_iterations=iterations, accelerate=accelerate, **options)
    made = np.array([A.forward, A.backward, B.forward, B.backward])
    assert (result.iterations, result.operator_calls) == (iterations, made.sum())
    return made


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("equality", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_an_iteration_costs_what_its_formula_needs(name, equality, accelerate):
    needed = np.array([1, 1, equality, equality]) * (2 if name in ("lohawech", "miao-li") else 1)
    needed[3] *= 2 if name.startswith("yu-wang") else 1  # B' before x moves, for the step, and after
    first, later = (counts(name, n, equality=equality, accelerate=accelerate) for n in (1, 9))
    assert list(later - first) == list(8 * needed)
    if not METHODS[name].needs_norm:
        assert (first - needed).max() <= 1


def test_a_norm_is_estimated_only_if_it_is_not_given():
    norms = np.linalg.norm(p.A, 2), np.linalg.norm(p.B, 2)
    assert list(counts(m.SimultaneousCQ(norm=norms), 1, equality=True)) == [2, 1, 2, 1]
    assert counts(m.SimultaneousCQ(), 1, equality=True).min() > 2


def test_superiorisation_costs_no_operator_call():
    plain, lowered = (
        counts("cq", 9, equality=False, minimize=prior) for prior in (None, im.TotalVariation())
    )
    assert list(plain) == list(lowered)
