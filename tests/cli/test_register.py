import json
from pathlib import Path

import numpy as np
import pytest
from skimage import data, io

from benchmarks.harness import psnr
from benchmarks.registration_cases import frames, miss, pair, photograph
from imsplit.cli.main import main


@pytest.fixture(autouse=True)
def views(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    views = pair(data.astronaut() / 255, 80, rotation=12, shift=(2, -3), noise=0.01)
    for name, image in (("a.png", views.fixed), ("b.png", views.moving)):
        io.imsave(name, (255 * image).clip(0, 255).round().astype(np.uint8))
    return views


def run(line):
    assert main([*line.split(), "--report", "report.json", "--plot", "plot.png", "--quiet"]) == 0
    assert io.imread("plot.png").std() > 0
    return json.loads(Path("report.json").read_text())


def test_register_writes_the_matrix_and_every_image(views):
    np.save("hole.npy", np.pad(np.ones((10, 10)), 35))
    report = run(
        "register a.png b.png -o out.png --flow flow.npy --fixed-restored x.npy --moving-mask hole.npy"
    )
    assert report["related"] and miss(report["matrix"], views.matrix, (80, 80)) < 0.05
    assert psnr(io.imread("out.png")[15:30, 15:65] / 255, views.sharp[0][15:30, 15:65]) > 33
    assert psnr(np.load("x.npy") / 255, views.sharp[0]) > 40
    assert np.load("flow.npy")[:, 39:41, 39:41].mean(axis=(1, 2)) == pytest.approx([2, -3], abs=0.05)


def test_flow_moves_transparency_along():
    io.imsave("b.png", np.dstack([io.imread("b.png"), np.full((80, 80), 255, np.uint8)]))
    assert run("register a.png b.png -o out.png --model flow --flow flow.npy")["matrix"] is None
    assert np.load("flow.npy")[:, 40, 40] == pytest.approx([2, -3], abs=0.5)
    assert set(np.unique(io.imread("out.png")[..., 3])) == {0, 255}


def test_unrelated_images_are_plain_in_the_report(capsys):
    np.save("other.npy", photograph("grass")[:60, :70])
    report = run("register a.png other.npy -o out.npy")
    assert (report["related"], report["status"]) == (False, "stalled")
    assert capsys.readouterr().err.count("unrelated") == 1


def test_fuse_takes_files_and_stacks():
    coarse, _, truth = frames(photograph("camera"), 96, count=6, factor=2, noise=0.01)
    np.save("first.npy", coarse[0])
    np.save("rest.npy", coarse[1:])
    assert len(run("fuse first.npy rest.npy -o out.npy --factor 2")["matrices"]) == 6
    assert psnr(np.load("out.npy"), truth) > 32


def test_fuse_keeps_the_first_frames_transparency():
    io.imsave("c.png", np.dstack([io.imread("a.png"), np.full((80, 80), 200, np.uint8)]))
    run("fuse c.png b.png -o out.png")
    assert np.array_equal(io.imread("out.png")[..., 3], np.full((160, 160), 200))


@pytest.mark.parametrize(
    "line",
    [
        "register a.png none.png -o out.png",
        "register a.png b.png -o b.png",
        "register a.png b.png -o out.xyz",
        "register a.png b.png -o out.png --flow flow.png",
        "register a.png b.png -o out.png --model elastic",
        "register a.png b.png -o out.png --model flow --fixed-restored x.png",
        "register a.png b.png -o out.png --fixed-psf a.png --fixed-gaussian 1",
        "register a.png b.png -o out.png --fixed-restored out.png",
        "fuse a.png -o out.png",
        "fuse a.png b.png -o out.png --factor 0",
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(line, capsys):
    assert main(line.split()) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert sorted(path.name for path in Path().iterdir()) == ["a.png", "b.png"]
