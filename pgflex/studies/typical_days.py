"""A few days that stand for a year."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.periods import YEAR, with_growth
from pgflex.case.schema import CASE_DIMS, FIELDS, PERIOD, by_step
from pgflex.case.standard import standardise
from pgflex.case.time import format_duration, time_step
from pgflex.errors import CaseError, require_number
from pgflex.io.files import PathLike
from pgflex.io.load import as_case

_DAY = pd.Timedelta("1D")


def typical_days(case: xr.Dataset | PathLike, count: int = 8) -> xr.Dataset:
    """Return a case of one day, with the dimension `period` and `period_weight`, for `invest`.

    Each period is a real day, labelled by its date. Two stand for themselves alone: those with the highest
    gas demand, and the highest power demand less wind. `tsam` groups the other days, and picks one of each
    group. `period_days` lists the days that each stands for.

    The coordinates `sum_error` and `peak_error` say for each `profile` by what share of its own sum and
    peak the days are off. The summary has the largest.

    Args:
        case: A case of whole days, or anything that `load_case` takes.
        count: How many days to keep, those two included.
    """
    case = with_growth(standardise(as_case(case), allow_extra_dims=True, complete=False))
    steps, profiles = _steps_in_a_day(case), _profiles(case)
    total, extremes = case.sizes["time"] // steps, sorted({peak // steps for peak in _peaks(case)})
    require_number("count", count, at_least=min(len(extremes) + 1, total))
    if count % 1 or count > total:
        raise CaseError(f"count is {count}, and the case has {total} days. Give a whole number up to that.")
    stands_for = np.arange(total)
    others = np.delete(stands_for, extremes)
    if count < total:
        by_day = profiles.to_numpy().reshape(total, steps, -1)[others]
        stands_for[others] = others[_centres(by_day, profiles.columns, int(count) - len(extremes))]
    chosen, counts = np.unique(stands_for, return_counts=True)
    rows = chosen[:, None] * steps + np.arange(steps)
    years = (
        case["period_weight"].item()
        if "period_weight" in case
        else 1.0
        if total == 366
        else YEAR / _DAY / total
    )
    days = _at(case, rows).assign(
        period_weight=(PERIOD, counts * years),
        period_days=(PERIOD, [" ".join(map(str, np.flatnonzero(stands_for == day))) for day in chosen]),
    )
    days = days.assign_coords(_errors(profiles, profiles.iloc[rows.ravel()], counts.repeat(steps)))
    return standardise(days, allow_extra_dims=True, complete=False)


def _steps_in_a_day(case: xr.Dataset) -> int:
    for name in (name for name in FIELDS if name in case):
        dims = set(case[name].dims)
        if PERIOD in dims or ("time" in dims and dims - CASE_DIMS):
            odd = PERIOD if PERIOD in dims else (dims - CASE_DIMS).pop()
            raise CaseError(
                f"{name} has the dimension {odd!r}, but typical_days takes one run of days. Select one."
            )
    steps = _DAY / time_step(case)
    if steps % 1 or case.sizes["time"] % steps:
        raise CaseError(
            f"The case has {case.sizes['time']} steps of {format_duration(time_step(case))}, which make "
            "no whole days. Select whole days, in steps that divide a day."
        )
    return int(steps)


def _profiles(case: xr.Dataset) -> pd.DataFrame:
    """The numbers and flags that change, by field and label. An empty or infinite value counts as 0."""
    found: dict[tuple, np.ndarray] = {}
    for name, field in FIELDS.items():
        if name in case and "time" in case[name].dims and not field.is_text:
            values = np.nan_to_num(case[name].values.reshape(case.sizes["time"], -1) * 1.0, posinf=0)
            labels = case.indexes.get(field.table, [""])
            found |= {
                (name, label): each for label, each in zip(labels, values.T, strict=True) if np.ptp(each)
            }
    return pd.DataFrame(found, range(case.sizes["time"]))


def _peaks(case: xr.Dataset) -> Iterator[int]:
    """The steps of the highest gas demand, and of the highest power demand less wind."""
    wind = (by_step(case, "wind_available") * by_step(case, "wind_farm_in_service")).sum(axis=1)
    for name, less in (("gas_demand", 0), ("power_demand", wind)):
        if name in case and np.ptp(total := case[name].values.sum(axis=1) - less):
            yield int(total.argmax())


def _centres(by_day: np.ndarray, columns: pd.Index, count: int) -> np.ndarray:
    """For each day, the one that stands for its group. Each field counts the same."""
    try:
        import tsam
    except ImportError:
        raise CaseError("typical_days needs the package tsam. Run pip install 'pgflex[tsam]'.") from None
    if not len(columns):
        return np.arange(len(by_day)) % count
    rows = columns.get_level_values(0).value_counts()
    weights = {str(number): rows[name] ** -0.5 for number, (name, _) in enumerate(columns)}
    # The days are no longer consecutive, so each step is given as an hour of a made-up calendar.
    hours = pd.date_range("2000-01-01", periods=by_day[..., 0].size, freq="h")
    data = pd.DataFrame(by_day.reshape(len(hours), -1), hours, list(weights))
    found = tsam.aggregate(
        data, count, period_duration=by_day.shape[1], weights=weights, preserve_column_means=False
    )
    return np.array(found.clustering.cluster_centers)[found.cluster_assignments]


def _at(case: xr.Dataset, rows: np.ndarray) -> xr.Dataset:
    """The case at these steps, which are over (period, time). All periods take the times of the first day."""
    times = case.indexes["time"]
    days = case.drop_vars("time").isel(time=xr.Variable((PERIOD, "time"), rows))
    return days.assign_coords(
        {"time": times[: rows.shape[1]], PERIOD: list(times[rows[:, 0]].strftime("%Y-%m-%d"))}
    )


def _errors(whole: pd.DataFrame, kept: pd.DataFrame, counts: np.ndarray) -> dict[str, tuple]:
    if whole.empty:
        return {}
    errors = {
        "sum": (counts @ kept - whole.sum()) / whole.abs().sum(),
        "peak": kept.abs().max() / whole.abs().max() - 1,
    }
    meaning = "share by which the typical days are off the profile's {}".format
    found = {
        f"{name}_error": ("profile", each.to_numpy(), {"units": "1", "long_name": meaning(name)})
        for name, each in errors.items()
    }
    return found | {
        "profile": ("profile", [" ".join(each).strip() for each in whole.columns], {"long_name": "profile"})
    }
