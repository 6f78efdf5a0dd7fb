"""Read a column of times, in the spellings that people and spreadsheets use."""

import datetime
import re
import zoneinfo
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd
from dateutil import parser

from pgflex.case.effects import warn
from pgflex.case.rounding import last_digit
from pgflex.case.schema import DEFAULT_START
from pgflex.case.time import is_even, round_times

_CLOCK = re.compile(r"(\d{1,3}):(\d\d)(?::(\d\d))?")
_SLASHED = re.compile(r"\d{1,2}[/-]\d{1,2}[/-]\d{2,4}\b")
_DOTTED = re.compile(r"\d{1,2}\. ?\d{1,2}\. ?\d{2,4}\b")
_ORIGIN = datetime.datetime.fromisoformat(DEFAULT_START)
_ZONES = {"CET": 3600, "CEST": 7200}
_INTERVAL = re.compile(r"((?:.*\s)?\d{1,2}:\d\d)\s*[-–]\s*(\d{1,2}:\d\d)")
_DATELESS = re.compile(
    r"\d{1,3}(:\d\d(:[\d.]+)?( ?[ap]\.?m\.?)?| ?[ap]\.?m\.?) ?([a-z]{1,4}|[+-][\d:]+)?", re.I
)
_DAY = datetime.timedelta(days=1)
_NOISE = datetime.timedelta(seconds=1)  # what a spreadsheet's sums may add to a time
_SECONDS = {"d": 86400, "day": 86400, "h": 3600, "hour": 3600, "min": 60, "minute": 60, "s": 1, "second": 1}
_SERIALS = (20_000, 80_000)  # days from a spreadsheet's epoch: 1954 to 2119, and more than a year has hours
_LONGEST_SERIAL_STEP = 31  # days. Numbers that are further apart count something else, such as seconds
_USUAL_STEPS = pd.to_timedelta(["5min", "10min", "15min", "30min", "1h"])
EXCEL_EPOCH = datetime.datetime(1899, 12, 30)


def numbers_as_times(numbers: np.ndarray, unit: str, epoch: datetime.datetime) -> list | None:
    """Read numbers as dates or as times from midnight. Returns None if it is unclear what they count."""
    seconds = _SECONDS.get(unit.lower().removesuffix("s") or unit.lower())
    if not len(numbers) or not np.isfinite(numbers).all() or np.abs(numbers).max() * (seconds or 86400) > 8e9:
        return None
    are_dates = (
        seconds in (None, 86400)
        and _SERIALS[0] < numbers.min() <= numbers.max() < _SERIALS[1]
        and np.diff(np.sort(numbers)).min(initial=np.inf if len(numbers) > 1 else 0) <= _LONGEST_SERIAL_STEP
    )
    size, start = pd.Timedelta(seconds=seconds or 86400), pd.Timestamp(epoch if are_dates else _ORIGIN)
    times = pd.to_datetime(start.timestamp() + numbers * size.total_seconds(), unit="s")
    times = round_times(times, min(last_digit(numbers), 0.01) * size)
    if are_dates:
        return list(times)
    # Bare fractions count days where that gives a usual step. As hours they would give an odd one.
    are_days = len(times) > 2 and times.sort_values().diff().min() in _USUAL_STEPS
    return list(times - start) if seconds or are_days else None


def parse_times(cells: dict[int, object], dayfirst: bool | None, timezone: str | None) -> pd.DatetimeIndex:
    """Read cells, by row number, as times. Raises ValueError with the cause where they are ambiguous."""
    cells = _starts(cells)
    texts = [str(cell).strip() for cell in cells.values() if not isinstance(cell, datetime.timedelta)]
    is_dateless = all(map(_DATELESS.fullmatch, texts))
    slashed = next(filter(_SLASHED.match, texts), None)
    orders = [False, True] if slashed and dayfirst is None else [bool(dayfirst)]
    readings, errors = [], []
    for order in orders:
        try:
            times = [_parse(row, cell, order) for row, cell in cells.items()]
            readings.append(_index(_past_midnight(times, is_dateless), timezone))
        except ValueError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    readings = [times for times in readings if is_even(times)] or readings
    if not readings[0].equals(readings[-1]):
        raise ValueError(
            f"the date {slashed!r} may have the day or the month first. Pass dayfirst=True or False, "
            "or write dates as 2025-01-31."
        )
    return readings[0]


def _starts(cells: dict[int, object]) -> dict[int, object]:
    """The starts of intervals such as 06:00-07:00, whose ends would be taken for UTC offsets."""
    spans = {row: found for row, cell in cells.items() if (found := _INTERVAL.fullmatch(str(cell).strip()))}
    if len(spans) < max(len(cells), 2):
        return cells
    ends = np.array([found[2] for found in spans.values()])
    # An offset changes once or twice in a year, and the end of an interval in every row.
    changes = ends[1:] != ends[:-1]
    return {row: found[1] for row, found in spans.items()} if changes.mean() > 0.5 else cells


def _past_midnight(times: list[datetime.datetime], is_dateless: bool) -> list[datetime.datetime]:
    """Move times of day on to the next day where the clock passes midnight, as in a gas day from 06:00."""
    clock = [time.replace(tzinfo=None) for time in times]
    if len(times) < 2 or clock == sorted(clock) or max(clock) - min(clock) > _DAY:
        return times
    start, remedy = min(clock), "If some are on the next day, give them its date."
    for order in (1, -1):  # the newest row may come first
        steps = [(late - early) % _DAY for early, late in pairwise(clock[::order])]
        is_run = max(steps) - min(steps) <= _NOISE < min(steps) <= _DAY / 2
        if is_run and is_dateless:
            passed = accumulate(steps, initial=datetime.timedelta(0))
            return [times[::order][0] + each for each in passed][::order]
        if is_run and clock[::order] != sorted(clock):
            warn(f"The rows pass midnight within one date, so they are sorted to start at {start}. {remedy}")
    if is_dateless and clock[0] != start:
        warn(f"The times of day are out of order, so they are sorted to start at {start:%H:%M}. {remedy}")
    return times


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
        time = parser.parse(text, default=_ORIGIN, dayfirst=dayfirst, tzinfos=_offset)
        # dateutil swaps day and month without a word where only that gives a date.
        if numeric and int(re.split(r"\D", text)[0]) != (time.day if dayfirst else time.month):
            raise ValueError(text)
    except (ValueError, OverflowError):
        if not text:
            raise ValueError(f"row {row}: the time is missing. Fill it in.") from None
        raise ValueError(
            f"row {row}: the time {cell!r} cannot be read. Write it as 2025-01-31 14:00, "
            "or give numbers a unit, as in the header 'time [h]'."
        ) from None
    return time


def _offset(zone: str | None, seconds: int | None) -> int | None:
    """A time's offset from UTC. Left to itself, dateutil would drop an unknown zone with only a warning."""
    if zone and seconds is None and zone not in _ZONES:
        raise ValueError(zone)
    return _ZONES.get(zone or "", seconds)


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
