"""These plots show pressures against their limits, as planned and as replayed."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from pgflex.plot.axes import LIMIT, Labels, backdrop, chosen, finish, names_of, new_axes, write
from pgflex.plot.bands import by_scenario, draw_state, edges, expected, fill
from pgflex.plot.limits import draw_limits
from pgflex.simulator.tolerances import pressure_tolerance

_DISTINCT = 0.015  # of the highest pressure: lines that stay closer than this hide each other
_PALETTE = ("C0", "C1", "C2", "C4", "C5", "C9", "C6", "C8")  # without red, which marks what is broken


def pressure(result: xr.Dataset, nodes: Labels = None, ax: Axes | None = None) -> Axes:
    """Plot pressures against their limits. By default the tightest nodes are in colour, the rest grey."""
    shown, values = _tightest(result, nodes, 6), by_scenario(result, "pressure")
    ax, names = new_axes(ax), names_of(result, "node")
    if nodes is None and result.sizes["node"] > len(shown):
        others = np.delete(expected(result, values), list(shown), axis=1)
        ax.plot(edges(result)[1:], others, **backdrop(others.shape[1]))
    for node, colour in shown.items():
        draw_state(ax, result, values[..., node], color=colour, label=f"node {names[node]}")
    draw_limits(ax, result, "pressure_min", shown)
    draw_limits(ax, result, "pressure_max", shown)
    return finish(ax, result, "pressure [bar]")


def replay(result: xr.Dataset, nodes: Labels = None, ax: Axes | None = None) -> Axes:
    """Plot planned against replayed pressure, by default at the three tightest nodes. Violations are red."""
    shown, names = _tightest(result, nodes, 3), names_of(result, "node")
    ax, replayed, planned = new_axes(ax), by_scenario(result, "pressure"), result["planned_pressure"].values
    for node, colour in shown.items():
        name = f"node {names[node]}"
        draw_state(ax, result, replayed[..., node], color=colour, label=f"{name}, replayed")
        ax.plot(edges(result)[1:], planned[:, node], color=colour, lw=0.9, ls=":", label=f"{name}, planned")
    # A limit far from every line would squeeze the lines, and with them any violation.
    drawn = replayed[0][:, list(shown)]
    reach = max(np.ptp(drawn) / 4, _DISTINCT * drawn.max())
    bounds = {"pressure_min": drawn.min() - reach, "pressure_max": drawn.max() + reach}
    for (field, bound), excess in zip(bounds.items(), _excesses(result).values(), strict=True):
        broken = np.flatnonzero((excess > pressure_tolerance(replayed)).any(axis=(0, 1)))
        draw_limits(ax, result, field, shown, bound, broken)
    marked = _mark_violations(ax, result, list(shown))
    if (others := result.sizes.get("violation", 0) - marked) > 0:
        ax.plot([], [], " ", label=f"violations not shown: {others}")
    return finish(ax, result, "pressure [bar]")


def _excesses(result: xr.Dataset) -> dict[str, np.ndarray]:
    """How far each pressure is beyond each limit; negative while it is within."""
    values, least, most = (by_scenario(result, name) for name in ("pressure", "pressure_min", "pressure_max"))
    return {"below min": least - values, "above max": values - most}


def _tightest(result: xr.Dataset, nodes: Labels, most: int) -> dict[int, ColorType]:
    """The positions of the nodes, with their colours.

    By default those that break a limit, and then those that come nearest, each with a distinct line.
    """
    values = by_scenario(result, "pressure").reshape(-1, result.sizes["node"])
    if nodes is not None:
        shown = list(chosen(result, "node", nodes, None))
    else:
        below, above = (each.max(axis=(0, 1)) for each in _excesses(result).values())
        worst, apart = np.maximum(below, above), _DISTINCT * values.max()
        is_broken = worst > pressure_tolerance(values).max(axis=0)
        is_held = ~np.isnan(by_scenario(result, "pressure_fixed")).all(axis=(0, 1))
        # Many nodes sit at their upper limit at no cost, so a lower limit goes first.
        score = np.where(is_broken, worst, np.where(is_held, -np.inf, np.maximum(below, above - apart)))
        shown = []
        for node in np.argsort(-score, kind="stable"):
            if is_broken[node] or (np.abs(values[:, shown] - values[:, [node]]).max(axis=0) > apart).all():
                shown.append(node)
            if len(shown) == most:
                break
        shown.sort()
    return {node: _PALETTE[number % len(_PALETTE)] for number, node in enumerate(shown)}


def _mark_violations(ax: Axes, result: xr.Dataset, nodes: list[int]) -> int:
    """A violation may be thinner than its line, so it gets a stripe and its size in words. Counts them."""
    times, values, count = edges(result), result["pressure"].values, 0
    is_any, names = np.zeros(len(values), bool), names_of(result, "node")
    tiers = {"below min": 0, "above max": 0}  # the words for each further node go further out
    for words, excess in _excesses(result).items():
        for node in nodes:
            own, line = excess[0, :, node], values[:, node]
            if not (is_broken := own > pressure_tolerance(line)).any():
                continue
            is_any, worst, count = is_any | is_broken, own.argmax(), count + 1
            ax.plot(times[1:], np.where(is_broken, line, np.nan), color=LIMIT, lw=3)
            at = times[worst + 1], line[worst]
            ax.plot(*at, "o", color=LIMIT, ms=5)
            tiers[words] += 1
            is_late, outwards = worst > len(values) / 2, 1 if words == "above max" else -1
            text = f"node {names[node]}: {own[worst]:.3g} bar {words}"
            offset = -10 if is_late else 10, outwards * (10 + 11 * min(tiers[words], 3))
            write(ax, text, at, offset, lead=0.7, va="center", color=LIMIT, fontsize="small")
    if count:
        stripe: dict = {"transform": ax.get_xaxis_transform(), "alpha": 0.12, "color": LIMIT}
        fill(ax, result, 0, 1.0 * is_any, label="limit broken", **stripe)
        low, high = ax.dataLim.intervaly
        under, over = (0.1 + 0.1 * min(tier, 3) + 0.04 * bool(tier) for tier in tiers.values())
        ax.set_ylim(low - under * (high - low), high + over * (high - low))  # with room for the words
    return count
