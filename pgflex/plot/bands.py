"""Lines over time that become bands over scenarios. Arrays here have the scenario as their first axis."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from pgflex.case.kinds import is_sweep, is_two_stage
from pgflex.case.scenarios import for_each_scenario, scenarios_of
from pgflex.case.schema import SCENARIO, by_step
from pgflex.plot.axes import closed, edges
from pgflex.results.whole import whole_result

BAND_OPACITY = 0.22


def whole_scenarios(result: xr.Dataset, purpose: str, *, all_steps: bool = True) -> xr.Dataset:
    """As `whole_result`, but a two-stage result keeps its scenarios."""
    if is_sweep(result) or not is_two_stage(result):
        return whole_result(result, purpose, all_steps=all_steps)
    return for_each_scenario(lambda each: whole_result(each, purpose, all_steps=all_steps), result)


def by_scenario(result: xr.Dataset, name: str) -> np.ndarray:
    """A variable or a field over (scenario, time, row). A plain result is one scenario."""
    values = by_step(result, result[name].variable if name in result else name)
    return values.reshape(-1, *values.shape[-2:])


def in_each(result: xr.Dataset, compute: Callable[[xr.Dataset], Any]) -> np.ndarray:
    return np.array([compute(each) for each in scenarios_of(result)])


def expected(result: xr.Dataset, values: np.ndarray) -> np.ndarray:
    if SCENARIO not in result.dims:
        return values[0]
    return np.average(values, axis=0, weights=result["scenario_probability"].values)


def draw_flow(ax: Axes, result: xr.Dataset, values: np.ndarray, **style: Any) -> ColorType:
    """Something that lasts for its whole step. Returns its colour."""
    (line,) = ax.step(edges(result), closed(expected(result, values)), where="post", **style)
    if len(values) > 1:
        low, high = closed(np.fmin.reduce(values)), closed(np.fmax.reduce(values))
        ax.fill_between(
            edges(result), low, high, step="post", color=line.get_color(), alpha=BAND_OPACITY, lw=0
        )
    return line.get_color()


def draw_state(ax: Axes, result: xr.Dataset, values: np.ndarray, **style: Any) -> ColorType:
    """Something at the ends of the steps, and at the start too if it has one more value."""
    times = edges(result)[-values.shape[1] :]
    (line,) = ax.plot(times, expected(result, values), marker="o" * (len(times) == 1), **style)
    if len(values) > 1:
        low, high = values.min(axis=0), values.max(axis=0)
        ax.fill_between(times, low, high, color=line.get_color(), alpha=BAND_OPACITY, lw=0)
    return line.get_color()


def explain_bands(ax: Axes, result: xr.Dataset) -> None:
    if (count := result.sizes.get(SCENARIO, 1)) > 1:
        label = f"range of {count} scenarios;\nlines are expected"
        ax.fill([], [], color="black", alpha=BAND_OPACITY, lw=0, label=label)
