"""Where load may not be shed for its price alone: as a last resort, and for the sake of the reserve.

Each rule looks at the cheapest schedule. If that may shed too much, it gives a `Cap`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.case.schema import outer_dim
from pgflex.check.base import TOLERANCES
from pgflex.constants import LEAST_SHEDDING, NO_SHEDDING_FOR_RESERVE
from pgflex.methods.runner import Solution
from pgflex.model.linear import LinearModel
from pgflex.results.additions import by_label

_NOISE = TOLERANCES["MW"]
_TRACE = 1e-6  # in scaled units
_ROOM = 2e-7  # above the least shedding, for the solver's tolerances
_DEAR = 100.0  # a scaled price, about what a last resort costs. So the cheapest schedule's duals nearly fit


@dataclass(frozen=True)
class Cap:
    """`shed`, in MW, may be no more than at the optimum of the `yardstick`."""

    name: str  # of the constraint
    task: str
    shed: Expression
    yardstick: LinearModel

    def imposed(self, model: LinearModel, cheapest: Solution, least: Solution) -> LinearModel | None:
        """The model within the cap, or None if its `cheapest` schedule is within it already."""
        allowed = least(self.shed)
        if (cheapest(self.shed) <= allowed + _NOISE).all():
            return None
        limited = model.copy()
        limited.require(self.name, self.shed <= allowed + _ROOM * (allowed + model.scales.power))
        return limited


def last_resorts(model: LinearModel) -> dict:
    """For power and for gas, the loads that are shed only if nothing else is feasible, if there are any."""
    flags = {carrier: getattr(model.case, f"{carrier}_shed_last_resort") for carrier in ("power", "gas")}
    return {carrier: each for carrier, each in flags.items() if each.array.any()}


def spared_labels(model: LinearModel) -> np.ndarray:
    """Those of the shedding of last resorts."""
    shed = (model[f"{carrier}_shed"] * flags for carrier, flags in last_resorts(model).items())
    return np.concatenate([np.zeros(0, int), *(each.labels[each.coefficients != 0] for each in shed)])


def sheds_last_resorts(model: LinearModel, solution: Solution) -> bool:
    """By more than the trace that an interior-point solver leaves."""
    traces = {"power": _TRACE * model.scales.power, "gas": _TRACE * model.scales.flow}
    return any(
        (solution(model[f"{carrier}_shed"] * flags) > min(traces[carrier], _NOISE / 10)).any()
        for carrier, flags in last_resorts(model).items()
    )


def without_last_resorts(model: LinearModel, but_for: xr.Dataset | None = None) -> LinearModel:
    """The model in which no last resort is shed, or no more than in that result."""
    strict = model.copy()
    for carrier, is_spared in last_resorts(model).items():
        name = f"{carrier}_shed"
        most = 0 if but_for is None else but_for[name].transpose(*model[name].coords).values.clip(0)
        strict.bound(name, upper=is_spared.choose(model.by_step(most, f"{carrier}_load"), np.inf))
    return strict


def least_of_last_resorts(model: LinearModel, cheapest: Solution) -> Cap | None:
    if not sheds_last_resorts(model, cheapest):
        return None
    spared, heat = last_resorts(model), model.case.heating_value
    in_megawatts = {"power": (1, model.scales.power), "gas": (heat, model.scales.flow * heat.array.max())}
    shed: Any = sum(
        (model[f"{carrier}_shed"] * flags * in_megawatts[carrier][0]).sum(f"{carrier}_load").sum("time")
        for carrier, flags in spared.items()
    )
    if dim := outer_dim(model.mesh):
        shed = (shed * model.weights / model.weights.array.sum()).sum(dim)
    sparing, price = model.copy(), _DEAR * model.scales.cost / max(in_megawatts[each][1] for each in spared)
    # With the constant, the solver seeks no finer a gap than it did for the cheapest schedule.
    sparing.add_cost(price * shed + abs(cheapest.cost), alone=True)
    return Cap(LEAST_SHEDDING, "Shedding least", shed, sparing)


def none_for_reserve(model: LinearModel, cheapest: Solution) -> Cap | None:
    """Unless the user has priced a shortfall, each step sheds no more than it would without a reserve."""
    if not {"reserve", "power_shed"} <= model.variables.keys():
        return None
    shed, is_unpriced = model["power_shed"].sum("power_load"), np.isnan(model.case.reserve_shortfall_cost)
    price = by_label(cheapest.source.constraints["reserve_required"], cheapest.duals).values
    is_scarce = ~(price <= _NOISE * model.hours) & is_unpriced.over(shed.coords)
    if not is_scarce.any() or (cheapest(shed) <= _NOISE).all():
        return None
    free, required = model.copy(), model.case.reserve_required
    free.bound("_reserve_shortfall", is_unpriced * required, required)
    for name in (name for name in ("reserve", "battery_reserve") if name in model.variables):
        free.bound(name, upper=is_unpriced.choose(0, np.inf))
    return Cap(NO_SHEDDING_FOR_RESERVE, "Shedding without reserve", shed, free)
