"""Guards for every file that pgflex reads or writes."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pgflex.errors import CaseError
from pgflex.io.tables.sheet import fold

PathLike = str | os.PathLike[str]
MAX_FILE_BYTES = 128 * 2**20
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_writable(path: PathLike) -> Path:
    """Refuse a file path that could not be written, before any work is spent on it."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise CaseError(f"Cannot write {path}: it is a folder. Give a file name.")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise CaseError(f"Cannot write {path}: it is read-only or not a plain file. Choose another name.")
    with _scratch(path):
        return path


def cannot_write(path: Path, error: OSError, remedy: str = "") -> CaseError:
    """Make the error for a write that failed. `remedy` is for causes other than a full disk."""
    if error.errno in NO_ROOM or not remedy:
        remedy = "Free some space or choose another path."
    return CaseError(f"Cannot write {path}: {error.strerror or error}. {remedy}")


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now, and the old file must still be there then."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _scratch(path: Path, remedy: str = "") -> Iterator[Path]:
    try:
        folder = TemporaryDirectory(prefix=".pgflex-", dir=path.resolve().parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise cannot_write(path, error, "Choose a folder that exists and that you may write to.") from None
    with folder:
        try:
            yield Path(folder.name) / path.name
        except OSError as error:
            raise cannot_write(path, error, remedy) from None


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write to. It replaces `path` only if the block ends without an error."""
    path = check_writable(path)
    with _scratch(path) as scratch:
        yield scratch
        _flush(scratch)
        if path.exists():
            shutil.copymode(path, scratch)
        scratch.replace(path.resolve())


@contextmanager
def atomic_folder(path: Path, replaceable: set[str]) -> Iterator[Path]:
    """Yield a scratch folder that then replaces `path`, which may hold only `replaceable` files."""
    if path.exists() and not (path.is_dir() and {entry.name for entry in path.iterdir()} <= replaceable):
        raise CaseError(
            f"Cannot write {path}: it holds something other than tables of this kind. Choose a new folder."
        )
    path = path.resolve()
    with _scratch(path, "Choose another folder.") as scratch:
        scratch.mkdir()
        yield scratch
        for file in scratch.iterdir():
            _flush(file)
        previous = scratch.with_name(f"{scratch.name}.previous")
        try:
            if path.exists():
                path.rename(previous)
            scratch.rename(path)
        finally:
            if previous.exists() and not path.exists():
                previous.rename(path)


def read_bytes(path: Path) -> bytes:
    """Read an input file, and refuse one that is too large."""
    try:
        if not path.is_file():
            raise CaseError(f"There is no file {path}. Check the path.")
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise CaseError(
                f"{path} has {size / 2**20:,.0f} MiB, and the limit is {MAX_FILE_BYTES / 2**20:.0f}. "
                "Use a part of it, or netCDF."
            )
        return path.read_bytes()
    except OSError as error:
        raise CaseError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def files_in(folder: Path) -> dict[str, Path]:
    """Find the CSV files of a folder, by their names in lower case. Hidden and lock files are passed over."""
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() == ".csv" and not path.name.startswith((".", "~$")):
            if (name := fold(path.stem)) in files:
                raise CaseError(f"{folder} has both {files[name].name} and {path.name}. Remove one.")
            files[name] = path
    return files
