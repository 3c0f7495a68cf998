"""The papers' own examples, through the scripts that print them."""

import numpy as np
import pytest

import paper_examples
import race

RUNS = [(one, run) for one in paper_examples.SETS for run in paper_examples.PAPERS["che_chen"][one]["runs"]]


@pytest.mark.parametrize(("example", "run"), RUNS)
def test_dang_gives_the_published_table(example, run):
    result = paper_examples.table_run(example, run, "dang")
    assert result.iterations == run["dang"]
    np.testing.assert_array_equal(np.concatenate([result.x, result.y]).round(4), run["dang_point"])


def test_che_chen_as_printed_takes_the_updates_of_an_independent_transcription():
    updates = [paper_examples.table_run(example, run, "che-chen").iterations for example, run in RUNS]
    assert updates[3] == 28
    # The longer runs amplify rounding: moving the start by 1e-15 changes their counts by up to 40 %.
    assert updates == pytest.approx([199, 201, 849, 28, 113, 668], rel=0.5)


def test_the_script_prints_published_beside_obtained(capsys):
    paper_examples.main(["lohawech"])
    assert "published    29461   obtained" in capsys.readouterr().out


def test_the_race_takes_names_and_classes(tmp_path, capsys):
    race.main(["auto", "imsplit.methods:Lopez", "--quick", "-o", str(tmp_path / "race.png")])
    assert "| imsplit.methods:Lopez | 20 |" in capsys.readouterr().out
    assert (tmp_path / "race.png").stat().st_size > 10_000
