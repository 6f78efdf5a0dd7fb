"""The steps of a run, and the case's profiles on them."""

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.schema import FIELDS
from pgflex.case.time import format_duration, time_step
from pgflex.errors import CaseError

_DEFAULT_STEP = pd.Timedelta("15min")


def default_step(case: xr.Dataset) -> pd.Timedelta:
    """Return 15 minutes, or the case's step if that is longer or 15 minutes do not fit the data."""
    own = time_step(case)
    return _DEFAULT_STEP if own < _DEFAULT_STEP and _fits(case, _DEFAULT_STEP) else own


def _fits(case: xr.Dataset, step: pd.Timedelta) -> bool:
    own, new = time_step(case).value, step.value
    return own % new == 0 or (new % own == 0 and case.sizes["time"] * own % new == 0)


def to_steps(case: xr.Dataset, step: pd.Timedelta) -> xr.Dataset:
    """Average every profile over a step longer than its own, and hold it over a shorter one."""
    own, count = time_step(case), case.sizes["time"]
    if not _fits(case, step):
        fitting = [format_duration(own * k) for k in range(1, count + 1) if count % k == 0][:8]
        remedy = f"Use one of {', '.join(fitting)}, or a whole fraction of the first."
        if count > 2 and _fits(case.isel(time=slice(-1)), step):
            last, before = case.indexes["time"][[-1, -2]]
            remedy = (
                f"That is one step too long: a slice includes its end, and so the step from {last:%H:%M}. "
                f"End it at {before:%H:%M}, or add isel(time=slice(-1))."
            )
        raise CaseError(
            f"dt={format_duration(step)} does not fit the data, which has {count} steps of "
            f"{format_duration(own)}. {remedy}"
        )
    times = pd.date_range(case.indexes["time"][0], periods=count * own // step, freq=step, unit="ns")
    # A user's own profiles are kept as coordinates. Of those, only plain numbers have a mean.
    timed = {name: each for name, each in case.variables.items() if name != "time" and "time" in each.dims}
    variables = {}
    for name, variable in timed.items():
        if name in case.coords:
            if variable.dtype.kind not in "fi" or not np.isfinite(variable).all():
                case = case.drop_vars([name])
                continue
            variable = variable.astype(float)
        if step <= own:
            variables[name] = variable.isel(time=np.arange(len(times)) // (own // step))
        elif name in FIELDS and FIELDS[name].at_end:
            variables[name] = variable.isel(time=slice(step // own - 1, None, step // own))
        else:
            averaged = _average(str(name), variable.transpose("time", ...), times)
            variables[name] = averaged.transpose(*variable.dims)
    mesh = extended(case, variables, {"time": ("time", times.values, case.variables["time"].attrs)})
    mesh.attrs["dt"] = format_duration(step)
    return mesh


def _average(name: str, variable: xr.Variable, times: pd.DatetimeIndex) -> xr.Variable:
    blocks = variable.values.reshape(len(times), len(variable) // len(times), *variable.shape[1:])
    # A mode, a held pressure and having a limit are states, and half a state has no meaning.
    state = np.isfinite(blocks) if blocks.dtype == float else blocks
    if len(mixed := np.argwhere(state != state[:, :1])):
        raise CaseError(
            f"{name} switches inside the step that starts at {times[mixed[0, 0]]}. "
            "Choose a dt whose steps start where it switches."
        )
    if blocks.dtype != float:
        return xr.Variable(variable.dims, blocks[:, 0], variable.attrs)
    # Rounding could put the mean of equal values beyond them, and so beyond a limit that they are on.
    mean = blocks.mean(axis=1).clip(blocks.min(axis=1), blocks.max(axis=1))
    return xr.Variable(variable.dims, mean, variable.attrs)
