"""A result as one HTML page that needs no network."""

import base64
import json
from html import escape
from io import BytesIO
from pathlib import Path
from string import Template

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pgflex.case.schema import tables_of
from pgflex.io.files import PathLike, atomic
from pgflex.plot import Plots
from pgflex.plot.axes import finite
from pgflex.plot.layout import LINKS, Layout, pipe_flow
from pgflex.results.summary import result_rows
from pgflex.results.whole import whole_result

# title, the variable that the plot needs, the plot, and its arguments
_PLOTS = [
    ("Planned and replayed pressure", "planned_pressure", "replay"),
    ("Dispatch", "power_price", "dispatch"),
    ("Gas supply and demand", "pressure", "gas_balance"),
    ("Pressures", "pressure", "pressure"),
    ("Linepack", "linepack", "linepack"),
    ("Gas prices", "gas_price", "prices", "gas"),
    ("Power prices", "power_price", "prices", "power"),
    ("Pressure along the longest pipe", "linepack", "pipe"),
    ("Inertia and friction", "linepack", "inertia"),
    ("Convergence", "iteration_gap", "convergence"),
]
_ON_MAP = {"node": ("pressure", "gas_price"), "bus": ("power_price",), "pipe": ("pipe_flow", "linepack")}


def write_report(result: xr.Dataset, path: PathLike) -> None:
    result = whole_result(result, "A report")
    rows = "".join(
        f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in result_rows(result)
    )
    with atomic(path) as scratch:
        page = Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8")).substitute(
            title=escape(str(result.attrs.get("name", "Schedule"))),
            summary=rows,
            figures="".join(_figure(result, *plot) for plot in _PLOTS if plot[1] in result),
            # No label can end the script element once "<" is escaped.
            data=json.dumps(_map(result), separators=(",", ":")).replace("<", "\\u003c"),
        )
        scratch.write_text(page, encoding="utf-8")


def _figure(result: xr.Dataset, title: str, _needs: str, plot: str, *arguments: str) -> str:
    figure, image = Figure(figsize=(7.5, 3.5), layout="constrained"), BytesIO()
    getattr(Plots(result), plot)(*arguments, ax=figure.subplots())
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<figure><figcaption>{title}</figcaption><img alt="{title}" src="{source}"></figure>'


def _map(result: xr.Dataset) -> dict:
    layout = Layout.of(result)
    if "pipe" in result.dims:
        result = result.assign(pipe_flow=pipe_flow(result).assign_attrs(units="kg/s"))

    def table(name: str, shapes: np.ndarray) -> dict:
        variables = [result[each] for each in _ON_MAP.get(name, (f"{name}_flow",)) if each in result]
        series = [
            {"name": each.name, "unit": each.units, "values": _rounded(finite(each).values)}
            for each in variables
        ]
        return {
            "kind": name,
            "labels": result[name].values.tolist(),
            "shapes": shapes.round(4).tolist(),
            "series": series,
        }

    links = [name for names in LINKS.values() for name in names if name in tables_of(result)]
    return {
        "times": result.indexes["time"].strftime("%Y-%m-%d %H:%M:%S").tolist(),
        "plants": layout.plants().round(4).tolist(),
        "tables": [table(name, layout.links(name)) for name in links]
        + [table(*each) for each in layout.places.items()],
    }


def _rounded(values: np.ndarray) -> list:
    """To five digits of the largest value, with null for NaN."""
    digits = 4 - int(np.log10(max(np.abs(np.nan_to_num(values)).max(), 1e-6)) // 1)
    return np.where(np.isnan(values), np.array(None), values.round(max(digits, 0)) + 0.0).tolist()
