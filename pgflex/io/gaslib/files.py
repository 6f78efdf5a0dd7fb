"""GasLib's XML, from files, a folder or a zip archive. An archive is only ever unpacked in memory."""

import io
import os
import re
import zipfile
import zlib
from collections import Counter
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from pgflex.errors import CaseError, suggest
from pgflex.io import files
from pgflex.io.files import PathLike, files_in, read_bytes
from pgflex.io.tables.study import is_study
from pgflex.io.tables.text import read_text

_OTHER_CONTENTS = {
    ".csv": "CSV tables",
    ".m": "MATPOWER or matgas files",
    ".matgas": "matgas files",
    ".nc": "netCDF files",
    ".json": "JSON files",
    ".xlsx": "workbooks",
    ".scn": "GasLib nominations",
    ".zip": "further archives",
}
# What zipfile raises for damage. Most of it is no BadZipFile.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OSError, OverflowError)


class Document(NamedTuple):
    name: str  # for messages
    root: Element


def is_gaslib_folder(folder: Path) -> bool:
    """Whether a folder has a GasLib network, and no table of nodes or buses that makes it another case."""
    has_tables = any(re.fullmatch(r"nodes?|bus(s|s?es)?", name) for name in files_in(folder))
    return bool(_files(folder, "*", ".net")) and not has_tables and not is_study(folder)


def _files(folder: Path, pattern: str, suffix: str) -> list[Path]:
    found = (path for path in folder.glob(pattern) if path.suffix.lower() == suffix)
    return sorted(path for path in found if not path.name.startswith("."))


def read_documents(path: Path, scenario: PathLike | None) -> tuple[Document, Document | None]:
    """Read a network and its nomination. A `scenario` that is no file is sought in the folder or zip."""
    if not isinstance(scenario, str | os.PathLike | None):
        raise CaseError(f"scenario is {scenario!r}. Give the path or the name of a .scn file.")
    outside = None if scenario is None else Path(scenario).expanduser()
    if not path.is_dir() and path.suffix.lower() != ".zip":
        return _from_file(path, "network"), _from_file(outside, "boundaryValue") if outside else None
    bundle = _Folder(path) if path.is_dir() else _Archive(path)
    if len(found := bundle.names(".net")) > 1:
        examples = f"such as {found[0]} and {found[1]}"
        raise CaseError(f"{path} has {len(found)} networks, {examples}. {bundle.remedy}")
    network = bundle.read(found[0], "network")
    if outside and os.path.isfile(outside):  # noqa: PTH113 (it does not raise for a name that is too long)
        return network, _from_file(outside, "boundaryValue")
    name = _nomination(path, bundle.names(".scn"), outside)
    return network, bundle.read(name, "boundaryValue") if name else None


def _nomination(path: Path, every: list[PurePosixPath], wanted: Path | None) -> PurePosixPath | None:
    """The nomination whose name ends as `wanted` does, or else the only one."""
    parts = wanted.parts if wanted else ()
    found = [name for name in every if name.parts[len(name.parts) - len(parts) :] == parts]
    if len(found) == 1 or (wanted is None and not found):
        return next(iter(found), None)
    choices = suggest(wanted, map(str, every)) if every else "Check the path."
    if not found:
        raise CaseError(f"There is no file {wanted}, nor such a nomination in {path}. {choices}")
    raise CaseError(f"{path} has {len(found)} nominations. Name one with scenario=. {choices}")


class _Folder(NamedTuple):
    path: Path
    remedy: str = "Give one of them."

    def names(self, suffix: str) -> list[PurePosixPath]:
        found = _files(self.path, "*" if suffix == ".net" else "**/*", suffix)
        return [PurePosixPath(each.relative_to(self.path).as_posix()) for each in found]

    def read(self, name: PurePosixPath, expected: str) -> Document:
        return _from_file(self.path / name, expected)


class _Archive:
    remedy = "Unpack it, and give one of them."

    def __init__(self, path: Path) -> None:
        data = read_bytes(path)
        try:
            self.path, self.zip = path, zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE as error:
            raise CaseError(f"{path} is not a complete zip archive ({error}). Copy it again.") from None
        named = ((PurePosixPath(each.filename.replace("\\", "/")), each) for each in self.zip.infolist())
        # macOS adds a hidden twin of each file.
        self.members = [(name, each) for name, each in named if each.file_size and name.name[:1] != "."]
        if not self.names(".net"):
            raise CaseError(
                f"{path} is {self._kind()}, and has no GasLib network (.net). "
                "Only GasLib is read from an archive. Unpack any other case, and give its file or folder."
            )

    def names(self, suffix: str) -> list[PurePosixPath]:
        return [name for name, _ in self.members if name.suffix.lower() == suffix]

    def _kind(self) -> str:
        if any(str(name) == "xl/workbook.xml" for name, _ in self.members):
            return "a workbook, which needs the suffix .xlsx"
        if not self.members:
            return "an empty archive"
        suffixes = Counter(name.suffix.lower() for name, _ in self.members)
        suffix = max(suffixes, key=lambda each: (each in _OTHER_CONTENTS, suffixes[each]))
        example = self.names(suffix)[0]
        return f"an archive of {_OTHER_CONTENTS.get(suffix, 'other files')}, such as {str(example)!r}"

    def read(self, inner: PurePosixPath, expected: str) -> Document:
        member = dict(self.members)[inner]
        name = f"{member.filename} in {self.path}"
        if member.file_size > files.MAX_FILE_BYTES:
            raise CaseError(
                f"{name} unpacks to {member.file_size / 2**20:,.0f} MiB, and the limit is "
                f"{files.MAX_FILE_BYTES / 2**20:.0f}. Use a part of it."
            )
        # zipfile cannot stop the other methods at a given size.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise CaseError(
                f"{name} is encrypted, or packed by another method than deflate. Unpack it first."
            )
        try:
            with self.zip.open(member) as file:
                data = file.read(member.file_size)  # no more, even if the archive understates it
        except _DAMAGE as error:
            raise CaseError(f"{name} is damaged ({error}). Copy the archive again.") from None
        return _parsed(name, data.lstrip(), expected)


def _from_file(path: Path, expected: str) -> Document:
    declared = re.search(rb"^[^>]*encoding=[\"']([\w-]+)", read_bytes(path)[:200])
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None
    return _parsed(str(path), read_text(path, encoding).lstrip(), expected)


def _parsed(name: str, content: str | bytes, expected: str) -> Document:
    try:
        root = ElementTree.fromstring(content)
    except DefusedXmlException:
        raise CaseError(
            f"{name} declares XML entities, which are not expanded. Remove its DOCTYPE."
        ) from None
    except ParseError as error:
        raise CaseError(f"{name} is not complete XML ({error}). Copy it again.") from None
    except (LookupError, ValueError) as error:
        raise CaseError(f"{name} cannot be read as text ({error}). Save it as UTF-8.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != expected:
        raise CaseError(f"{name} holds a {root.tag!r}, not a GasLib {expected!r}. Check the path.")
    return Document(name, root)
