"""The step of a case or a result, and durations as users write them."""

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.errors import CaseError

Duration = str | datetime.timedelta | np.timedelta64
_SECOND = pd.Timedelta("1s")


def time_step(dataset: xr.Dataset) -> pd.Timedelta:
    """Return the length of a step. A single step lasts one hour, unless the attribute `dt` says otherwise."""
    times = dataset.variables["time"].values
    stated = dataset.attrs.get("dt", "1h")
    return pd.Timedelta(times[1] - times[0]) if len(times) > 1 else parse_duration(stated)


def period(dataset: xr.Dataset) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the start of the first step and the end of the last."""
    return dataset.indexes["time"][0], dataset.indexes["time"][-1] + time_step(dataset)


def is_even(times: pd.DatetimeIndex) -> bool:
    """Tell whether the times, once sorted, are all the same whole number of seconds apart."""
    steps = times.sort_values().diff()[1:].unique()
    return len(steps) < 2 and bool((steps % _SECOND == pd.Timedelta(0)).all())


def round_times(times: pd.DatetimeIndex, error: pd.Timedelta = _SECOND) -> pd.DatetimeIndex:
    """Round times that may be off by `error`, as floats are, to the finest step that makes them even."""
    for step in ("s", "min", "5min", "15min", "h"):
        rounded = times.round(step)
        if is_even(rounded) and abs(rounded - times).max() <= max(error, _SECOND):
            return rounded
    return times.round("s")


def parse_duration(value: Duration, name: str = "dt") -> pd.Timedelta:
    """Read a positive whole number of seconds from "15min", "1h" or a timedelta."""
    duration = pd.NaT
    with suppress(ValueError, OverflowError):
        if isinstance(value, datetime.timedelta | np.timedelta64):
            duration = pd.Timedelta(value)
        # pandas would read a bare number as nanoseconds, and "1,5h" as 15 hours.
        elif isinstance(value, str) and re.search(r"[a-zA-Z:]", value) and "," not in value:
            duration = pd.Timedelta(re.sub(r"(?<=[\d ])d\b", "D", value.lower()))
    if pd.isna(duration) or duration <= pd.Timedelta(0) or duration.value % 10**9:
        raise CaseError(
            f"{name} is {value!r}. Give whole seconds or more with a unit, as in '15min' or '1h'."
        )
    return duration


def format_duration(duration: pd.Timedelta) -> str:
    """Write a duration as the shortest text that `parse_duration` reads back."""
    seconds = round(duration.total_seconds())
    size, unit = next(pair for pair in ((3600, "h"), (60, "min"), (1, "s")) if seconds % pair[0] == 0)
    return f"{seconds // size}{unit}"


def parse_moment(value: object, first: pd.Timestamp) -> pd.Timestamp:
    """Read a time. A time of day alone, such as "18:00", is the first such from `first` on."""
    of_day = isinstance(value, str) and re.fullmatch(r"\d{1,2}:\d\d(:\d\d)?", value)
    try:
        moment = pd.Timestamp(f"{first:%Y-%m-%d} {value}" if of_day else value)
    except (TypeError, ValueError):
        raise CaseError(f"{value!r} is not a time. Write it as '18:00' or '2025-01-31 18:00'.") from None
    if of_day and moment < first:
        return moment + pd.Timedelta(days=1)
    return moment if moment.tzinfo is None else moment.tz_convert(None)
