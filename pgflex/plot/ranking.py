"""The ranking of a screening."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pgflex.errors import CaseError, require_number
from pgflex.plot.axes import GAS, GREY, LIMIT, finish, new_axes, shortened, write

_COLUMNS = {"table", "label", "survives", "limit", "extra_cost", "gas_shed", "power_shed"}


def ranking(plan: xr.Dataset, table: pd.DataFrame, most: int = 15, ax: Axes | None = None) -> Axes:
    """Plot the extra cost of the `most` first outages in what `pgflex.screen` returns, and their survival."""
    if not isinstance(table, pd.DataFrame) or not set(table) >= _COLUMNS or table.empty:
        raise CaseError("This plot needs the table that pgflex.screen returns, with at least one row.")
    require_number("most", most, at_least=1)
    shown = table.head(int(most))
    ax, rows = new_axes(ax, (8, 1.4 + 0.26 * len(shown))), np.arange(len(shown))
    cost, sheds = shown["extra_cost"].to_numpy(), (shown["gas_shed"] + shown["power_shed"]).to_numpy() > 0
    for label, colour, chosen in (
        ("sheds load", LIMIT, sheds),
        ("sheds none", GAS, ~sheds & ~np.isnan(cost)),
    ):
        if chosen.any():
            ax.barh(rows[chosen], cost[chosen], color=colour, label=label)
    for row, each in enumerate(shown.itertuples()):
        text = "no schedule" if np.isnan(cost[row]) else f"{cost[row]:,.{0 if abs(cost[row]) >= 100 else 2}f}"
        write(ax, text + _survival(each), (np.fmax(cost[row], 0), row), (4, 0), va="center")
    low, high = np.fmin.reduce(cost, initial=0), np.fmax.reduce(cost, initial=0)
    ax.set_xlim(low, high + 0.55 * (high - low or 1))  # room for the words
    ax.axvline(0, color=GREY, lw=0.8)
    ax.set_yticks(rows, [f"{each.table} {shortened(str(each.label))}" for each in shown.itertuples()])
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.set_xlabel("extra cost of the best reaction [currency]")
    ax.set_title(f"{len(shown)} of {len(table)} outages", loc="left", fontsize="medium")
    finish(ax, plan, "", over_time="").grid(False, axis="y")
    return ax


def _survival(row: tuple) -> str:
    hours, limit = row.survives, row.limit  # type: ignore[attr-defined]
    if np.isnan(hours):
        return ""
    if pd.isna(limit) or not limit:
        return "; survives to the end"
    return f"; survives {hours:.1f} h" if hours >= 1 else f"; survives {60 * hours:.0f} min"
