"""Guards for every file that pgflex reads or writes."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pgflex.errors import CaseError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Refuse a file path that could not be written, before any work is spent on it."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise CaseError(f"Cannot write {path}: it is a folder. Give a file name.")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise CaseError(f"Cannot write {path}: it is read-only or not a plain file. Choose another name.")
    with _scratch(path):
        return path


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    try:
        folder = Path(tempfile.mkdtemp(prefix=".pgflex-", dir=path.resolve().parent))
    except OSError as error:
        raise CaseError(
            f"Cannot write {path}: {error.strerror}. Choose a folder that exists and that you may write to."
        ) from None
    try:
        yield folder / path.name
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write to. It replaces `path` only if the block ends without an error."""
    path = check_writable(path)
    with _scratch(path) as scratch:
        try:
            yield scratch
            if path.exists():
                shutil.copymode(path, scratch)
            scratch.replace(path.resolve())
        except OSError as error:
            raise CaseError(f"Cannot write {path}: {error}. Free some space or choose another path.") from None
