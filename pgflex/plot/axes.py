"""The colours, the set-up and the scales that all plots share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation

from pgflex.case.schema import outer_dim
from pgflex.case.standard import as_label, as_list
from pgflex.errors import CaseError, suggest

GAS, POWER, LIMIT, GREY = "#d9822b", "#2f6fb0", "#c0392b", "#8a8f98"
BAND_OPACITY = 0.22
_LONGEST = 24  # characters of a label
Labels = str | Sequence[str] | None

# Values that differ by less than this may differ only by the solver's tolerance.
_NOISE_SHARE = 0.01
_NOISE = {"currency/MWh": 0.1, "currency/kg": 1e-3}


@contextmanager
def plain_text() -> Iterator[None]:
    """Turn formulas off, since labels come from users' files and may have a $."""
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


def chosen(dataset: xr.Dataset, table: str, labels: Labels, score: Any, most: int = 6) -> dict[int, str]:
    """Choose the given labels, or else the few with the highest score. Return their names, by position."""
    known, names = dataset.indexes[table], names_of(dataset, table)
    if labels is None:
        return {row: names[row] for row in np.sort(np.argsort(-np.asarray(score), kind="stable")[:most])}
    wanted = [as_label(label) for label in as_list(labels)]
    if not wanted:
        raise CaseError(f"The list of labels is empty. Name a {table}, or leave the argument out.")
    for label in wanted:
        if label not in known:
            raise CaseError(f"There is no {table} {label!r}. {suggest(label, known)}")
    return {row: names[row] for row in known.get_indexer(wanted)}


def shortened(label: str) -> str:
    return label if len(label) <= _LONGEST else f"{label[:10]}…{label[-10:]}"


def names_of(dataset: xr.Dataset, table: str) -> np.ndarray:
    """Return a table's labels for a plot. A long one loses its middle, and is numbered if need be."""
    short = [*map(shortened, dataset[table].values)]
    counts = Counter(short)
    return np.array(
        [each if counts[each] == 1 else f"{each} #{row + 1}" for row, each in enumerate(short)], object
    )


def finish(ax: Axes, result: xr.Dataset, label: str, *, over_time: str = "time") -> Axes:
    """Label the axes, and add the grid and the legend. `over_time` names the x axis, if that has times."""
    if over_time:
        if (count := result.sizes.get(dim := outer_dim(result), 1)) > 1:
            bands = f"range of {count} {dim}s;\nlines are expected"
            ax.fill([], [], color="black", alpha=BAND_OPACITY, lw=0, label=bands)
        ax.margins(x=0)
        _mark_times(ax, over_time)
    ax.set_ylabel(label)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return ax


def _mark_times(ax: Axes, name: str) -> None:
    days = np.ptp(ax.get_xlim())
    # Days that are counted from the first of each month would collide at its end.
    locator = mdates.AutoDateLocator(minticks=3, maxticks=8, interval_multiples=not 3 < days < 50)
    locator.maxticks[mdates.MONTHLY] = 6
    formats = ["%Y", "%b %Y", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    at_zero = [*formats[:3], "%d %b", *formats[4:]]
    formatter = mdates.ConciseDateFormatter(locator, None, formats, zero_formats=at_zero, show_offset=False)
    ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    ax.set_xlabel(f"{name} [h:min]" if days < 3 else name)


def backdrop(count: int) -> dict:
    """The style of that many grey lines behind the chosen ones. The more there are, the fainter each."""
    return {"color": GREY, "lw": 0.6, "alpha": float(np.clip(15 / count, 0.06, 0.45))}


def write(ax: Axes, text: str, at: Any, offset: tuple, lead: float = 0, **style: Any) -> Annotation:
    """Write text that stays legible across lines, `offset` points away. A line as wide as `lead` joins it."""
    style = {"color": "#333333", "fontsize": 7.5, "textcoords": "offset points", "xytext": offset, **style}
    if lead:
        is_left, height = offset[0] < 0, 0.5 * (style.get("va") == "center")
        line = {"arrowstyle": "-", "color": style["color"], "lw": lead, "relpos": (float(is_left), height)}
        style |= {"ha": "right" if is_left else "left", "arrowprops": line}
    return ax.annotate(text, at, path_effects=[withStroke(linewidth=2.5, foreground="white")], **style)


def _widened(low: float, high: float, span: float) -> tuple[float, float]:
    """Make the range at least `span` wide around its middle."""
    missing = max(span - (high - low), 0) / 2
    return low - missing, high + missing


def _least_span(size: float, unit: str) -> float:
    """Return the narrowest scale on which solver noise in values of that size stays flat."""
    return max(_NOISE_SHARE * abs(size), _NOISE.get(unit, 1e-3))


def at_least(ax: Axes, size: float, unit: str = "") -> None:
    """Keep the y axis from magnifying the solver's noise in values of that size."""
    ax.autoscale_view()
    (low, high), span = ax.dataLim.intervaly, _least_span(size, unit)
    if np.isfinite([low, high]).all() and high - low < span:
        ax.set_ylim(*_widened(low, high, 1.1 * span))
    ax.ticklabel_format(axis="y", useOffset=False)


def colour_range(values: np.ndarray, unit: str) -> tuple[float, float]:
    """Return the ends of a colour scale, on which solver noise gets no colours of its own."""
    if unit == "% of capacity":
        return 0.0, 100.0
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    # Pressures in a distribution grid differ by millibars, so they get a finer scale.
    span = 1e-3 * high if unit == "bar" else _least_span(max(-low, high), unit)
    start, end = _widened(low, high, span)
    return (0.0, end - start) if start < 0 <= low else (start, end)
