"""Draw lines over time, and bands over scenarios. The scenario is an array's first axis."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pgflex.case.kinds import is_joint, is_sweep
from pgflex.case.scenarios import for_each_scenario, scenarios_of
from pgflex.case.schema import PERIOD, by_step, outer_dim, weights
from pgflex.case.time import time_step
from pgflex.plot.axes import BAND_OPACITY
from pgflex.results.whole import whole_result


def whole_scenarios(result: xr.Dataset, purpose: str, *, all_steps: bool = True) -> xr.Dataset:
    """Do as `whole_result` does, but let a joint result keep its scenarios or periods."""
    if is_sweep(result) or not is_joint(result) or result.sizes.get(PERIOD) == 1:
        return whole_result(result, purpose, all_steps=all_steps)
    return for_each_scenario(lambda each: whole_result(each, purpose, all_steps=all_steps), result)


def by_scenario(result: xr.Dataset, name: str) -> np.ndarray:
    """Return a variable or a field over (scenario, time, row). A plain result is one scenario."""
    values = by_step(result, result[name].variable if name in result else name)
    return values.reshape(-1, *values.shape[-2:])


def in_each(result: xr.Dataset, compute: Callable[[xr.Dataset], Any]) -> np.ndarray:
    return np.array([compute(each) for each in scenarios_of(result)])


def expected(result: xr.Dataset, values: np.ndarray) -> np.ndarray:
    return np.average(values, axis=0, weights=weights(result).values) if outer_dim(result) else values[0]


def edges(dataset: xr.Dataset) -> pd.DatetimeIndex:
    """Return the starts of the steps, and the end of the last."""
    times = dataset.indexes["time"]
    return times.append(times[-1:] + time_step(dataset))


def closed(values: np.ndarray) -> np.ndarray:
    """Repeat the last value, so that it is drawn up to the end of its step."""
    return np.concatenate([values, values[-1:]])


def fill(ax: Axes, result: xr.Dataset, low: Any, high: np.ndarray, lw: float = 0, **style: Any) -> Artist:
    """Fill the area between two values for each step."""
    low = np.broadcast_to(low, high.shape)
    return ax.fill_between(edges(result), closed(low), closed(high), step="post", lw=lw, **style)


def draw_flow(ax: Axes, result: xr.Dataset, values: np.ndarray, **style: Any) -> Line2D:
    """Draw something that lasts for its whole step."""
    (line,) = ax.step(edges(result), closed(expected(result, values)), where="post", **style)
    if len(values) > 1:
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        fill(ax, result, low, high, color=line.get_color(), alpha=BAND_OPACITY)
    return line


def draw_state(ax: Axes, result: xr.Dataset, values: np.ndarray, **style: Any) -> None:
    """Draw something at the ends of the steps, and at the start too if it has one more value."""
    times = edges(result)[-values.shape[1] :]
    (line,) = ax.plot(times, expected(result, values), marker="o" * (len(times) == 1), **style)
    if len(values) > 1:
        low, high = values.min(axis=0), values.max(axis=0)
        ax.fill_between(times, low, high, color=line.get_color(), alpha=BAND_OPACITY, lw=0)
