"""Write the report's tables. All rows are in the page, and a script shows a few at a time."""

from collections.abc import Callable
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.schema import outer_dim
from pgflex.errors import CaseError
from pgflex.plot.report.map import decimals
from pgflex.results.binding import binding
from pgflex.results.statistics import statistics

_FIRST_ROWS = 12
_RATIOS, _RATIO_STEP = ("ratio_min", "ratio_max", "hydrogen_max"), 0.01


def or_reason(write: Callable[[xr.Dataset], str], result: xr.Dataset) -> str:
    try:
        return write(result)
    except CaseError as reason:
        return _note(str(reason))


def binding_table(result: xr.Dataset) -> str:
    table = binding(result)
    if table.empty:
        return _note("No limit binds.")
    remark = " It is empty where this method cannot tell." if table["value"].isna().any() else ""
    if (is_ratio := table["limit"].isin(_RATIOS)).any():  # a whole 1.0 is out of all reach
        table.loc[is_ratio, "value"] *= _RATIO_STEP
        table.loc[is_ratio, "unit"] = f"currency/{_RATIO_STEP}"
        table = table.sort_values("value", ascending=False, kind="stable")
        remark = f" For a ratio or a share, it is that for {_RATIO_STEP} more.{remark}"
    if len(table) > _FIRST_ROWS:  # hundreds of wind farms would hide which other limits there are
        counts = ", ".join(f"{name} ({count:,})" for name, count in table["limit"].value_counts().items())
        remark += f" Filter by a limit's name: {counts}."
    return _note(f"The value is the saving for one unit more room in all steps.{remark}") + _html(table, {})


def statistics_table(result: xr.Dataset) -> str:
    table = statistics(result)
    units, table = table.attrs["units"], table.dropna(axis="columns", how="all")
    # Beyond five digits of the largest amount in its unit, an idle plant would show the solver's noise.
    alike = {name: table[[each for each in table if units[each] == units[name]]].values for name in table}
    table = table.round({name: min(decimals(values), 3) for name, values in alike.items()}).reset_index()
    if (dim := outer_dim(result)) in table:  # the first two columns and the last stay in view
        table[dim] = table.pop(dim).astype(str)
    return _html(table, units)


def violations_table(violations: list[dict]) -> str:
    if not violations:
        return ""
    note = _note("These are broken in the replay, and have red rings on the map. Choose a row to go there.")
    table = _html(pd.DataFrame([each["cells"] for each in violations]).astype({"minutes": float}), {})
    return f'<section id="violations"><h2>Violations</h2>{note}{table}</section>'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _html(table: pd.DataFrame, units: dict[str, str]) -> str:
    heads, columns = [], []
    for name, column in table.items():
        is_number = pd.api.types.is_numeric_dtype(column)
        unit = f"<small>{escape(units[name])}</small>" if units.get(name, "1") != "1" else ""
        kind = ' class="number"' if is_number else ""
        heads.append(f"<th{kind}><button>{escape(str(name).replace('_', ' '))}</button>{unit}</th>")
        texts = map(_number, column) if is_number else (escape(str(each)) for each in column)
        columns.append([f"<td{kind}>{text}</td>" for text in texts])
    rows = "".join(
        f"<tr{' hidden' * (number >= _FIRST_ROWS)}>{''.join(cells)}</tr>"
        for number, cells in enumerate(zip(*columns, strict=True))
    )
    return (
        f'<div class="table" data-rows="{_FIRST_ROWS}">'
        '<input type="search" autocomplete="off" placeholder="Filter" aria-label="filter the rows">'
        f'<div class="scroll"><table><thead><tr>{"".join(heads)}</tr></thead>'
        f"<tbody>{rows}</tbody></table></div>"
        '<p><output></output> <button class="more">Show more</button></p></div>'
    )


def _number(value: float) -> str:
    """Four digits, or all before the point. Six decimals at most, which hides the solver's noise."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "∞" if value > 0 else "-∞"
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return np.format_float_positional(round(value, 6) + 0.0, 4, fractional=False, trim="-")
