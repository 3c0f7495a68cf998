"""Outputs that are written whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would replace an input.

    An input that is a folder stands for every file in it.
    """
    protected = {_identity(file): file for path in inputs for file in _files(Path(path))}
    taken = set()
    for output in map(Path, outputs):
        target = _target(output)
        if target.is_dir():
            raise IsADirectoryError(f"the output {output} is a folder; give a file name")
        if target.exists() and not target.is_file():
            raise OSError(f"the output {output} is not an ordinary file; give a file name")
        if not target.parent.is_dir():
            raise FileNotFoundError(f"the folder for {output} does not exist; create it or write elsewhere")
        if target.exists() and _identity(target) in protected:
            raise ValueError(
                f"the output {output} is the input {protected[_identity(target)]}; give it another name"
            )
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise PermissionError(f"the folder for {output} is not writable; write elsewhere")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(f"the output {output} is write-protected; give another name")
        if target in taken:
            raise ValueError(f"{output} is named for two outputs; give each its own name")
        taken.add(target)


@contextmanager
def staged(paths: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """A temporary path beside each output; all are moved into place on success and removed on failure."""
    token = secrets.token_hex(4)
    drafts = {
        path: _target(path).with_name(f".imsplit-{token}-{index}{Path(path).suffix}")
        for index, path in enumerate(paths)
    }
    try:
        yield drafts
        for draft in drafts.values():
            flush(draft)
        for path, draft in drafts.items():
            draft.replace(_target(path))
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def flush(path: Path) -> None:
    """Put a file on the disk, so that a full disk or a power cut shows now and not after its renaming."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _files(path: Path) -> list[Path]:
    return [file for file in (path.iterdir() if path.is_dir() else [path]) if file.is_file()]


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
