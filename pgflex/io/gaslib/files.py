"""GasLib's XML, from plain files or a zip archive. An archive is only ever unpacked in memory."""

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
from pgflex.io.files import PathLike, read_bytes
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


def read_documents(path: Path, scenario: PathLike | None) -> tuple[Document, Document | None]:
    """Read the network and its nomination. A `scenario` that is no file is looked for in the archive."""
    if not isinstance(scenario, str | os.PathLike | None):
        raise CaseError(f"scenario is {scenario!r}. Give the path or the name of a .scn file.")
    outside = None if scenario is None else Path(scenario).expanduser()
    if path.suffix.lower() != ".zip":
        return _from_file(path, "network"), _from_file(outside, "boundaryValue") if outside else None
    archive = _Archive(path)
    network = archive.network()
    if outside and os.path.isfile(outside):  # noqa: PTH113 (it does not raise for a name that is too long)
        return network, _from_file(outside, "boundaryValue")
    return network, archive.nomination(outside)


class _Archive:
    def __init__(self, path: Path) -> None:
        data = read_bytes(path)
        try:
            self.path, self.zip = path, zipfile.ZipFile(io.BytesIO(data))
        except _DAMAGE as error:
            raise CaseError(f"{path} is not a complete zip archive ({error}). Copy it again.") from None
        named = ((PurePosixPath(each.filename.replace("\\", "/")), each) for each in self.zip.infolist())
        # macOS adds a hidden twin of each file.
        self.members = [(name, each) for name, each in named if each.file_size and name.name[:1] != "."]

    def _with_suffix(self, suffix: str) -> list[tuple[PurePosixPath, zipfile.ZipInfo]]:
        return [(name, member) for name, member in self.members if name.suffix.lower() == suffix]

    def network(self) -> Document:
        found = self._with_suffix(".net")
        if not found:
            raise CaseError(
                f"{self.path} is {self._kind()}, and has no GasLib network (.net). "
                "Only GasLib is read from an archive. Unpack any other case, and give its file or folder."
            )
        if len(found) > 1:
            raise CaseError(
                f"{self.path} has {len(found)} networks, such as {found[0][0]} and {found[1][0]}. "
                "Unpack it, and give one of them."
            )
        return self._document(found[0][1], "network")

    def nomination(self, wanted: Path | None) -> Document | None:
        """Read the nomination whose name ends as `wanted` does, or else the only one."""
        every = self._with_suffix(".scn")
        parts = wanted.parts if wanted else ()
        found = [member for name, member in every if name.parts[len(name.parts) - len(parts) :] == parts]
        if len(found) == 1:
            return self._document(found[0], "boundaryValue")
        if wanted is None and not found:
            return None
        choices = suggest(wanted, [str(name) for name, _ in every]) if every else "Check the path."
        if not found:
            raise CaseError(f"There is no file {wanted}, nor such a nomination in {self.path}. {choices}")
        raise CaseError(f"{self.path} has {len(found)} nominations. Name one with scenario=. {choices}")

    def _kind(self) -> str:
        if any(str(name) == "xl/workbook.xml" for name, _ in self.members):
            return "a workbook, which needs the suffix .xlsx"
        if not self.members:
            return "an empty archive"
        suffixes = Counter(name.suffix.lower() for name, _ in self.members)
        suffix = max(suffixes, key=lambda each: (each in _OTHER_CONTENTS, suffixes[each]))
        example = self._with_suffix(suffix)[0][0]
        return f"an archive of {_OTHER_CONTENTS.get(suffix, 'other files')}, such as {str(example)!r}"

    def _document(self, member: zipfile.ZipInfo, expected: str) -> Document:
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
