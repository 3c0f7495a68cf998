import hashlib
import tomllib
from pathlib import Path


def test_the_catalogue_describes_the_data_in_use(data_folder):
    catalogue = tomllib.loads((Path(__file__).parents[2] / "datasets/scans.toml").read_text())
    assert catalogue.pop("format") == 1
    for entry in catalogue.values():
        assert entry["credit"] and entry["licence"] and entry["files"]
        for file in entry["files"]:
            assert hashlib.sha256((data_folder / file["path"]).read_bytes()).hexdigest() == file["sha256"]
