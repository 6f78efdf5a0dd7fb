"""Draw the plots of the report, as pictures within the page."""

import base64
from collections.abc import Callable
from io import BytesIO

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pgflex.case.schema import outer_dim
from pgflex.plot import equipment, hydrogen, physics, pressures, schedule
from pgflex.plot.axes import plain_text

_SIZE = 5.2, 4.1  # inches; narrow, so that the text can be read on a phone
_LEGEND_CHARACTERS = 72  # that fit across it


def figures(result: xr.Dataset, replayed: xr.Dataset | None) -> str:
    """Draw each plot that the result has the values for."""
    has_pipes, is_single = "linepack" in result, outer_dim(result) is None
    plots: list[tuple] = [  # title, whether it applies, the plot, and its arguments
        ("Dispatch", "power_price" in result, schedule.dispatch),
        ("Plants", "generation" in result and "power_price" in result, equipment.generation),
        ("Line loading", equipment.has_loading(result), equipment.loading),
        ("Gas supply and demand", "pressure" in result, schedule.gas_balance),
        ("Pressures", "pressure" in result, pressures.pressure),
        ("Linepack", has_pipes, schedule.linepack),
        ("Compressor ratio", "compressor_flow" in result, equipment.compressors, "ratio"),
        ("Compressor power", equipment.has_power(result), equipment.compressors, "power"),
        ("Gas prices", "gas_price" in result, schedule.prices, "gas"),
        ("Power prices", "power_price" in result, schedule.prices, "power"),
        ("Pressure along the longest pipe", has_pipes and is_single, physics.pipe),
        ("Hydrogen along its way", "segment_hydrogen_share" in result and is_single, hydrogen.hydrogen),
        ("Inertia and friction", has_pipes, physics.inertia),
        ("Convergence", "iteration_gap" in result, physics.convergence),
    ]
    first = "" if replayed is None else _figure(replayed, "Planned and replayed pressure", pressures.replay)
    return first + "".join(_figure(result, title, *plot) for title, applies, *plot in plots if applies)


def _figure(result: xr.Dataset, title: str, draw: Callable[..., Axes], *arguments: str) -> str:
    figure, image = Figure(figsize=_SIZE, layout="constrained"), BytesIO()
    with plain_text():
        ax = draw(result, *arguments, ax=figure.subplots())
        if legend := ax.get_legend():  # from beside the plot to below it
            legend.remove()
            handles, labels = ax.get_legend_handles_labels()
            longest = max(len(line) for label in labels for line in label.splitlines())
            columns = max(1, min(4, _LEGEND_CHARACTERS // (longest + 6)))
            style: dict = {"loc": "outside lower center", "frameon": False, "fontsize": "small"}
            figure.legend(handles, labels, ncols=columns, **style)
        figure.savefig(image, format="png", dpi=140, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<figure><figcaption>{title}</figcaption><img alt="{title}" src="{source}"></figure>'
