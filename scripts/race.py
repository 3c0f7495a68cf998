"""Race the methods on a CT problem, as published and accelerated, and plot quality against operator calls.

    python scripts/race.py [NAME or MODULE:CLASS ...] [--output race.png]

Nothing is given but the sinogram and its geometry. A published method's calls include its estimate of a norm
and the pilot run of `auto` that chooses its radii.
"""

import argparse
import pkgutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import imsplit as im
from benchmarks.ct_cases import simulated
from benchmarks.harness import definitions
from imsplit.methods.catalogue import METHODS, find_method


@dataclass(frozen=True)
class Run:
    calls: np.ndarray
    scores: np.ndarray

    def cells(self, goal):
        reached = self.calls[self.scores >= goal]
        return [str(len(self.calls)), f"{self.scores[-1]:.1f}", str(int(reached[0])) if len(reached) else "-"]


def run(case, method, accelerate, iterations):
    scores = []
    result = im.reconstruct(
        case.sinogram,
        case.geometry,
        case.shape,
        method=method,
        accelerate=accelerate,
        max_iterations=iterations,
        callback=lambda now: scores.append(case.score(now.x)),
    )
    return Run(result.history["operator_calls"], np.array(scores))


def plot(runs, case, path):
    figure = Figure(figsize=(12, 6.4), dpi=120, layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for index, (name, pair) in enumerate(runs.items()):
        style = {"color": colormaps["tab10"](index % 10), "linestyle": ["-", "--", ":"][index // 10 % 3]}
        style = {"color": "black", "linewidth": 2} if name == "auto" else style
        for axes, one in zip(panels, pair, strict=True):
            axes.plot(one.calls, one.scores, label=name, marker="o", markersize=3, markevery=[-1], **style)
    for axes, title in zip(panels, ["as published", "accelerated"], strict=True):
        axes.set(title=title, xlabel="operator calls, set-up included", ylabel=case.measure)
        axes.set_xlim(left=0)
        axes.grid(alpha=0.3)
    figure.suptitle(case.name)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
    figure.savefig(path)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", help="names, or MODULE:CLASS for your own; by default all")
    parser.add_argument("-o", "--output", type=Path, default=Path("race.png"))
    parser.add_argument("--quick", action="store_true", help="a tiny problem, to check that the race runs")
    options = parser.parse_args(arguments)
    try:
        names = options.methods or METHODS
        rivals = {name: pkgutil.resolve_name(name)() if ":" in name else find_method(name) for name in names}
    except (ValueError, ImportError, AttributeError) as error:
        parser.error(str(error))
    setting = definitions("race")["quick" if options.quick else "full"]
    case, goal, runs = simulated(**setting["scan"]), setting["goal"], {}
    print(f"{case.name}; at most {setting['iterations']} iterations\n")
    heads = f"iterations | dB | calls to {goal} dB"
    print(f"| method | {heads} | accelerated: {heads} |\n|---{'|--:' * 6}|")
    for name, method in rivals.items():
        runs[name] = [run(case, method, accelerate, setting["iterations"]) for accelerate in (False, True)]
        print(
            "|",
            " | ".join([name, *(cell for one in runs[name] for cell in one.cells(goal))]),
            "|",
            flush=True,
        )
    options.output.parent.mkdir(parents=True, exist_ok=True)
    plot(runs, case, options.output)


if __name__ == "__main__":
    main()
