"""The tables of a case, from a pandapipes net and its steady flow."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.gas import Gas, default
from pgflex.constants import ATMOSPHERE, PASCAL_PER_BAR
from pgflex.io.draft import Row
from pgflex.io.pandapipes.flow import IDLE_REYNOLDS, SteadyFlow
from pgflex.io.pandapipes.grid import Grid

_WORTH_A_NOTE = 0.01  # a relative difference
_HEADROOM = 1.25  # of the default pressure limit, over the highest gauge pressure
_EXPORT_MARGIN = 1.01  # so that an external grid's own supply stays above zero
_MJ_PER_KWH = 3.6
_FIXED_FRICTION = "the change of friction with flow, in pipes that keep the factor of the net's own"
_REMOTE_CONTROL = "control of a distant junction, so the outlet keeps the pressure of the net's own flow"
_EXPORT = "free flow into external grids, which take what they do in the net's own flow"


class CaseTables:
    """Fills the grid's draft of a case. Call `gas` first, then `add_branches`, and then the rest."""

    def __init__(self, grid: Grid, friction_model: str) -> None:
        self.grid, self.notes = grid, grid.notes
        self.laws = SteadyFlow(grid, friction_model)
        self.state = self.laws.at_rest()
        self._require_plausible_fluid()
        found = self.laws.solve()
        self.is_solved = found is not None
        self.state = found or self.state
        if not found:
            self.notes["the net's own steady flow, as none was found, so all pipes are fully rough"] = 0
        self.held = grid.nodes["held"].copy()

    def _require_plausible_fluid(self) -> None:
        pressure, temperature = self.state.pressure, self.grid.nodes["temperature"].to_numpy()
        for name, values in (
            ("density", np.array(self.laws.normal_density)),
            ("viscosity", self.laws.fluid("viscosity", temperature, pressure)),
            ("compressibility", self.laws.fluid("compressibility", pressure, temperature)),
        ):
            if not (np.isfinite(values) & (values > 0)).all():
                self.grid.refuse(f"the fluid's {name} is not a positive number in this net. Correct it.")

    def gas(self, heating_value: float | None) -> dict[str, Any]:
        """The gas's properties. The speed of sound is the mean over the gas that the pipes hold."""
        laws, net = self.laws, self.grid.net
        pressure, temperature = laws.mean_pressure(self.state), laws.temperature
        content = laws.area * laws.length * pressure
        if not content.any():
            pressure, temperature = self.state.pressure, self.grid.nodes["temperature"].to_numpy()
            content = pressure
        pressure, temperature = (np.average(each, weights=content)[None] for each in (pressure, temperature))
        speed = np.sqrt(laws.sound_squared(pressure, temperature)).item()
        values: dict[str, Any] = {"sound_speed": speed, "normal_density": laws.normal_density}
        if net.fluid_name == "hydrogen":  # as a composition, so that it emits no CO2
            pure = Gas(*(xr.Variable((), each) for each in (temperature[0], pressure[0], 0.0, "hydrogen 1")))
            values |= {"gas_composition": "hydrogen 1", "gas_temperature": temperature.item()}
            speed = pure.properties["sound_speed"].values.item()
            values |= {"gas_pressure": pressure.item(), "sound_speed": speed}
        lower, higher = (
            _MJ_PER_KWH * laws.fluid(name, temperature).item() if name in net.properties else None
            for name in ("lhv", "hhv")
        )
        if lower and higher:
            values["heating_value_ratio"] = higher / lower
        elif higher:
            lower = higher / default("heating_value_ratio").values.item()
        taken = heating_value or lower or default("heating_value").values.item()
        if not (heating_value or lower):
            self.notes[f"the heating value, which the fluid lacks, so it is {taken} MJ/kg"] = 0
        self.sound_speed = speed
        return values | {"heating_value": taken}

    def add_branches(self, ratio_max: float | None) -> None:
        laws, state = self.laws, self.state
        # With this factor, each branch loses what it would at its own temperature and compressibility.
        factor = laws.sound_squared(laws.mean_pressure(state), laws.temperature) / self.sound_speed**2
        friction = np.where(laws.reynolds(state) < IDLE_REYNOLDS, laws.rough_friction, laws.friction(state))
        for note, ratio in (
            (_FIXED_FRICTION, friction / laws.rough_friction),
            ("pipes' own speeds of sound, except in their friction", np.sqrt(factor)),
        ):
            self.notes.update([note] * int(((laws.length > 0) & (abs(ratio - 1) > _WORTH_A_NOTE)).sum()))
        branches = self.grid.branches.assign(
            friction=friction * factor,
            drag=laws.drag * factor,
            inlet=state.pressure[laws.start],
            outlet=state.pressure[laws.end],
            lift=laws.lift(state),
            is_forward=laws.is_forward(state),
        )
        for row in branches.to_dict("records"):
            table, values = self._branch(row, ratio_max)
            prefix = "press_control " if (row["kind"], table) == ("control", "compressor") else ""
            self.grid.join(table, prefix + row["label"], row["start"], row["end"], **values)

    def _branch(self, row: Row, ratio_max: float | None) -> tuple[str, Row]:
        kind = row["kind"]
        if kind == "pipe":
            sizes = {"pipe_length": row["length"] / 1000, "pipe_diameter": row["diameter"]}
            return kind, sizes | {"pipe_friction": row["friction"]}
        if kind == "resistor":
            return kind, {"resistor_drag": row["drag"], "resistor_diameter": row["diameter"]}
        if kind in ("valve", "short_pipe"):
            return kind, {"valve_open": row["is_open"]} if kind == "valve" else {}
        if kind == "control":
            return self._control(row, ratio_max)
        ratio = row["ratio"]
        if kind == "pump":
            ratio = (row["outlet"] if self.is_solved else row["inlet"] + row["lift"]) / row["inlet"]
            self.notes["the curves of pumps, which are compressors with the ratio of the net's own flow"] += 1
        low, high = (ratio, ratio) if ratio_max is None else (1.0, ratio_max)
        mode = "active" if row["is_forward"] else "bypass"
        if mode == "bypass":
            self.notes["compression where the net's own flow runs backwards, so the mode is bypass"] += 1
        return "compressor", {"ratio_min": low, "ratio_max": high, "compressor_mode": mode}

    def _control(self, row: Row, ratio_max: float | None) -> tuple[str, Row]:
        """It holds its outlet. In pandapipes it may raise the pressure too."""
        is_remote = row["sensed"] != row["end"]
        if np.isnan(self.held[row["end"]]):
            self.held[row["end"]] = row["outlet"] if is_remote else row["setting"]
        if is_remote:
            self.notes[_REMOTE_CONTROL] += 1
        if not row["is_forward"]:
            self.notes["backward flow through pressure controls, which shut instead"] += 1
        if (ratio := row["outlet"] / row["inlet"]) > 1 + 1e-6:
            return "compressor", {"ratio_min": 1.0, "ratio_max": ratio_max or _HEADROOM * ratio}
        return "control_valve", {}

    def add_nodes(self, lowest: float, highest: float | None, ratio_max: float | None) -> None:
        """Add the nodes, between the gauge pressures `lowest` and `highest`."""
        nodes, pressure = self.grid.nodes, self.state.pressure
        if highest is None:
            if not self.is_solved:
                ratios = [row["ratio_max"] for row in self.grid.tables["compressor"]]
                pressure = np.maximum(pressure * max([1, *ratios]), nodes["nominal"])
            if self.grid.tables["compressor"] and ratio_max:
                pressure = pressure * max(ratio_max, 1)
            highest = _HEADROOM * max((pressure - nodes["air"]).max(), lowest, 0)
            upper = np.maximum(nodes["air"] + highest, max(pressure.max(), ATMOSPHERE))
        else:
            upper = nodes["air"] + highest
        values = {"pressure_min": nodes["air"] + lowest, "pressure_max": upper, "pressure_fixed": self.held}
        places = {"node_elevation": nodes["height"], "node_x": nodes["x"], "node_y": nodes["y"]}
        self.grid.tables["node"] = pd.DataFrame({"node": nodes.index} | values | places).to_dict("records")

    def add_supply_and_demand(self, supply_max: float | None, supply_cost: float, shed_cost: float) -> None:
        laws, grid = self.laws, self.grid
        if supply_max is None:  # more than can ever flow: the widest pipe at the speed of sound
            widest = laws.area[laws.length > 0].max(initial=0)
            choked = widest * self.state.pressure.max() * PASCAL_PER_BAR / self.sound_speed
            supply_max = choked + 2 * laws.typical_flow
        arriving = pd.Series(laws.incidence @ self.state.flow - laws.offtake, self.grid.nodes.index)
        for node, label in self.grid.grids.items():
            grid.add_supplier(label, node, 0.0, supply_max, supply_cost)
            if arriving[node] > 1e-6 * laws.typical_flow:
                grid.add_load(label, node, _EXPORT_MARGIN * arriving[node], shed_cost)
                self.notes[_EXPORT] += 1
        for row in self.grid.offtakes.to_dict("records"):
            # A supplier at a held node would be taken for what holds it.
            if row["kind"] == "source" and row["flow"] <= 0 and np.isnan(self.held[row["node"]]):
                grid.add_supplier(row["label"], row["node"], abs(row["flow"]), abs(row["flow"]), supply_cost)
            else:
                grid.add_load(row["label"], row["node"], row["flow"], shed_cost)
