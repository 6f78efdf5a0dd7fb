"""A grid of cells, from a CSV file or a workbook, read as columns of labels, numbers and times."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pgflex.case.standard import as_label
from pgflex.errors import CaseError
from pgflex.io.dates import parse_times

_EMPTY = {"", "nan", "na", "n/a", "null", "none", "-"}
_WORDS = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf}
_STATES = dict.fromkeys(["true", "yes", "open", "wahr", "vrai"], 1.0) | dict.fromkeys(
    ["false", "no", "closed", "falsch", "faux"], 0.0
)
_HEADER_WITH_UNIT = re.compile(r"(.*?)\s*\[(.*)\]")
_MAX_TITLE_ROWS = 50


@dataclass(frozen=True)
class Dialect:
    """What a file does not say about itself. Each is needed only where the file is ambiguous."""

    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None


def fold(name: object) -> str:
    """A header or a file name without its unit, letter case and stray spaces."""
    text = _clean(name)
    with_unit = _HEADER_WITH_UNIT.fullmatch(text)
    return re.sub(r"[\s_-]+", "_", (with_unit[1] if with_unit else text).casefold())


def _clean(cell: object) -> str:
    return unicodedata.normalize("NFC", as_label(cell)).strip("\u200b\ufeff").strip()


def find_header(rows: Sequence[Sequence], wanted: set[str]) -> tuple[int, int]:
    """The first row with the most of the `wanted` names, and how many it has."""
    hits = [len(wanted & {fold(cell) for cell in row}) for row in rows[:_MAX_TITLE_ROWS]]
    return (int(np.argmax(hits)), max(hits)) if hits else (0, 0)


def escape(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula."""
    return f"'{text}" if re.match(r"'*[=+\-@\t\r]", text) else text


def _unescape(text: str) -> str:
    return text[1:] if re.match(r"'+[=+\-@\t\r]", text) else text


def _number(text: str, decimal: str) -> float | None:
    """The value of `text` with this decimal mark, or None if it is not a number that way."""
    group = "[,' \u00a0\u202f’]" if decimal == "." else "[.' \u00a0\u202f’]"
    mark = re.escape(decimal)
    pattern = rf"[+-]?(([1-9]\d{{0,2}}({group}\d{{3}})+|\d+)({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?"
    text = text.replace("−", "-")
    if not re.fullmatch(pattern, text, flags=re.ASCII):
        return None
    return float(re.sub(group, "", text).replace(decimal, "."))


class Sheet:
    """The rows below a header. Reading a column adds what is wrong with it to `problems`."""

    def __init__(
        self, name: str, rows: Sequence[Sequence], headers: Collection[str], dialect: Dialect, separator: str
    ) -> None:
        self.name, self.dialect, self.separator = name, dialect, separator
        self.problems: list[str] = []
        top, hits = find_header(rows, {fold(header) for header in headers})
        if not hits:
            raise CaseError(f"{name} has no header row. Start the table with {', '.join(list(headers)[:6])}.")
        self.headers = [_unescape(_clean(cell)) for cell in rows[top]]
        self._rows = {
            number: [*row, *[None] * (len(self.headers) - len(row))]
            for number, row in enumerate(rows[top + 1 :], start=top + 2)
            if any(_clean(cell).strip("`") for cell in row)
        }
        named = [header for header in self.headers if header]
        for header in {header for header in named if named.count(header) > 1}:
            self.problems.append(f"{name}: the column {header!r} stands twice. Remove or rename one.")
        for number, row in self._rows.items():
            padded = [*self.headers, *[""] * len(row)]
            if stray := [
                cell for header, cell in zip(padded, row, strict=False) if not header and _clean(cell)
            ]:
                self.problems.append(
                    f"{name}, row {number}: {stray[0]!r} stands under no header. "
                    "Name the column, or quote a cell that holds the separator."
                )
                break
        self._refuse_totals()

    def _refuse_totals(self) -> None:
        """A row of totals would count everything twice. A supplier may still be called Total."""
        for number, row in list(self._rows.items())[1:][-1:]:
            if fold(next(cell for cell in row if _clean(cell))).rstrip(":") in ("total", "totals", "sum"):
                cells = pd.DataFrame(self._rows.values()).map(lambda cell: _clean(cell).replace(",", "."))
                values = cells.apply(pd.to_numeric, errors="coerce")
                last = values.iloc[-1]
                if (np.isclose(values.iloc[:-1].sum(), last, rtol=1e-3) | last.isna()).all():
                    self.problems.append(f"{self.name}, row {number} seems to hold totals. Remove it.")

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, column: str) -> bool:
        return bool(self._find(column))

    def _find(self, column: str) -> list[int]:
        exact = [index for index, header in enumerate(self.headers) if header == column]
        return exact or [index for index, header in enumerate(self.headers) if fold(header) == fold(column)]

    def unit(self, column: str) -> str:
        """The unit in square brackets after a header, if any."""
        with_unit = _HEADER_WITH_UNIT.fullmatch(self.headers[self._find(column)[0]])
        return with_unit[2] if with_unit else ""

    def _cells(self, column: str) -> dict[int, object]:
        found = self._find(column)
        if not found:
            self.problems.append(f"{self.name}: the column {column!r} is missing. Add it.")
        elif len(found) > 1 and self.headers[found[0]] != self.headers[found[1]]:
            self.problems.append(f"{self.name}: the column {column!r} stands twice. Remove or rename one.")
        return {number: row[found[0]] if found else None for number, row in self._rows.items()}

    def labels(self, column: str) -> np.ndarray:
        """Text exactly as written, so that 007 and NA stay what they are."""
        return np.array([_unescape(_clean(cell)) for cell in self._cells(column).values()], dtype=object)

    def numbers(self, column: str, *, states: bool = False) -> np.ndarray:
        """Numbers, with NaN for an empty cell. With `states`, also words such as true and closed."""
        values = np.full(len(self), np.nan)
        words = _WORDS | _STATES if states else _WORDS
        complaints = []
        for index, (number, cell) in enumerate(self._cells(column).items()):
            text = _clean(cell).casefold()
            if isinstance(cell, int | float):
                values[index] = cell
            elif text not in _EMPTY:
                try:
                    values[index] = words[text] if text in words else self._read_number(text)
                except ValueError as error:
                    values[index] = 0 if states else 1  # reported here, so not again as an empty cell
                    complaints.append(f"{self.name}, row {number}: {column} is {_clean(cell)!r}, {error}")
        self.problems += complaints[:5]
        return values

    def _read_number(self, text: str) -> float:
        readings = {_number(text, decimal) for decimal in self._decimals} - {None}
        if not readings:
            mark = " or ".join(map(repr, self._decimals))
            raise ValueError(f"which is not a number with the decimal mark {mark}. Write a plain number.")
        if len(readings) > 1:
            raise ValueError("whose mark may separate decimals or thousands. Pass decimal='.' or ','.")
        return readings.pop()  # type: ignore[return-value]

    @cached_property
    def _decimals(self) -> str:
        """The decimal marks that the file leaves possible."""
        if self.dialect.decimal:
            return self.dialect.decimal
        cells = [cell.strip() for row in self._rows.values() for cell in row if isinstance(cell, str)]
        marked = [cell for cell in cells if "," in cell or "." in cell]
        with_comma = [cell for cell in marked if "," in cell and (_number(cell, ",") or _number(cell, "."))]
        if self.separator != ";" and not with_comma:
            return "."
        proven = set()
        for cell in marked:
            fitting = [decimal for decimal in ".," if _number(cell, decimal) is not None]
            proven.update(fitting if len(fitting) == 1 else [])
        if len(proven) == 1:
            return proven.pop()
        # Semicolons are there because the comma is the decimal mark.
        return "," if self.separator == ";" and with_comma and not proven else ".,"

    def times(self, column: str) -> pd.DatetimeIndex:
        """Datetimes, with a time zone if the file or the dialect gives one."""
        cells = self._cells(column)
        try:
            return parse_times(cells, self.dialect.dayfirst, self.dialect.timezone)
        except ValueError as error:
            raise CaseError([*self.problems, f"{self.name}: {error}"]) from None
