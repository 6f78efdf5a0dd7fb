"""What a person sees: plots, and the report."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from pgflex.case.kinds import is_result
from pgflex.plot import network, physics, schedule
from pgflex.plot.axes import plain_text
from pgflex.results.whole import whole_result


def _method(draw: Callable[..., Axes]) -> Callable[..., Axes]:
    @wraps(draw)
    def method(self: "Plots", *arguments: Any, **options: Any) -> Axes:
        dataset = self._dataset
        if is_result(dataset):
            dataset = whole_result(dataset, "A plot", all_steps=False)
        with plain_text():
            return draw(dataset, *arguments, **options)

    return method


class Plots:
    """The plots under `Dataset.pgflex.plot`. Each takes `ax=` and returns its axes."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    network = _method(network.network)
    dispatch = _method(schedule.dispatch)
    gas_balance = _method(schedule.gas_balance)
    pressure = _method(schedule.pressure)
    linepack = _method(schedule.linepack)
    prices = _method(schedule.prices)
    replay = _method(schedule.replay)
    pipe = _method(physics.pipe)
    inertia = _method(physics.inertia)
    convergence = _method(physics.convergence)
    flexibility = _method(physics.flexibility)
