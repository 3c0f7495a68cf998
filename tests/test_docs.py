"""Every example in the docstrings, the README and the manual runs, and every link leads somewhere."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import imsplit
from imsplit.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "imsplit").rglob("*.py"))
    if ">>>" in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    outcome = doctest.testmod(importlib.import_module(name), extraglobs={"np": np})
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_of_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in re.findall(
        r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("imsplit "):
                    assert main(expanded(line)) == 0, line


def expanded(line):
    """The command's arguments, with globs expanded as a shell would where they are not quoted."""
    arguments = []
    for word in shlex.split(line, comments=True)[1:]:
        unquoted_glob = "*" in word and f" {word}" in line
        arguments += sorted(map(str, Path().glob(word))) if unquoted_glob else [word]
    return arguments


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_that_is_exported():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in imsplit.__all__ if f"`{name}" not in page] == []
