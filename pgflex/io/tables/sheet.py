"""A grid of cells, from a CSV file or a workbook, read as columns of labels, numbers and times."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pandas as pd

from pgflex.case.origin import Origin, stand_in
from pgflex.case.schema import Field
from pgflex.case.standard import as_label
from pgflex.case.units import accepted_units, convert, is_unit
from pgflex.errors import CaseError, require_choice, suggest
from pgflex.io.tables.dates import EXCEL_EPOCH, numbers_as_times, parse_times
from pgflex.io.tables.numbers import Percent, parse_number, possible_decimals

_EMPTY = {"", "nan", "na", "n/a", "null", "none", "-"}
_WORDS = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf}
FLAGS = _WORDS | dict.fromkeys(["true", "yes", "open", "wahr", "vrai"], 1.0)
FLAGS |= dict.fromkeys(["false", "no", "closed", "falsch", "faux"], 0.0)
_HEADER_WITH_UNIT = re.compile(r"(.*)\[([^\[]*)\]", re.DOTALL)
MAX_TITLE_ROWS = 50
_NO_UNIT = {"", "-", "–", "—", "unit", "units"}


@dataclass(frozen=True)
class Dialect:
    """The user's options for reading tables. Each is needed only where a file is ambiguous."""

    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice("decimal", self.decimal, ".,")


def fold(name: object) -> str:
    """Return a header or a file name without its unit, letter case and stray spaces."""
    text = _clean(name)
    with_unit = _HEADER_WITH_UNIT.fullmatch(text)
    return re.sub(r"[\s_-]+", "_", (with_unit[1].rstrip() if with_unit else text).casefold())


def _clean(cell: object) -> str:
    text = str(cell) if isinstance(cell, Percent) else as_label(cell)
    return unicodedata.normalize("NFC", text).strip("\u200b\ufeff").strip()


def find_header(rows: Sequence[Sequence], wanted: set[str]) -> tuple[int, int]:
    """Find the first row with the most of the `wanted` names, and count how many it has."""
    hits = [len(wanted & {fold(cell) for cell in row}) for row in rows[:MAX_TITLE_ROWS]]
    return (int(np.argmax(hits)), max(hits)) if hits else (0, 0)


def escape(text: str) -> str:
    """Keep a spreadsheet from taking text for a formula."""
    return f"'{text}" if re.match(r"'*[=+\-@\t\r]", text) else text


def _unescape(text: str) -> str:
    return text[1:] if re.match(r"'+[=+\-@\t\r]", text) else text


def _as_unit(cell: object) -> str:
    """A cell of a row of units, without brackets."""
    text = re.sub(r"^[\[(](.*)[\])]$", r"\1", _clean(cell)).strip()
    return "" if text.casefold().rstrip(":") in _NO_UNIT else text


def _are_units(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row gives units and no data. `numeric` are the places at which data would have numbers."""
    units = [_as_unit(cell) for cell in cells]
    stated = [units[index] for index in numeric if units[index] not in ("", "1")]
    is_number = any(parse_number(unit, mark) is not None for unit in stated for mark in ".,")
    if is_number or any(unit.casefold() in FLAGS for unit in stated):
        return False
    if any(map(is_unit, stated)) or any(cells[index].startswith("[") for index in numeric):
        return True
    # Units that are not known, or only dashes, show by the missing label.
    is_labelled = any(unit for index, unit in enumerate(units) if index not in numeric)
    has_digits = any(character.isdigit() for character in "".join(units))
    return not is_labelled and not has_digits and bool(stated or {"-", "[-]"} & set(cells))


def ends_in_totals(rows: Sequence[Sequence]) -> bool:
    """Whether the last row sums up the others. A supplier may still be called Total."""
    texts = list(filter(_clean, rows[-1])) if len(rows) > 1 else []
    if not texts or fold(texts[0]).rstrip(":") not in ("total", "totals", "sum"):
        return False
    cells = pd.DataFrame(rows).map(lambda cell: _clean(cell).replace(",", "."))
    values = cells.apply(pd.to_numeric, errors="coerce").dropna(axis=1, subset=[len(rows) - 1])
    if values.empty:  # a row of data would name its node or bus
        return len(texts) == 1
    return np.allclose(values.iloc[:-1].sum(), values.iloc[-1], rtol=1e-3)


class Sheet:
    """A table's rows below its header. Reading a column adds what is wrong with it to `problems`."""

    def __init__(
        self,
        name: str,
        rows: Sequence[Sequence],
        headers: Collection[str],
        dialect: Dialect,
        separator: str,
        epoch: datetime.datetime = EXCEL_EPOCH,
    ) -> None:
        self.name, self.dialect, self.separator, self.epoch = name, dialect, separator, epoch
        self.problems: list[str] = []
        top, hits = find_header(rows, {fold(header) for header in headers})
        if not hits:
            raise CaseError(f"{name} has no header row. Start the table with {', '.join(list(headers)[:6])}.")
        self.headers = [_unescape(_clean(cell)) for cell in rows[top]]
        self._above = rows[top - 1] if top else []
        self._units: dict[int, str] = {}
        self._texts: set[int] = set()  # the columns that were read as labels
        self._rows = {
            number: [*row, *[None] * (len(self.headers) - len(row))]
            for number, row in enumerate(rows[top + 1 :], start=top + 2)
            if any(_clean(cell).strip("`") for cell in row)
        }
        self._places: dict[str, list[int]] = {}
        for index, header in enumerate(self.headers):
            self._places.setdefault(header, []).append(index)
            if header and len(self._places[header]) == 2:
                self.problems.append(f"{name}: the column {header!r} stands twice. Remove or rename one.")
        for number, row in self._rows.items():
            unnamed = (cell for header, cell in zip_longest(self.headers, row) if not header)
            if stray := list(filter(_clean, unnamed)):
                self.problems.append(
                    f"{name}, row {number}: {stray[0]!r} stands under no header. "
                    "Name the column, or quote a cell that holds the separator."
                )
                break
        if ends_in_totals(list(self._rows.values())):
            self.problems.append(f"{name}, row {max(self._rows)} seems to hold totals. Remove it.")

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, column: str) -> bool:
        return bool(self._find(column))

    def _find(self, column: str) -> list[int]:
        exact = self._places.get(column)
        return exact or [index for index, header in enumerate(self.headers) if fold(header) == fold(column)]

    def take_units(self, columns: Iterable[str]) -> None:
        """Find a row of units next to the header. It shows in the `columns` that should hold numbers."""
        numeric = [index for column in columns for index in self._find(column)]
        above = {index: unit for index, unit in enumerate(map(_as_unit, self._above)) if is_unit(unit)}
        if any(above.get(index, "1") != "1" for index in numeric):
            self._units = above
        for number, row in list(self._rows.items())[:1]:
            # A header without a unit may be merged over both rows.
            pairs = zip(self.headers, map(_clean, row), strict=False)
            cells = ["" if cell == header else cell for header, cell in pairs]
            if _are_units(cells, numeric):
                self._units = dict(enumerate(map(_as_unit, cells)))
                del self._rows[number]

    def unit(self, column: str, default: str = "") -> str:
        """Return the unit in square brackets after a header, or else that in the row of units."""
        for index in self._find(column)[:1]:
            with_unit = _HEADER_WITH_UNIT.fullmatch(self.headers[index])
            own, beside = with_unit[2] if with_unit else "", self._units.get(index, "")
            if own and beside and own.casefold() != beside.casefold():
                self.problems.append(f"{self.name}: {column} has the units {own!r} and {beside!r}. Keep one.")
            return own or beside or default
        return default

    def _cells(self, column: str) -> dict[int, object]:
        found = self._find(column)
        if not found:
            self.problems.append(f"{self.name}: the column {column!r} is missing. Add it.")
        elif len(found) > 1 and self.headers[found[0]] != self.headers[found[1]]:
            self.problems.append(f"{self.name}: the column {column!r} stands twice. Remove or rename one.")
        return {number: row[found[0]] if found else None for number, row in self._rows.items()}

    def labels(self, column: str) -> np.ndarray:
        """Read a column as text, so that 007 and NA stay what they are."""
        self._texts.update(self._find(column))
        return np.array([_unescape(_clean(cell)) for cell in self._cells(column).values()], dtype=object)

    def numbers(self, column: str, unit: str = "") -> np.ndarray:
        """Read a column as numbers, in `unit` if that is given. An empty or unreadable cell is NaN."""
        return self.variable(column, Field(column, unit, None, ""), unit and self.unit(column), Origin())

    def variable(self, column: str, field: Field, unit: str, origin: Origin, hint: str = "") -> np.ndarray:
        """Read a column that is written in `unit` as the values of a field, in the field's unit.

        `hint` names further units, for the message about one that is not known.
        """
        unit = "" if field.table and field.name.endswith(("_x", "_y")) else unit  # a map has any scale
        values, percent = np.full(len(self), np.nan), np.zeros(len(self), dtype=bool)
        unread = np.full(len(self), column not in self)
        complaints = []
        for index, (number, cell) in enumerate(self._cells(column).items()):
            try:
                value = self._number(cell, FLAGS if field.is_flag else _WORDS)
                if isinstance(value, Percent) and "%" not in accepted_units(field.unit):
                    raise ValueError("but it is no share of anything. Write a plain number.")
                values[index], percent[index] = value, isinstance(value, Percent)
            except ValueError as error:
                unread[index] = True
                complaints.append(f"{self.name}, row {number}: {column} is {_clean(cell)!r}, {error}")
        self.problems += complaints[:5]
        try:
            # A cell in percent is a share already, whatever its header says.
            converted = np.where(percent, values, convert(values, unit, field.unit, field.is_difference))
        except KeyError:
            units = suggest(unit, accepted_units(field.unit)) + hint
            self.problems.append(f"{self.name}: {column} has the unknown unit {unit!r}. {units}")
            converted, unread[:] = values * np.nan, True
        if percent.any():
            origin.note_conversion(field.name, "%", 100 * converted, converted)
        elif unit not in ("", field.unit):
            origin.note_conversion(field.name, unit, values, converted)
        if unread.any():
            origin.unread.add(field.name)
        return np.where(unread, stand_in(field), converted)

    def _number(self, cell: object, words: dict[str, float]) -> float:
        if isinstance(cell, int | float):
            return cell
        text = _clean(cell).casefold()
        if text in _EMPTY or text in words:
            return words.get(text, np.nan)
        readings = {parse_number(text, decimal) for decimal in self._decimals} - {None}
        if not readings:
            mark = " or ".join(map(repr, self._decimals))
            raise ValueError(f"which is not a number with the decimal mark {mark}. Write a plain number.")
        if len(readings) > 1:
            raise ValueError("whose mark may separate decimals or thousands. Pass decimal='.' or ','.")
        return readings.pop()  # type: ignore[return-value]

    @cached_property
    def _decimals(self) -> str:
        others = (cell for row in self._rows.values() for at, cell in enumerate(row) if at not in self._texts)
        cells = [cell.strip() for cell in others if isinstance(cell, str)]
        return self.dialect.decimal or possible_decimals(cells, self.separator)

    def times(self, column: str, unit: str = "") -> pd.DatetimeIndex:
        """Read a column as times, zoned if the file or the dialect says so. Bare numbers count `unit`."""
        cells = self._cells(column)
        numbers = {}
        for row, cell in cells.items():
            with suppress(ValueError):  # a spreadsheet may have lost the format of only some cells
                numbers[row] = self._number(cell, {})
        values = np.array([*numbers.values()], float)
        if times := numbers_as_times(values, self.unit(column, unit), self.epoch):
            cells |= dict(zip(numbers, times, strict=True))
        try:
            return parse_times(cells, self.dialect.dayfirst, self.dialect.timezone)
        except ValueError as error:
            raise CaseError([*self.problems, f"{self.name}: {error}"]) from None
