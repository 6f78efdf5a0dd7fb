"""Draw limits over time, so that it is clear whose they are."""

from collections.abc import Container

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from pgflex.plot.axes import names_of, write
from pgflex.plot.bands import by_scenario, closed, edges
from pgflex.results.summary import some

_DASH = 3.0  # in line widths
_MOST_NAMES, _MOST_CHARACTERS = 4, 32


def draw_limits(
    ax: Axes,
    result: xr.Dataset,
    field: str,
    colours: dict[int, ColorType],
    reach: float | None = None,
    broken: Container[int] = (),
) -> None:
    """Draw each limit dashed in the colours of the rows that have it, in turn, and with their names.

    `colours` is by the position of the row. A limit that always lies further out than `reach` is left out.
    `broken` has the rows that pass their limit.
    """
    side, times, limits = field[-3:], edges(result), by_scenario(result, field)
    table, outwards = "node" if field.startswith("pressure") else "compressor", 1 if side == "max" else -1
    labels = names_of(result, table)
    owners: dict[tuple, list[int]] = {}
    for row in colours:
        for level in np.unique(limits[..., row], axis=0):
            if (np.isfinite(level) & (reach is None or outwards * level <= outwards * reach)).any():
                owners.setdefault(tuple(level), []).append(row)
    for number, (level, rows) in enumerate(sorted(owners.items())):
        heights = closed(np.where(np.isfinite(level), level, np.nan))
        for turn, row in enumerate(rows):
            dashes = (-1.5 * _DASH * turn, (_DASH, _DASH * (1.5 * len(rows) - 1)))
            label = f"_{side} of {table} {labels[row]}"  # "_" keeps it out of the legend
            ax.step(times, heights, where="post", color=colours[row], lw=1.3, ls=dashes, label=label)
        # Side by side, so that the names of limits at nearly the same height stay apart.
        share, known = (number + 0.5) / len(owners), np.flatnonzero(np.isfinite(level))
        count, within = divmod(share * len(known), 1)
        step = known[int(count)]
        most = _MOST_NAMES if len("".join(labels[rows[:_MOST_NAMES]])) <= _MOST_CHARACTERS else 1
        is_all = len(rows) == len(colours) > _MOST_NAMES
        names = f"all {len(rows)} in colour" if is_all else some(labels[rows].tolist(), most)
        # Where the limit is broken, the words go inside it, so that they hide none of the excess.
        is_above = (outwards > 0) != any(row in broken for row in rows)
        at = times[step] + within * (times[1] - times[0]), heights[step]
        style: dict = {"ha": "center", "va": "bottom" if is_above else "top"}
        style |= {"color": colours[rows[0]]} if len(rows) == 1 else {}
        write(ax, f"{side}: {names}", at, (0, 3 if is_above else -4), **style).set_in_layout(False)
    ax.margins(y=0.1)
