"""Read text files and CSV files as people save them."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pandas as pd

from pgflex.case.effects import warn
from pgflex.errors import CaseError
from pgflex.io.files import PathLike, read_bytes
from pgflex.io.tables.sheet import MAX_TITLE_ROWS, Dialect, Sheet, find_header, fold

_MARKS = {  # the longer marks first
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = ["cp1251", "cp1252", "cp1253", "cp932", "cp949", "gbk"]


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read a text file by its byte-order mark, else as UTF-8, else by `encoding` or a Windows code page."""
    data = read_bytes(path)
    marked = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    if marked is None and data[:400].count(0) > len(data[:400]) // 4:
        marked = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(marked or "utf-8")
        except UnicodeDecodeError:
            text = data.decode(named) if (named := marked or encoding) else _guess(data, path)
    except (UnicodeDecodeError, LookupError) as error:
        raise CaseError(f"{path} cannot be read as text ({error}). Save it as UTF-8.") from None
    if "\0" in text:
        raise CaseError(f"{path} is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _guess(data: bytes, path: Path) -> str:
    from charset_normalizer import from_bytes

    # Detection is poor on short text. Western words have their accents singly, other scripts in runs.
    match = from_bytes(data, cp_isolation=_CODE_PAGES).best() if re.search(rb"[\x80-\xff]{3}", data) else None
    page = match.encoding if match else "cp1252"
    text = data.decode(page)
    if "\0" not in text and (sample := re.search(r"\w*[^\x00-\x7f]\w*", text)):
        remedy = "pass encoding=" if path.suffix.lower() == ".csv" else "save it as UTF-8"
        warn(f"{path.name} is not UTF-8. Read as {page} it has {sample[0]!r}; if wrong, {remedy}.")
    return text


def read_rows(path: Path, dialect: Dialect, headers: Collection[str] = ()) -> tuple[list[list[str]], str]:
    """Read a CSV file's rows and its separator: the one that finds most of `headers`, and then most cells."""
    text, wanted = read_text(path, dialect.encoding), {fold(name) for name in headers}

    def split(separator: str) -> Iterator[list[str]]:
        return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)

    def fit(separator: str) -> tuple[int, int, int]:
        head: list[list[str]] = []
        with suppress(csv.Error):  # with the wrong separator, a long row is one cell beyond the limit
            head += islice(filter(None, split(separator)), MAX_TITLE_ROWS + 1)
        row, hits = find_header(head, wanted) if wanted else (0, 0)
        # Another separator may stand in a label, but then not in the row below too.
        widths = [len(each) for each in head[row : row + 2]] or [0]
        return hits, min(widths), widths[0]

    separator = max(",;\t|", key=fit)
    try:
        return list(split(separator)), separator
    except csv.Error as error:
        raise CaseError(f"{path} is not a CSV file ({error}). Check its quotes.") from None


def read_csv(path: Path, headers: Collection[str], dialect: Dialect) -> Sheet:
    """Read the table whose header row has most of `headers`."""
    rows, separator = read_rows(path, dialect, headers)
    return Sheet(path.name, rows, headers, dialect, separator)


def read_frame(path: PathLike, labels: Sequence[str], numbers: Sequence[str]) -> pd.DataFrame:
    """Read the named columns of a CSV file, some as labels and some as numbers."""
    sheet = read_csv(Path(path).expanduser(), [*labels, *numbers], Dialect())
    columns = {name: sheet.labels(name) for name in labels} | {name: sheet.numbers(name) for name in numbers}
    if sheet.problems:
        raise CaseError(sheet.problems)
    return pd.DataFrame(columns)
