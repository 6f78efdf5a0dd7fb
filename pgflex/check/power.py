"""The power system's equations, limits and costs, (B.2) and (B.3)."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pgflex.case.columns import positions
from pgflex.check.base import Check, Flows, Residual, only
from pgflex.constants import SAME_OUTPUT


class Line(Check):
    needs = ("line_flow",)
    ranges = [("line_flow", "-line_capacity", "line_capacity")]

    def equations(self) -> Iterator[Residual]:
        errors, in_service = np.zeros(self["line_flow"].shape), self.in_service("line")
        for lines in np.unique(in_service, axis=0):
            if lines.any():
                steps = (in_service == lines).all(axis=1)
                part = self.result if in_service.all() else self.result.isel(time=steps, line=lines)
                errors[np.ix_(steps, lines)] = _line_flow_error(part)
        yield Residual("line_flow", "MW", "line", np.abs(errors))

    def power(self) -> Flows:
        return [("line_from", -self["line_flow"]), ("line_to", self["line_flow"])]


class Link(Check):
    needs = ("link_from", "link_flow")
    ranges = [("link_flow", "link_flow_min", "link_flow_max")]

    def power(self) -> Flows:
        return [("link_from", -self["link_flow"]), ("link_to", self["link_flow"] * self["link_efficiency"])]

    def costs(self) -> Flows:
        return [("link", self.hours * self["link_cost"] * self["link_flow"])]


class Generator(Check):
    needs = ("generation",)
    ranges = [("generation", "generation_min", "generation_max")]

    def limits(self) -> Iterator[Residual]:
        yield from super().limits()
        if self.result.attrs["ramps"]:
            output, initial = self["generation"], self["generation_initial"]
            before = output[-1] if self.is_periodic else np.where(np.isnan(initial), output[0], initial)
            rise = np.diff(output, axis=0, prepend=before[None])
            is_on = self.in_service("generator")
            stays = is_on & np.vstack([is_on[-1] | (not self.is_periodic), is_on[:-1]])
            yield only(stays, "ramp_up", "MW", "generator", rise - self["ramp_up"] * self.hours)
            yield only(stays, "ramp_down", "MW", "generator", -rise - self["ramp_down"] * self.hours)

    def gas(self) -> Flows:
        return [("generator_node", -self["generation"] * self["generator_fuel_rate"])]

    def power(self) -> Flows:
        return [("generator_bus", self["generation"])]

    def costs(self) -> Flows:
        output, is_on = self["generation"], self.in_service("generator")
        price = self["generation_cost"] + self["generation_cost_quadratic"] * output
        yield "generation", self.hours * (price * output + self["generation_cost_constant"] * is_on)
        yield self.carbon(
            output * self["generator_fuel_rate"], self.hours * output * self["generator_emissions"]
        )
        if "curve_cost" in self.result:
            for power, cost, own, on in zip(
                self["curve_power"], self["curve_cost"], output.T, is_on.T, strict=True
            ):
                if (given := ~np.isnan(power)).any():
                    yield "generation", self.hours * _on_curve(power[given], cost[given], own) * on


class WindFarm(Check):
    needs = ("wind",)
    ranges = [("wind", None, "wind_available")]

    def power(self) -> Flows:
        return [("wind_farm_bus", self["wind"])]


class PowerLoad(Check):
    needs = ("power_shed",)
    ranges = [("power_shed", None, "power_demand")]

    def power(self) -> Flows:
        return [("power_load_bus", self["power_shed"] - self["power_demand"])]

    def costs(self) -> Flows:
        return [("power_shedding", self.hours * self["power_shed_cost"] * self["power_shed"])]


class Battery(Check):
    needs = ("battery_level",)
    ranges = [
        ("battery_charge", None, "battery_power"),
        ("battery_discharge", None, "battery_power"),
        ("battery_level", None, "battery_capacity"),
    ]

    def equations(self) -> Iterator[Residual]:
        efficiency = self["battery_efficiency"]
        stored = self["battery_charge"] * efficiency - self["battery_discharge"] / efficiency
        yield Residual("battery_balance", "MW", "battery", np.abs(self.rise("battery") / self.hours - stored))

    def limits(self) -> Iterator[Residual]:
        yield from (*super().limits(), *self.final_level("battery", "MWh"))

    def power(self) -> Flows:
        return [("battery_bus", self["battery_discharge"] - self["battery_charge"])]


class Electrolyser(Check):
    needs = ("electrolyser_power",)
    ranges = [("electrolyser_power", None, "electrolyser_capacity")]

    def gas(self) -> Flows:
        made = self["electrolyser_power"] * self["electrolyser_efficiency"] / self["heating_value"]
        return [("electrolyser_node", made)]

    def power(self) -> Flows:
        return [("electrolyser_bus", -self["electrolyser_power"])]


def _line_flow_error(result: xr.Dataset) -> np.ndarray:
    """(B.2d): each flow less the one that the best-fitting angles would drive."""
    start, end = positions(result, "line_from", "bus"), positions(result, "line_to", "bus")
    lines = np.arange(len(start))
    shape = (len(start), result.sizes["bus"])
    incidence = sp.csc_array(
        (np.repeat([1.0, -1.0], len(start)), (np.tile(lines, 2), np.append(start, end))), shape
    )
    _, island = connected_components(incidence.T @ incidence, directed=False)
    free = incidence[:, np.setdiff1d(np.arange(shape[1]), np.unique(island, return_index=True)[1])]
    reactance = result["line_reactance"].values * result["line_tap"].values / result["base_power"].item()
    angle = result["line_flow"].values * reactance + np.radians(result["line_shift"].values)
    susceptance = 1 / np.maximum(np.abs(reactance), 1e-7)
    weighted = sp.diags_array(susceptance) @ free
    fitted = free @ splu(sp.csc_array(free.T @ weighted)).solve(weighted.T @ angle.T)
    return (angle - fitted.T) * susceptance


def _on_curve(power: np.ndarray, cost: np.ndarray, output: np.ndarray) -> np.ndarray:
    """The cost on the highest convex curve that no point lies below. Its outer pieces go on."""
    distinct = np.diff(power, prepend=-np.inf) > SAME_OUTPUT * np.abs(power).max()
    power, cost = power[distinct], cost[distinct]
    if len(power) == 1:
        return np.full(len(output), cost[0])
    # From each point, the steepest line that passes below all later points. Each is then lowered
    # until it passes below the earlier ones too.
    slopes = np.array(
        [np.min((cost[k + 1 :] - cost[k]) / (power[k + 1 :] - power[k])) for k in range(len(power) - 1)]
    )
    slopes = slopes.clip(slopes[0])  # none is flatter than the first piece, which goes on to the left
    offsets = np.min(cost - slopes[:, None] * power, axis=1)
    return np.max(offsets[:, None] + slopes[:, None] * output, axis=0)
