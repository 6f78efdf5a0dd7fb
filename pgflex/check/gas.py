"""The gas network's equations, limits and costs, (B.4) to (B.7)."""

from collections.abc import Iterator

import numpy as np

from pgflex.case.kinds import is_simulation
from pgflex.check.base import TOLERANCES, Check, Flows, Passage, Residual, Store, only
from pgflex.check.segments import Segments, drag_loss
from pgflex.constants import PASCAL_PER_BAR


class Node(Check):
    needs = ("pressure",)
    ranges = [("pressure", "pressure_min", "pressure_max")]

    def limits(self) -> Iterator[Residual]:
        yield from super().limits()
        if not np.isnan(held := self["pressure_fixed"]).all():
            errors = np.where(np.isnan(held), 0, abs(self["pressure"] - held))
            yield Residual("pressure_fixed", "bar", "node", errors)

    def gas(self) -> Flows:
        return [("node", self["gas_slack"])] if "gas_slack" in self.result else []


class Pipe(Check):
    needs = ("segment_inflow",)

    def equations(self) -> Iterator[Residual]:
        pipes, node = Segments(self.result), self["pressure"] * PASCAL_PER_BAR
        is_open = self.in_service("pipe")[:, pipes.pipe]
        packing = pipes.packing() / self.seconds * (~is_open | (self.result.attrs["physics"] != "st"))
        yield Residual("mass", "kg/s", "segment", np.abs(pipes.inflow - pipes.outflow - packing))
        yield Residual("momentum", "bar", "segment", np.abs(pipes.friction_error()))
        is_kept = self.get("steady_start", False) and not is_simulation(self.result)
        if is_kept or self.result.attrs["initial"] in ("steady", "periodic"):
            step = -1 if self.is_periodic else 0
            gained = pipes.pressure[step] / PASCAL_PER_BAR - self["initial_pressure"]
            yield Residual("initial_pressure", "bar", "segment", np.abs(gained))
            yield Residual("initial_flow", "kg/s", "segment", np.abs(pipes.flow[step] - self["initial_flow"]))
        handed_on = np.where(pipes.is_first, 0, pipes.inflow - np.roll(pipes.outflow, 1, axis=1))
        yield Residual("flow_continuity", "kg/s", "segment", np.abs(handed_on))
        before = np.where(pipes.is_first, node[:, pipes.start], np.roll(pipes.pressure_to, 1, axis=1))
        jump = abs(pipes.pressure_from - before) * (is_open | ~pipes.is_first)
        jump += abs(pipes.pressure_to - node[:, pipes.end]) * (is_open & pipes.is_last)
        yield Residual("pressure_continuity", "bar", "segment", jump / PASCAL_PER_BAR)
        yield Residual("linepack", "kg", "pipe", np.abs(self["linepack"] - pipes.by_pipe(pipes.linepack)))
        if not is_open.all():
            through_ends = abs(pipes.inflow) * pipes.is_first + abs(pipes.outflow) * pipes.is_last
            yield only(~is_open, "pipe_in_service", "kg/s", "segment", through_ends)
        if "pipe_flow" in self.result:
            mean = pipes.by_pipe(pipes.flow) / np.bincount(pipes.pipe)
            yield Residual("pipe_flow", "kg/s", "pipe", np.abs(self["pipe_flow"] - mean))

    def limits(self) -> Iterator[Residual]:
        pipes = Segments(self.result)
        is_open = self.in_service("pipe")[:, pipes.pipe]
        for name, wider, sign in (("pressure_min", np.minimum, -1), ("pressure_max", np.maximum, 1)):
            limit = wider(self[name][..., pipes.start], self[name][..., pipes.end])
            inlet, outlet = (sign * (self[f"segment_pressure_{side}"] - limit) for side in ("from", "to"))
            errors = np.where(is_open, inlet, np.maximum(inlet, outlet))
            yield only(~(is_open & pipes.is_first) & is_open.any(axis=0), name, "bar", "segment", errors)
        lost, weight = pipes.initial_linepack - pipes.linepack[-1], pipes.mass_per_pascal * PASCAL_PER_BAR
        if self.result.attrs["restore"] == "total":
            yield Residual("restore_linepack", "kg", None, lost.sum(), TOLERANCES["bar"] * weight.sum())
        elif self.result.attrs["restore"] == "segment":
            of_pipe = (pipes.by_pipe(lost) / pipes.by_pipe(weight))[pipes.pipe]
            errors = np.where(is_open[-1], lost / weight, of_pipe)
            yield Residual("restore_linepack", "bar", "segment", errors)

    def gas(self) -> Flows:
        pipes = Segments(self.result)
        return self.as_energy(_into_nodes(pipes, pipes.inflow, pipes.outflow), self.hydrogen_flows)

    def hydrogen_flows(self) -> Flows:
        pipes = Segments(self.result)
        return _into_nodes(pipes, *self.hydrogen_at_ends(pipes))

    def hydrogen_at_ends(self, pipes: Segments) -> tuple[np.ndarray, np.ndarray]:
        """Return the hydrogen in each segment's inflow, and that in its outflow."""
        start, end, is_open = (
            each[:, pipes.pipe]
            for each in (*map(self.share_at, ("pipe_from", "pipe_to")), self.in_service("pipe"))
        )
        before = np.where(pipes.is_first, start, np.roll(pipes.share, 1, axis=1))
        after = np.where(pipes.is_last, end, np.roll(pipes.share, -1, axis=1))
        entering = self.carried(pipes.inflow, before, pipes.share, is_open | ~pipes.is_first)
        return entering, self.carried(pipes.outflow, pipes.share, after, is_open | ~pipes.is_last)


def _into_nodes(pipes: Segments, inflow: np.ndarray, outflow: np.ndarray) -> Flows:
    return [("pipe_from", -inflow[:, pipes.is_first]), ("pipe_to", outflow[:, pipes.is_last])]


class Resistor(Passage):
    table, needs = "resistor", ("resistor_flow",)

    def equations(self) -> Iterator[Residual]:
        inlet, outlet = self.pressures()
        shape, mean = (self["resistor_drag"], self["resistor_diameter"]), (inlet + outlet) / 2
        loss = drag_loss(*shape, self["sound_speed"].item(), self["resistor_flow"], mean * PASCAL_PER_BAR)
        loss = loss * (self.hydrogen.density(self._share()) if self.hydrogen else 1)
        is_open, errors = self.in_service("resistor"), np.abs(inlet - outlet - loss / PASCAL_PER_BAR)
        yield only(is_open, "resistor_loss", "bar", "resistor", errors)
        if not is_open.all():
            yield only(~is_open, "resistor_in_service", "kg/s", "resistor", np.abs(self["resistor_flow"]))

    def _share(self) -> np.ndarray:
        """Its own share of hydrogen is that of the gas which enters it."""
        ahead, back = (self.carried(way * self["resistor_flow"], 1, 0, True) for way in (1, -1))
        return (ahead * self.share_at("resistor_from") + back * self.share_at("resistor_to")) / (ahead + back)

    def passed(self) -> Flows:
        flow = self.carried(
            self["resistor_flow"], self.share_at("resistor_from"), self._share(), self.is_open()
        )
        return [("resistor_from", -flow), ("resistor_to", flow)]


class GasLoad(Check):
    needs = ("gas_demand",)
    ranges = [("gas_shed", None, "gas_demand")]

    def gas(self) -> Flows:
        return [("gas_load_node", self.get("gas_shed", 0.0) - self["gas_demand"])]

    def costs(self) -> Flows:
        return [("gas_shedding", self.seconds * self["gas_shed_cost"] * self["gas_shed"])]


class Storage(Store):
    table, unit, needs = "storage", "kg", ("storage_flow",)
    ranges = [
        ("storage_flow", "-storage_injection_max", "storage_withdrawal_max"),
        ("storage_level", None, "storage_capacity"),
    ]

    def equations(self) -> Iterator[Residual]:
        if "storage_level" in self.result:  # a simulation has only the flow
            level = self["storage_level"]
            wraps = self.is_periodic and "storage_day_level" not in self.result
            before = level[-1] if wraps else self["storage_initial"]
            error = np.diff(level, axis=0, prepend=before[None]) / self.seconds + self["storage_flow"]
            yield Residual("storage_balance", "kg/s", "storage", np.abs(error))
        if self.hydrogen:
            share, volume, hydrogen = self._released()
            carried = self.carried(volume, share, self.share_at("storage_node"), self.in_service("storage"))
            yield Residual("hydrogen_in_stores", "kg/s", "storage", np.abs(hydrogen - carried))

    def _released(self) -> tuple[np.ndarray, ...]:
        """The share of hydrogen by volume, and how fast the store's volume and that of its hydrogen fall."""
        assert self.hydrogen
        share, first = self["storage_hydrogen_share"], self["storage_initial"]
        level = self.get("storage_level", np.nan)
        level = np.where(np.isnan(level), first - self.seconds * self["storage_flow"].cumsum(axis=0), level)
        given = self.get("storage_hydrogen_initial", 0.0) + 0 * share[0]
        first, given = (level[-1], share[-1]) if self.is_periodic else (first, given)
        share = self.hydrogen.by_volume(np.vstack([given, share]))
        volume = np.vstack([first, level]) / self.hydrogen.richness(share)
        return share[1:], *(-np.diff(each, axis=0) / self.seconds for each in (volume, share * volume))

    def hydrogen_flows(self) -> Flows:
        return [("storage_node", self._released()[2])]

    def limits(self) -> Iterator[Residual]:
        yield from (*super().limits(), *self.final_level())

    def gas(self) -> Flows:
        return [("storage_node", self["storage_flow"])]
