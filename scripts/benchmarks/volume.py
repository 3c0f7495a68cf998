"""How the memory and time of ``imsplit ct`` grow with the volume. Each run is a process of its own."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import imsplit as im
from benchmarks.harness import Options, Row, definitions

CASES = definitions("volume")
# A child's peak starts from its parent's size, so the command gets a small parent, which reports that peak.
_METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def run(options: Options) -> Iterator[Row]:
    cases = CASES["quick" if options.quick else "full"]
    few, many = cases["slices"]
    for name, flags in (("stack", []), ("coupled", ["--tv-across-slices"])):
        if name not in cases:
            continue
        size, views = cases[name]["size"], cases[name]["views"]
        # The first of these may have to compile the kernels.
        start_up = 0 if options.quick else min(measure(24, 12, 2, *flags)[1] for _ in range(2))
        small, large = (measure(size, views, slices, *flags) for slices in (few, many))
        each = (large[1] - start_up) / many
        growth = each / ((small[1] - start_up) / few)
        case = f"{size} x {size}, {views} views" + ", TV across slices" * bool(flags)
        yield Row(f"{many} slices of {case}", "peak memory, MB", large[0])
        yield Row(f"{many} slices of {case}", f"peak memory over that for {few}", large[0] / small[0])
        yield Row(f"{many} slices of {case}", "time for a slice, less start-up, s", each)
        yield Row(f"{many} slices of {case}", f"time for a slice over that for {few}", growth)
    if "large" in cases:
        size, views, iterations = (cases["large"][key] for key in ("size", "views", "iterations"))
        peak, _ = measure(size, views, 1, "--max-iterations", iterations)
        yield Row(f"one slice of {size} x {size}, {views} views", "peak memory, MB", peak)


def measure(size: int, views: int, slices: int, *flags: object) -> tuple[float, float]:
    """The command's peak resident memory in MB, and its seconds."""
    geometry = im.ParallelBeam(np.linspace(0, 180, views, endpoint=False), size)
    clean = np.repeat(im.datasets.phantom_sinogram(geometry)[:, None], slices, axis=1)
    with tempfile.TemporaryDirectory() as folder:
        np.save(
            Path(folder, "scan.npy"), im.datasets.add_noise(clean, noise=CASES["noise"], seed=CASES["seed"])
        )
        command = ["-m", "imsplit", "ct", "scan.npy", "--angles", "0:180", "-o", "out.tif", "--quiet"]
        command += ["--report", "out.json", *map(str, flags)]
        metered = [sys.executable, "-c", _METER, sys.executable, *command]
        peak = int(subprocess.run(metered, cwd=folder, check=True, capture_output=True).stdout)
        seconds = json.loads(Path(folder, "out.json").read_text())["seconds"]
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6, seconds
