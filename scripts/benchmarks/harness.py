"""What every part of the benchmark shares."""

import os
import time
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("IMSPLIT_DATA", ROOT.parent / "shared" / "data"))


@dataclass(frozen=True)
class Options:
    output: Path  # the folder for pictures and plots
    quick: bool = False  # small cases, to check that the benchmark runs


@dataclass(frozen=True)
class Row:
    """One figure of ours, beside a peer's from the same run where there is one."""

    case: str
    measure: str  # with its unit, such as "PSNR, dB"
    ours: float
    peer: str = ""
    theirs: float | None = None
    higher_is_better: bool = False

    @property
    def lost(self) -> bool:
        if self.theirs is None:
            return False
        return self.ours < self.theirs if self.higher_is_better else self.ours > self.theirs


def timed(function: Callable, repeats: int = 1):
    """The function's result and its shortest time in seconds. Warm kernels up before calling this."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return result, min(times)


@contextmanager
def threads(count: int):
    before = os.environ.get("IMSPLIT_THREADS", "")
    os.environ["IMSPLIT_THREADS"] = str(count)
    try:
        yield
    finally:
        os.environ["IMSPLIT_THREADS"] = before
