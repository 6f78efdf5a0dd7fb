"""This package draws the plots, and writes the report."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from pgflex.case.kinds import is_result
from pgflex.case.schema import outer_dim
from pgflex.errors import CaseError
from pgflex.plot import equipment, hydrogen, network, physics, pressures, ranking, schedule
from pgflex.plot.axes import plain_text, require
from pgflex.plot.bands import whole_scenarios


def _method(
    draw: Callable[..., Axes], needs: str = "", what: str = "", no_band: str = ""
) -> Callable[..., Axes]:
    """The plot `needs` a variable, which `what` has. `no_band` says why it cannot show several scenarios."""

    @wraps(draw)
    def method(self: "Plots", *arguments: Any, **options: Any) -> Axes:
        dataset = self._dataset
        if is_result(dataset):
            dataset = whole_scenarios(dataset, "A plot", all_steps=False)
            if no_band and (dim := outer_dim(dataset)):
                advice = f"Select it, as in result.isel({dim}=0)."
                raise CaseError(f"This plot needs one {dim}, since {no_band}. {advice}")
        if needs:
            require(dataset, needs, what)
        with plain_text():
            return draw(dataset, *arguments, **options)

    return method


class Plots:
    """This is `Dataset.pgflex.plot`. Each method draws one plot, takes `ax=` and returns its axes."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    network = _method(network.network, no_band="a place on the map has one colour")
    dispatch = _method(schedule.dispatch, "power_price", "a schedule with a power system")
    generation = _method(equipment.generation, "generation", "a result with generators")
    loading = _method(equipment.loading)
    compressors = _method(equipment.compressors, "compressor_flow", "a result with compressors")
    gas_balance = _method(schedule.gas_balance, "pressure", "a result with a gas network")
    pressure = _method(pressures.pressure, "pressure", "a result with a gas network")
    linepack = _method(schedule.linepack, "linepack", "a result with pipes")
    prices = _method(schedule.prices)
    replay = _method(pressures.replay, "planned_pressure", "what pgflex.replay returns")
    pipe = _method(physics.pipe, "linepack", "a result with pipes", "a point of the pipe has one colour")
    hydrogen = _method(
        hydrogen.hydrogen,
        "segment_hydrogen_share",
        "a result with pipes and track_hydrogen=True",
        "a point of the route has one colour",
    )
    inertia = _method(physics.inertia, "linepack", "a result with pipes")
    convergence = _method(physics.convergence, "iteration_gap", "a result of the method slp")
    flexibility = _method(physics.flexibility, "extra_power", "what pgflex.flexibility returns")
    ranking = _method(ranking.ranking)
