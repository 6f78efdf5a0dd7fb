"""What a person sees: plots, and the report."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from pgflex.case.kinds import is_result
from pgflex.errors import CaseError
from pgflex.plot import equipment, network, physics, pressures, schedule
from pgflex.plot.axes import plain_text
from pgflex.plot.bands import whole_scenarios


def _method(draw: Callable[..., Axes], *, no_band: str = "") -> Callable[..., Axes]:
    """`no_band` is the reason why a plot cannot show several scenarios."""

    @wraps(draw)
    def method(self: "Plots", *arguments: Any, **options: Any) -> Axes:
        dataset = self._dataset
        if is_result(dataset):
            dataset = whole_scenarios(dataset, "A plot", all_steps=False)
            if no_band and "scenario" in dataset.dims:
                advice = "Select it, as in result.isel(scenario=0)."
                raise CaseError(f"This plot needs one scenario, since {no_band}. {advice}")
        with plain_text():
            return draw(dataset, *arguments, **options)

    return method


class Plots:
    """The plots under `Dataset.pgflex.plot`. Each takes `ax=` and returns its axes."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    network = _method(network.network, no_band="a place on the map has one colour")
    dispatch = _method(schedule.dispatch)
    generation = _method(equipment.generation)
    loading = _method(equipment.loading)
    compressors = _method(equipment.compressors)
    gas_balance = _method(schedule.gas_balance)
    pressure = _method(pressures.pressure)
    linepack = _method(schedule.linepack)
    prices = _method(schedule.prices)
    replay = _method(pressures.replay)
    pipe = _method(physics.pipe, no_band="a point of the pipe has one colour")
    inertia = _method(physics.inertia)
    convergence = _method(physics.convergence)
    flexibility = _method(physics.flexibility)
