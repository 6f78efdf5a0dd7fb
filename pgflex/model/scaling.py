"""The units in which solvers see the model. The model itself is in bar, kg/s, MW and currency."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pgflex.case.columns import column, peak
from pgflex.case.hydrogen import tracked
from pgflex.case.schema import outer_dim, weights
from pgflex.case.standard import standardise
from pgflex.case.time import Duration, parse_duration, time_step
from pgflex.constants import PASCAL_PER_BAR, SECONDS_PER_HOUR
from pgflex.errors import CaseError
from pgflex.mesh.space import parse_length

# The peak of each quantity, and the cost of a step, in the solvers' units. They need fewest iterations there.
_PRESSURE, _FLOW, _POWER, _COST = 8, 6, 25, 10
_SHARE = 0.1  # of hydrogen


@dataclass(frozen=True)
class Scales:
    """What a solver sees as 1, in bar, kg/s, MW and currency."""

    pressure: float
    flow: float
    power: float
    cost: float
    total_cost: float  # not a scale, but a low guess at the cost of the whole horizon
    weight: float = 1.0  # the mean one of the scenarios or periods, which `cost` includes

    def of(self, unit: str, seconds: float) -> float:
        """The scale of a unit, at a step of so many `seconds`."""
        hours = seconds / SECONDS_PER_HOUR
        by_unit = {"bar": self.pressure, "kg/s": self.flow, "MW": self.power, "1": 1.0, "share": _SHARE}
        by_unit |= {"kg": self.flow * seconds, "MWh": self.power * hours}
        by_unit["currency/h"] = self.cost / self.weight / hours
        return by_unit[unit]


def choose_scales(mesh: xr.Dataset, scaling: str) -> Scales:
    if dim := outer_dim(mesh):  # each part's costs are weighted, and should still be near 1
        peaks = {
            name: each.max(dim) for name, each in mesh.items() if dim in each.dims and each.dtype == float
        }
        scales, total = choose_scales(mesh.assign(peaks).isel({dim: 0}), scaling), weights(mesh).values.sum()
        weight = total / mesh.sizes[dim]
        return replace(scales, cost=scales.cost * weight, total_cost=scales.total_cost * total, weight=weight)
    scales = _from_case(mesh)
    if scaling == "per_unit" and "pipe" in mesh.dims:
        bases = _bases(mesh, mesh.attrs["dt"], mesh.attrs["dx"])
        pressure = bases["pressure"] / PASCAL_PER_BAR
        return Scales(pressure, bases["flow"], bases["power"], bases["cost"], scales.total_cost)
    return replace(scales, power=mesh["base_power"].item()) if scaling == "per_unit" else scales


def _from_case(mesh: xr.Dataset) -> Scales:
    """Scales that keep values near 1 for a network of any size, in any currency."""
    seconds = time_step(mesh).total_seconds()
    power = _first_positive(_total(mesh, "power_demand"), _total(mesh, "generation_max"), 1.0)
    fuel_rate = column(mesh, "generator_fuel_rate")
    fuel = min(np.sum(peak(mesh, "generation_max") * fuel_rate), power * fuel_rate.max(initial=0))
    flow = _first_positive(_total(mesh, "gas_demand") + fuel, _total(mesh, "supply_max"), 1.0)
    gas_price = _typical_price(mesh, "supply", flow)
    power_price = _typical_price(mesh, "generation", power)
    cost_of_step = (gas_price * flow + power_price * power / SECONDS_PER_HOUR) * seconds
    shedding = np.max(column(mesh, "gas_shed_cost"), initial=0) * flow * seconds
    shedding += np.max(column(mesh, "power_shed_cost"), initial=0) * power * seconds / SECONDS_PER_HOUR
    has_no_load = not (_total(mesh, "power_demand") or _total(mesh, "generation_max"))
    if "electrolyser" in mesh.dims and (has_no_load or tracked(mesh)):  # what they draw goes with the gas
        power = max(power, _SHARE * flow * column(mesh, "heating_value").max())
    return Scales(
        pressure=np.max(column(mesh, "pressure_max"), initial=1.0) / _PRESSURE,
        flow=flow / _FLOW,
        power=power / _POWER,
        cost=_first_positive(cost_of_step, shedding / 100, 1.0) / _COST,
        total_cost=cost_of_step * mesh.sizes["time"] / 4,
    )


def _first_positive(*values: float) -> float:
    return float(next(value for value in values if value > 0))


def _total(mesh: xr.Dataset, name: str) -> float:
    return float(peak(mesh, name).sum())


def _typical_price(mesh: xr.Dataset, output: str, demand: float) -> float:
    size = np.minimum(peak(mesh, f"{output}_max"), demand)
    price = peak(mesh, f"{output}_cost") + column(mesh, f"{output}_cost_quadratic") * size
    if output == "generation" and "curve_cost" in mesh:
        price = price + np.nan_to_num(np.abs(mesh["curve_cost"].values)).max(axis=1) / np.maximum(size, 1e-9)
    return float(np.median(price[price > 0])) if (price > 0).any() else 0.0


def per_unit_bases(case: xr.Dataset, dt: Duration = "15min", dx: str = "50km") -> dict[str, float]:
    """Return the bases of the paper's per-unit system for the gas network, (C.6) to (C.8).

    The keys are length (m), time (s), pressure (Pa), area (m²), speed (m/s), flow (kg/s),
    friction (kg²/s²/Pa), power (MW), fuel_rate (kg/s/MW) and cost (currency).
    """
    case = standardise(case)
    if "pipe" not in case.dims:
        raise CaseError(
            "The per-unit bases come from the pipes, and the case has none. Give it a gas network."
        )
    return _bases(case, dt, dx)


def _bases(case: xr.Dataset, dt: Duration, dx: str) -> dict[str, float]:
    step = parse_duration(dt).total_seconds()
    segment = min(parse_length(dx), case["pipe_length"].values.max()) * 1e3
    sound, diameter = case["sound_speed"].item(), case["pipe_diameter"].values.min()
    friction = case["pipe_friction"].values.mean() * sound**2 / (2 * diameter**3)
    # Each term of (C.8) is a constant times powers of the two bases. Its last term has no Δx.
    powers = [(0, 1), (1, 2), (0, 1), (-1, 0), (1, 2)]
    constants = [1 / step, sound**2 / segment, 1 / step, 1 / segment, friction]
    length, time = 10 ** np.linalg.lstsq(np.array(powers), 1 - np.log10(constants))[0]
    pressure, power = 5e5, case["base_power"].item()
    flow = length * pressure * time
    bases = {
        "length": length,
        "time": time,
        "pressure": pressure,
        "area": length**2,
        "speed": length / time,
        "flow": flow,
        "friction": flow**2 / pressure,
        "power": power,
        "fuel_rate": flow / power,
        "cost": 1000.0,
    }
    return {name: float(value) for name, value in bases.items()}
