"""The equations, limits and costs of valves, compressors and control valves, in each of their modes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pgflex.case.kinds import is_simulation
from pgflex.check.base import Flows, Passage, Residual, only
from pgflex.constants import MOTOR_EFFICIENCY, TURBINE_EFFICIENCY

_STATES = ("active", "closed", "bypass", "reverse")


class ShortPipe(Passage):
    table, needs = "short_pipe", ("short_pipe_flow",)

    def equations(self) -> Iterator[Residual]:
        table, is_open = self.table, self.is_open()
        yield only(is_open, f"{table}_pressure", "bar", table, np.abs(np.subtract(*self.pressures())))
        if table == "valve" or not is_open.all():
            yield only(~is_open, f"{table}_closed", "kg/s", table, np.abs(self[f"{table}_flow"]))


class Valve(ShortPipe):
    table, needs = "valve", ("valve_flow",)


class Station(Passage):
    @cached_property
    def state(self) -> np.ndarray:
        flow, most = self[f"{self.table}_flow"], self[f"{self.table}_flow_max"]
        unrecorded = np.broadcast_to(np.where(most > 0, "active", "closed"), flow.shape)
        return self[f"{self.table}_state"].astype(str) if f"{self.table}_state" in self.result else unrecorded

    @cached_property
    def runs(self) -> np.ndarray:
        return (self.state == "active") | (self.state == "reverse")

    @cached_property
    def through(self) -> np.ndarray:
        """Return the flow through the machine, in the direction in which it runs."""
        return self[f"{self.table}_flow"] * self.runs * np.where(self.state == "reverse", -1, 1)

    @cached_property
    def ends(self) -> np.ndarray:
        """Return the pressures at the nodes where gas enters and leaves the station."""
        pressures = np.array(self.pressures())
        return np.where(self.state == "reverse", pressures[::-1], pressures)

    def is_open(self) -> np.ndarray:
        return self.state != "closed"

    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the pressures at the machine's inlet and outlet, inside the station's losses."""
        lost = (self.get(f"{self.table}_pressure_loss_{side}", 0) * self.runs for side in ("in", "out"))
        (entering, leaving), (before, after) = self.ends, lost
        return entering - before, leaving + after

    def equations(self) -> Iterator[Residual]:
        table, modes = self.table, self.get(f"{self.table}_mode", "active").astype(str)
        is_listed = (np.char.find(modes, self.state) >= 0) & np.isin(self.state, _STATES)
        is_off = (self.state == "closed") & (self[f"{table}_flow_max"] == 0)
        is_allowed = np.where(self.in_service(table), is_listed | is_off, self.state == "closed")
        yield Residual(f"{table}_mode", "1", table, 1.0 * ~is_allowed)
        if (is_bypassed := self.state == "bypass").any():
            yield only(is_bypassed, f"{table}_pressure", "bar", table, np.abs(np.subtract(*self.pressures())))

    def limits(self) -> Iterator[Residual]:
        table, name = self.table, f"{self.table}_flow"
        yield only(self.runs, f"{name}_min", "kg/s", table, self.get(f"{name}_min", 0) - self.through)
        yield only(self.runs, f"{name}_max", "kg/s", table, self.through - self[f"{name}_max"])
        if (lower := f"{table}_inlet_pressure_min") in self.result:
            yield self.while_open(lower, self[lower] - self.ends[0])
        if (upper := f"{table}_outlet_pressure_max") in self.result:
            yield self.while_open(upper, self.ends[1] - self[upper])
        if (is_closed := self.state == "closed").any():
            yield only(is_closed, f"{table}_in_service", "kg/s", table, np.abs(self[name]))

    def while_open(self, name: str, errors: np.ndarray) -> Residual:
        """Return errors that count only while the station runs. In a simulation it can shut by itself."""
        is_shut = is_simulation(self.result) & (self.through <= 0)
        return only(self.runs & ~is_shut, name, "bar", self.table, errors)


class ControlValve(Station):
    table, needs = "control_valve", ("control_valve_flow",)

    def limits(self) -> Iterator[Residual]:
        yield from super().limits()
        drop = np.subtract(*self.sides())
        yield self.while_open("control_valve_drop_min", self["control_valve_drop_min"] - drop)
        yield self.while_open("control_valve_drop_max", drop - self["control_valve_drop_max"])


class Compressor(Station):
    table, needs = "compressor", ("compressor_flow",)

    @cached_property
    def shaft(self) -> np.ndarray:
        has_law = ~np.isnan(self.get("compressor_efficiency", np.nan))
        return np.where(has_law, self.get("compressor_power", np.nan), np.zeros(self.state.shape))

    def equations(self) -> Iterator[Residual]:
        yield from super().equations()
        inlet, outlet = self.sides()
        if "compressor_ratio" in self.result:
            error = np.abs(self["compressor_ratio"] * inlet - outlet)
            yield only(self.state != "closed", "compressor_ratio", "bar", "compressor", error)
        if "compressor_efficiency" in self.result:
            kappa, efficiency = self.get("heat_capacity_ratio", 1.3), self["compressor_efficiency"]
            exponent = (kappa - 1) / kappa
            head = self["sound_speed"] ** 2 / exponent * ((outlet / inlet) ** exponent - 1)
            error = np.abs(self.shaft - self.through * head / efficiency / 1e6)
            yield only(~np.isnan(efficiency), "compressor_power", "MW", "compressor", error)

    def limits(self) -> Iterator[Residual]:
        yield from super().limits()
        inlet, outlet = self.sides()
        yield self.while_open("ratio_min", self["ratio_min"] * inlet - outlet)
        yield self.while_open("ratio_max", outlet - self["ratio_max"] * inlet)
        if "compressor_efficiency" in self.result:
            excess = self.shaft - self.get("compressor_power_max", np.inf)
            yield only(self.runs, "compressor_power_max", "MW", "compressor", excess)

    def _drive(self, is_electric: bool) -> np.ndarray:
        """The MW that the drives of one kind take in."""
        given = self.get("compressor_drive_efficiency", np.nan)
        efficiency = np.where(np.isnan(given), MOTOR_EFFICIENCY if is_electric else TURBINE_EFFICIENCY, given)
        return self.shaft / efficiency * ((self["compressor_bus"] != "") == is_electric)

    def fuel(self) -> np.ndarray:
        return self.through * self["compressor_fuel_share"] + self._drive(False) / self["heating_value"]

    def drawn(self) -> np.ndarray:
        return self.through * self["compressor_power_rate"] + self._drive(True)

    def _fuel_flows(self) -> Flows:
        at_inlet, is_reversed = self.fuel() * (self["compressor_fuel_node"] == ""), self.state == "reverse"
        yield "compressor_fuel_node", -self.fuel()
        yield from (("compressor_from", -at_inlet * ~is_reversed), ("compressor_to", -at_inlet * is_reversed))

    def gas(self) -> Flows:
        return [*super().gas(), *self._fuel_flows()]

    def hydrogen_flows(self) -> Flows:
        return [*self.passed(), *self.of_blend(self._fuel_flows())]

    def power(self) -> Flows:
        return [("compressor_bus", -self.drawn())]

    def emissions(self) -> np.ndarray:
        start, end, named = (self.share_at(f"compressor_{place}") for place in ("from", "to", "fuel_node"))
        inlet = np.where(self.state == "reverse", end, start)
        return self.from_burning(self.fuel(), np.where(self["compressor_fuel_node"] == "", inlet, named))
