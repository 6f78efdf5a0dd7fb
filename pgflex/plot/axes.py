"""What all plots share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import matplotlib as mpl
import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import AbstractPathEffect, withStroke

from pgflex.case.standard import as_label, as_list
from pgflex.case.time import time_step
from pgflex.errors import CaseError, suggest

GAS, POWER, WIND, LIMIT, GREY = "#d9822b", "#2f6fb0", "#5aa469", "#c0392b", "#8a8f98"
HALO: list[AbstractPathEffect] = [
    withStroke(linewidth=2.5, foreground="white")
]  # for text that crosses lines
Labels = str | Sequence[str] | None

# Values that differ by less than this may differ only by the solver's tolerance.
_NOISE_SHARE = 0.01
_NOISE = {"currency/MWh": 0.1, "currency/kg": 1e-3}


@contextmanager
def plain_text() -> Iterator[None]:
    """Labels come from users' files, so a $ in them is no formula."""
    # Not rc_context: it would also undo what a notebook's backend sets as it starts, and hide later figures.
    before = mpl.rcParams["text.parse_math"]
    mpl.rcParams["text.parse_math"] = False
    try:
        yield
    finally:
        mpl.rcParams["text.parse_math"] = before


def new_axes(ax: Axes | None, size: tuple[float, float] = (8, 3.8)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def require(dataset: xr.Dataset, name: str, what: str) -> None:
    if name not in dataset.variables:
        raise CaseError(f"This plot needs {what}, and the Dataset has no {name!r}.")


def chosen(dataset: xr.Dataset, table: str, labels: Labels, score: xr.DataArray, most: int = 6) -> list[str]:
    """The given labels, or else the few with the highest score."""
    known = dataset.indexes[table]
    if labels is None:
        return list(known[np.sort(np.argsort(-score.fillna(-np.inf).values, kind="stable")[:most])])
    wanted = [as_label(label) for label in as_list(labels)]
    if not wanted:
        raise CaseError(f"The list of labels is empty. Name a {table}, or leave the argument out.")
    for label in wanted:
        if label not in known:
            raise CaseError(f"There is no {table} {label!r}. {suggest(label, known)}")
    return wanted


def edges(dataset: xr.Dataset) -> pd.DatetimeIndex:
    """The starts of the steps, and the end of the last."""
    times = dataset.indexes["time"]
    return times.append(times[-1:] + time_step(dataset))


def closed(values: np.ndarray | xr.DataArray) -> np.ndarray:
    """A flow lasts for its whole step, so its last value is drawn up to the end."""
    values = np.asarray(values)
    return np.concatenate([values, values[-1:]])


def finish(ax: Axes, label: str, *, over_time: bool = True) -> Axes:
    if over_time:
        locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set(
            major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator, show_offset=False)
        )
        ax.set_xlabel("time [h:min]")
        ax.margins(x=0)
    ax.set_ylabel(label)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return ax


def widened(low: float, high: float, span: float) -> tuple[float, float]:
    """The range, made at least `span` wide around its middle."""
    missing = max(span - (high - low), 0) / 2
    return low - missing, high + missing


def least_span(size: float, unit: str) -> float:
    """The narrowest scale on which solver noise in values of that size stays flat."""
    return max(_NOISE_SHARE * abs(size), _NOISE.get(unit, 1e-3))


def at_least(ax: Axes, span: float) -> None:
    """Keep the y axis from magnifying differences far below `span`."""
    ax.autoscale_view()
    low, high = ax.dataLim.intervaly
    if np.isfinite([low, high]).all() and high - low < span:
        ax.set_ylim(*widened(low, high, 1.1 * span))
    ax.ticklabel_format(axis="y", useOffset=False)


def finite(values: xr.DataArray) -> xr.DataArray:
    """With a gap for each infinite value, such as the price at a place that is cut off."""
    return values.where(np.isfinite(values))


def colour_range(values: np.ndarray, unit: str) -> tuple[float, float]:
    """The ends of a colour scale, on which solver noise gets no colours of its own."""
    if unit == "% of capacity":
        return 0.0, 100.0
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    # Pressures in a distribution grid differ by millibars, so they get a finer scale.
    span = 1e-3 * high if unit == "bar" else least_span(max(-low, high), unit)
    start, end = widened(low, high, span)
    return (0.0, end - start) if start < 0 <= low else (start, end)
