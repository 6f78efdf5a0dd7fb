"""A column of times, in the spellings that people and spreadsheets use."""

import datetime
import re
import warnings
import zoneinfo

import pandas as pd
from dateutil import parser

from pgflex.case.schema import DEFAULT_START

_CLOCK = re.compile(r"(\d{1,3}):(\d\d)(?::(\d\d))?")
_SLASHED = re.compile(r"\d{1,2}[/-]\d{1,2}[/-]\d{2,4}\b")
_DOTTED = re.compile(r"\d{1,2}\. ?\d{1,2}\. ?\d{2,4}\b")
_ORIGIN = datetime.datetime.fromisoformat(DEFAULT_START)
_ZONES = {"CET": 3600, "CEST": 7200}


def parse_times(cells: dict[int, object], dayfirst: bool | None, timezone: str | None) -> pd.DatetimeIndex:
    """Read cells, by row number, as times. Raises ValueError with the cause where they are ambiguous."""
    slashed = next((cell for cell in cells.values() if _SLASHED.match(str(cell).strip())), None)
    orders = [False, True] if slashed and dayfirst is None else [bool(dayfirst)]
    readings, errors = [], []
    for order in orders:
        try:
            readings.append(_index([_parse(row, cell, order) for row, cell in cells.items()], timezone))
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    readings = [times for times in readings if _is_even(times)] or readings
    if not readings[0].equals(readings[-1]):
        raise ValueError(
            f"the date {slashed!r} may have the day or the month first. Pass dayfirst=True or False, "
            "or write dates as 2025-01-31."
        )
    return readings[0]


def _is_even(times: pd.DatetimeIndex) -> bool:
    return times.sort_values().diff()[1:].nunique() <= 1


def _parse(row: int, cell: object, dayfirst: bool) -> datetime.datetime:
    if isinstance(cell, datetime.datetime):
        return cell
    if isinstance(cell, datetime.timedelta):
        return _ORIGIN + cell
    text = "" if cell is None else str(cell).strip()
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return _ORIGIN + datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)
    try:
        if re.fullmatch(r"[\d.,]*", text) and not (_DOTTED.fullmatch(text) or len(text) in (8, 12, 14)):
            raise ValueError(text)
        numeric = _DOTTED.match(text) or _SLASHED.match(text)
        dayfirst = bool(_DOTTED.match(text) or (numeric and dayfirst))
        text = re.sub(r"(UTC|GMT)(?=[+-])", "", text)  # dateutil would turn the sign round
        with warnings.catch_warnings(action="error"):  # an unknown zone only warns
            time = parser.parse(text, default=_ORIGIN, dayfirst=dayfirst, tzinfos=_ZONES)
        # dateutil swaps day and month without a word where only that gives a date.
        if numeric and int(re.split(r"\D", text)[0]) != (time.day if dayfirst else time.month):
            raise ValueError(text)
    except (ValueError, OverflowError, Warning):
        raise ValueError(
            f"row {row}: the time {cell!r} cannot be read. Write it as 2025-01-31 14:00."
        ) from None
    return time


def _index(times: list[datetime.datetime], timezone: str | None) -> pd.DatetimeIndex:
    zoned = {time.tzinfo is not None for time in times}
    if len(zoned) > 1:
        raise ValueError("some times have a UTC offset and some have none. Give it in every row.")
    index = pd.DatetimeIndex(pd.to_datetime(times, utc=zoned == {True})).round("s").as_unit("ns")
    if timezone is None or index.tz is not None:
        return index
    try:
        return index.tz_localize(zoneinfo.ZoneInfo(timezone), ambiguous="infer").tz_convert("UTC")
    except Exception as error:  # its type depends on the pandas version
        raise ValueError(
            f"the times do not fit the time zone {timezone!r} ({error}). Check the zone's name and the rows "
            "at the clock change."
        ) from None
