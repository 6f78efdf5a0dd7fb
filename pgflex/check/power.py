"""The power system's equations, limits and costs, (B.2) and (B.3)."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pgflex.case.columns import positions
from pgflex.check.base import Check, Flows, Residual


class Line(Check):
    needs = ("line_flow",)
    ranges = [("line_flow", "-line_capacity", "line_capacity")]
    angle_tolerance = 1e-4  # degrees, which drive 0.002 MW through 0.1 pu on 100 MW

    def equations(self) -> Iterator[Residual]:
        errors, in_service = np.zeros(self["line_flow"].shape), self.in_service("line")
        for lines in np.unique(in_service, axis=0):
            if lines.any():
                steps = (in_service == lines).all(axis=1)
                part = self.result if in_service.all() else self.result.isel(time=steps, line=lines)
                errors[np.ix_(steps, lines)] = _line_flow_error(part)
        yield Residual("line_flow", "MW", "line", np.abs(errors))

    def limits(self) -> Iterator[Residual]:
        """Check flows and angles. By (B.2d), the ends' angles differ by shift and flow over susceptance."""
        yield from super().limits()
        for name, sign in (("line_angle_min", -1), ("line_angle_max", 1)):
            if name in self.result:
                radians = self["line_flow"] / self["base_power"] * self["line_reactance"] * self["line_tap"]
                excess = sign * (self["line_shift"] + np.degrees(radians) - self[name])
                errors = np.where(self.in_service("line") & ~np.isnan(self[name]), excess, -np.inf)
                yield Residual(name, "degree", "line", errors, self.angle_tolerance)

    def power(self) -> Flows:
        return [("line_from", -self["line_flow"]), ("line_to", self["line_flow"])]


class Link(Check):
    needs = ("link_from", "link_flow")
    ranges = [("link_flow", "link_flow_min", "link_flow_max")]

    def power(self) -> Flows:
        return [("link_from", -self["link_flow"]), ("link_to", self["link_flow"] * self["link_efficiency"])]

    def costs(self) -> Flows:
        return [("link", self.hours * self["link_cost"] * self["link_flow"])]


class WindFarm(Check):
    needs = ("wind",)
    ranges = [("wind", None, "wind_available")]

    def power(self) -> Flows:
        return [("wind_farm_bus", self["wind"])]

    def costs(self) -> Flows:
        return [("generation", self.hours * self.get("wind_cost", 0.0) * self["wind"])]


class PowerLoad(Check):
    needs = ("power_shed",)
    ranges = [("power_shed", None, "power_demand")]

    def power(self) -> Flows:
        return [("power_load_bus", self["power_shed"] - self["power_demand"])]

    def costs(self) -> Flows:
        return [("power_shedding", self.hours * self["power_shed_cost"] * self["power_shed"])]


class Electrolyser(Check):
    needs = ("electrolyser_power",)
    ranges = [("electrolyser_power", None, "electrolyser_capacity")]

    def made(self) -> np.ndarray:
        return self["electrolyser_power"] * self["electrolyser_efficiency"] / self["heating_value"]

    def gas(self) -> Flows:
        return [("electrolyser_node", self.made())]

    def hydrogen_flows(self) -> Flows:
        assert self.hydrogen
        return [("electrolyser_node", self.made() / self.hydrogen.energy)]

    def emissions(self) -> np.ndarray | float:
        """Since format 3, it is credited for the gas that it displaces, where all fuel counts as fossil."""
        is_credited = not self.hydrogen and self.result.attrs.get("pgflex_format", 3) >= 3
        return -self.from_burning(self.made()) if is_credited else 0.0

    def power(self) -> Flows:
        return [("electrolyser_bus", -self["electrolyser_power"])]


def _line_flow_error(result: xr.Dataset) -> np.ndarray:
    """(B.2d): each flow less the one that the best-fitting angles would drive."""
    start, end = positions(result, "line_from", "bus"), positions(result, "line_to", "bus")
    buses = sp.eye_array(result.sizes["bus"], format="csr")
    incidence = sp.csc_array(buses[start] - buses[end])
    _, island = connected_components(incidence.T @ incidence, directed=False)
    free = incidence[:, np.setdiff1d(np.arange(len(island)), np.unique(island, return_index=True)[1])]
    reactance = result["line_reactance"].values * result["line_tap"].values / result["base_power"].item()
    angle = result["line_flow"].values * reactance + np.radians(result["line_shift"].values)
    susceptance = 1 / np.maximum(np.abs(reactance), 1e-7)
    weighted = sp.diags_array(susceptance) @ free
    fitted = free @ splu(sp.csc_array(free.T @ weighted)).solve(weighted.T @ angle.T)
    return (angle - fitted.T) * susceptance
