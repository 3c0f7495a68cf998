import re
from pathlib import Path

import numpy as np
import pytest

import imsplit as im
from imsplit import methods as m
from imsplit.cli.main import main
from methods.cases import NAMES, PROBLEMS, ingredients

p = ingredients()
A2, B2 = np.linalg.norm(p.A, 2) ** 2, np.linalg.norm(p.B, 2) ** 2


def run(method):
    kind = "equality" if isinstance(method, m.EqualityMethod) else "feasibility"
    return im.solve(PROBLEMS[kind](p), method, max_iterations=4, tol=0)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (m.CQ(step=2.01 / A2), "step is"),
        (m.CQ(step=lambda n: 1 / A2 if n < 3 else -1), "at n = 3"),
        (m.CQ(step=lambda n: 0.01 / n), "away from 0"),
        (m.Lohawech(step=1.01 / A2), "step is"),
        (m.Lohawech(alpha=1), "alpha is"),
        (m.Yamada(field=lambda x: 2 * x, mu=1.01), "mu is"),
        (m.Yamada(t=lambda n: 0.5 / n**2), "infinite sum"),
        (m.BuongCQ(step=0.3, norm=2.29), "step is"),
        (m.Lopez(rho=4), "rho is"),
        (m.Yang(rho=0.1), "sum of squares"),
        (m.Wang(rho=lambda n: n**-0.5), "sum of squares"),
        (m.YuWang1(delta=0), "delta is"),
        (m.SimultaneousCQ(step=2.01 / (A2 + B2)), "step is"),
        (m.AlternatingCQ(step=lambda n: 0.001 + 0.001 / n), "falls"),
        (m.HeZhuTan(step=lambda n: 0.002 - 0.001 / n), "rises"),
        (m.HeZhuTan(alpha=0.9), "1 - alpha should tend to 0"),
        (m.CheChen(sigma=1.2), "sigma is"),
        (m.CheChen(gamma=0.5), "gamma should"),
        (m.CheChen(weights=[1, 1]), "sum to 2"),
        (m.Dang(step=0.26 / max(A2, B2)), "step is"),
        (m.Censor(step=2.01 / (0.5 + 0.5 * A2)), "step is"),
        (m.Zhang1(step=2.01 / A2), "step is"),
        (m.Zhang2(inertia=0.5), "finite sum"),
        (m.Zhang2(epsilon=lambda n: n), "bounded"),
    ],
)
def test_a_parameter_outside_the_theorem_warns_once_and_runs(method, words):
    with pytest.warns(UserWarning, match=words) as caught:
        assert run(method).iterations == 4
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "method",
    [
        m.CQ(step=1.99 / A2),
        m.Yang(rho=lambda n: 1 / n),
        m.Yang(rho=[0, 4, 3, 2, 1].__getitem__),
        m.Yamada(field=lambda x: 2 * x, mu=0.99),
        m.Censor(step=1.99 / (0.5 + 0.5 * A2)),
        m.Zhang1(step=1.99 / A2, alpha=lambda n: n**-0.5),
        m.Dang(step=0.25 / max(A2, B2)),
    ],
)
def test_a_parameter_inside_the_theorem_is_silent(method):
    assert run(method).iterations == 4


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (m.CQ(step=np.nan), "finite"),
        (m.CQ(norm=[1, 2]), "each of 1 operators"),
        (m.CQ(fade=1), "fade"),
        (m.Zhang2(weights=[1]), "each of 2 constraints"),
        (m.Zhang2(anchor=np.ones(3)), "anchor has shape"),
        (m.Zhang2(anchor=np.nan), "NaN"),
        (m.Zhang2(y_anchor=0), "has no y"),
        (m.BuongCQ(case="A5"), "A1, A2"),
        (m.Yamada(field=lambda x: -x), "monotone"),
        (m.CheChen(auxiliary="last"), "auxiliary"),
    ],
)
def test_a_meaningless_parameter_is_refused(method, words):
    with pytest.raises(ValueError, match=words):
        run(method)


def test_the_command_and_the_manual_list_every_name(capsys):
    assert main(["methods"]) == 0
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line}
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    assert {"auto", *NAMES} <= listed & set(re.findall(r"`([a-z0-9-]+)`", manual))
    assert len(NAMES) == 25
