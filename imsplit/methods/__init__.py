"""The iterations: mathematics only, with no printing and no stopping.

Each class is a method whose keywords are its paper's parameters. `FeasibilityMethod` and `EqualityMethod` are
the bases for new ones.
"""

from imsplit.methods.auto import Auto
from imsplit.methods.che_chen import CheChen, Dang
from imsplit.methods.cq import CQ, Lopez, Polyak, ReichTuyen, RelaxedCQ, Yang
from imsplit.methods.equality import AlternatingCQ, HeZhuTan, RelaxedAlternatingCQ, SimultaneousCQ, Wang
from imsplit.methods.model import Method
from imsplit.methods.proximity import Censor, Suantai, Zhang1, Zhang2
from imsplit.methods.published import EqualityMethod, FeasibilityMethod
from imsplit.methods.variational import Buong, BuongCQ, Lohawech, MiaoLi, Yamada
from imsplit.methods.yu_wang import YuWang1, YuWang2, YuWangRelaxed

__all__ = [
    "CQ",
    "AlternatingCQ",
    "Auto",
    "Buong",
    "BuongCQ",
    "Censor",
    "CheChen",
    "Dang",
    "EqualityMethod",
    "FeasibilityMethod",
    "HeZhuTan",
    "Lohawech",
    "Lopez",
    "Method",
    "MiaoLi",
    "Polyak",
    "ReichTuyen",
    "RelaxedAlternatingCQ",
    "RelaxedCQ",
    "SimultaneousCQ",
    "Suantai",
    "Wang",
    "Yamada",
    "Yang",
    "YuWang1",
    "YuWang2",
    "YuWangRelaxed",
    "Zhang1",
    "Zhang2",
]
