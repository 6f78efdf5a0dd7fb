"""A simulation that follows hydrogen. In each step, flows and shares are found in turn until they agree."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.linalg import splu

from pgflex.case.columns import column, positions
from pgflex.case.hydrogen import Hydrogen, tracked
from pgflex.case.schema import by_step, filled
from pgflex.case.time import time_step
from pgflex.constants import HYDROGEN_LEAK
from pgflex.mesh.blend import cell_ends
from pgflex.mesh.initial import State
from pgflex.mesh.topology import end_nodes, in_mode
from pgflex.simulator.equations import Step
from pgflex.simulator.network import Decisions, Simulation
from pgflex.simulator.newton import Stop
from pgflex.solvers.laws import Inflows

_AGREED = 5e-7  # of a share
_MAX_TURNS = 100


def simulation_on(mesh: xr.Dataset, decisions: Decisions, physics: str, start: State | None) -> Simulation:
    """Return a simulation, which follows hydrogen if the mesh tracks it."""
    if hydrogen := tracked(mesh):
        return Blending(mesh, decisions, physics, start, hydrogen)
    return Simulation(mesh, decisions, physics, start)


class Blending(Simulation):
    """The unknowns end with the shares by volume in nodes, segments and stores. Supplies are volumes here."""

    def __init__(
        self, mesh: xr.Dataset, decisions: Decisions, physics: str, start: State | None, hydrogen: Hydrogen
    ) -> None:
        self.hydrogen, self.supplied = hydrogen, hydrogen.by_volume(by_step(mesh, "supplier_hydrogen"))
        richness, flows = hydrogen.richness(self.supplied), decisions.flows
        flows = flows | ({"supply": flows["supply"] / richness} if "supply" in flows else {})
        super().__init__(mesh, replace(decisions, flows=flows), physics, start)
        self.supply_range = [each / richness for each in self.supply_range]
        self.nodes, self.seconds = mesh.sizes["node"], time_step(mesh).total_seconds()
        self.stores = self.nodes + mesh.sizes["segment"] + np.arange(mesh.sizes.get("storage", 0))
        self.segments, self.cells = slice(self.nodes, self.nodes + mesh.sizes["segment"]), self.stores.size
        self.cells += self.segments.stop
        self.first = np.zeros(self.cells)
        self.first[self.segments] = hydrogen.by_volume(start.hydrogen) if start else 0
        self.first[self.stores] = hydrogen.by_volume(filled(mesh, "storage_hydrogen_initial").values)
        self.plan = None if self.plan is None else np.pad(self.plan, ((0, 0), (0, self.cells)))
        self._add_trades()
        self._add_links()

    def _add_trades(self) -> None:
        """Over time and node: the energy that is `made` as hydrogen, `dumped` by loads, or `given` at all."""
        mesh, steps = self.mesh, self.mesh.sizes["time"]
        power, self.supply, self.released = (
            self.flows.get(name, np.zeros((steps, 0)))
            for name in ("electrolyser_power", "supply", "storage_flow")
        )
        self.store_node = positions(mesh, "storage_node")

        def at_nodes(flow: np.ndarray, table: str) -> np.ndarray:
            return flow @ (positions(mesh, f"{table}_node")[:, None] == np.arange(self.nodes))

        made = power * column(mesh, "electrolyser_efficiency") / mesh["heating_value"].item()
        self.made = at_nodes(made, "electrolyser")
        self.dumped = at_nodes((-by_step(mesh, "gas_demand")).clip(0), "gas_load")
        self.given = (
            self.made + self.dumped + at_nodes(self.supply, "supplier") + at_nodes(self.released, "storage")
        )
        drawn = self.seconds * (self.released.cumsum(axis=0) - self.released)
        self.level_before = (column(mesh, "storage_initial") - drawn).clip(0)

    def _add_links(self) -> None:
        """The cells that are joined by a segment's inflow, a pipe's outflow, a passage or a store."""
        mesh, (before, after), own = self.mesh, cell_ends(self.mesh), np.r_[self.segments]
        self.is_last = last = after < self.nodes
        links: list = [
            (before, own),
            (own[last], after[last]),
            end_nodes(mesh),
            (self.stores, self.store_node),
        ]
        self.source, self.sink = np.hstack(links)
        piped, closed = mesh["segment_in_service"].values, in_mode(mesh, "closed")
        is_open = [
            piped | (before >= self.nodes),
            piped[:, last],
            ~closed,
            by_step(mesh, "storage_in_service"),
        ]
        self.is_open, every = np.hstack(is_open), np.arange(self.cells)
        rows = np.concatenate([self.sink, self.sink, self.source, self.source, every])
        columns = np.concatenate([self.sink, self.source, self.source, self.sink, every])
        keys, self._entry = np.unique(columns * self.cells + rows, return_inverse=True)
        self._matrix = sp.csc_array((np.ones(len(keys)), (keys % self.cells, keys // self.cells)))

    def first_guess(self) -> np.ndarray:
        return np.append(super().first_guess()[: self.equations.size], self.first)

    def advance(self, step: Step, guess: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Aitken's factor steadies the turns, since a rich blend also draws more gas to dilute it."""
        (x, share), (before, held) = (np.split(each, [self.equations.size]) for each in (guess, last))
        share, factor, earlier, fuel = share.clip(0, 1), 1.0, None, self._fuel(x)
        for _ in range(_MAX_TURNS):
            released = self._released(step.number, share)
            blended = self._blended(step, share, fuel, released)
            try:
                x = self.stepper.advance(blended, x, before)
            except Stop as stop:
                raise replace(
                    stop, state=None if stop.state is None else np.append(stop.state, held)
                ) from None
            move, burnt = self._mixed(blended, x, held, released) - share, self._fuel(x)
            lag = np.abs(burnt - fuel) * share[: self.nodes] / self.stepper.typical_flow
            if max(np.abs(move).max(), lag.max()) <= _AGREED:
                return np.append(x, share + move)
            if earlier is not None and (change := move - earlier).any():
                factor = np.clip(-factor * (earlier @ change) / (change @ change), 0.1, 1.5)
            share, earlier, fuel = (share + factor * move).clip(0, 1), move, burnt
        raise Stop("no convergence", int(np.abs(move[: self.nodes]).argmax()))

    def _fuel(self, x: np.ndarray) -> np.ndarray:
        return self.passages.fuel(x, x[self.equations.passage_flows], self.nodes)

    def _ramp(self, flow: np.ndarray) -> np.ndarray:
        return self.hydrogen.slow_flow * Inflows.ramp(flow / self.hydrogen.slow_flow)

    def _released(self, number: int, share: np.ndarray) -> np.ndarray:
        """The volume that holds the energy which each store gives, by Newton's method."""
        inside, outside = (self.hydrogen.richness(share[each]) for each in (self.stores, self.store_node))
        energy = self.released[number]
        volume = energy / np.where(energy > 0, inside, outside)
        for _ in range(5 * bool(len(volume))):
            slope = outside + (inside - outside) * Inflows.slope(volume / self.hydrogen.slow_flow)
            volume = volume - (self._ramp(volume) * inside - self._ramp(-volume) * outside - energy) / slope
        return volume * self.is_open[number, len(self.source) - len(volume) :]

    def _blended(self, step: Step, share: np.ndarray, fuel: np.ndarray, released: np.ndarray) -> Step:
        """The step with volumes in place of energies, and with the density of the blend."""
        number, hydrogen, injection = step.number, self.hydrogen, step.injection.copy()
        taken = self.given[number] - injection[: self.nodes] + fuel
        injection[: self.nodes] += (
            self.made[number] * (1 / hydrogen.energy - 1)
            - taken * (1 / hydrogen.richness(share[: self.nodes]) - 1)
            + np.bincount(self.store_node, released - self.released[number], self.nodes)
        )
        return replace(step, injection=injection, lightness=1 / hydrogen.density(share[self.segments]))

    def _mixed(self, step: Step, x: np.ndarray, held: np.ndarray, released: np.ndarray) -> np.ndarray:
        """The shares at these flows. Each is the mean of what its cell `held` and of what enters."""
        number, equations, hydrogen, nodes = step.number, self.equations, self.hydrogen, self.nodes
        now, weight, half_packed = equations.state(x), np.zeros(self.cells), 0.0
        if step.before is not None:
            weight[self.segments] = equations.packing[number] * step.before.pressure
            half_packed = (equations.packing[number] * now.pressure - weight[self.segments]) / 2
        weight[self.stores] = self.level_before[number] / hydrogen.richness(held[self.stores]) / self.seconds
        brought = weight * held

        supply, slack = self.supply[number].copy(), -equations.surplus(x, step, now)[:nodes]
        supply[self.throttles.suppliers] -= x[equations.cuts]
        if not np.isnan(step.held).all():
            supply, slack = (
                each[0] for each in self.share_out(supply[None], slack[None], slice(number, number + 1))
            )
        supply, made = supply.clip(0), self.made[number] / hydrogen.energy
        weight[:nodes] = (
            np.bincount(self.supplier_node, supply, nodes) + made + self.dumped[number] + slack.clip(0)
        )
        brought[:nodes] = np.bincount(self.supplier_node, supply * self.supplied[number], nodes) + made

        pipes = now.flow + half_packed, (now.flow - half_packed)[self.is_last]
        flow = np.concatenate([*pipes, self.passages.by_row(x[equations.passage_flows]), released])
        ahead = self._ramp(flow) * self.is_open[number]
        back = ahead - flow * self.is_open[number]
        values = [ahead, -ahead, back, -back, weight + HYDROGEN_LEAK * hydrogen.slow_flow]
        self._matrix.data = np.bincount(self._entry, np.concatenate(values))
        return splu(self._matrix).solve(brought)

    def values(self, x: np.ndarray, extra: np.ndarray | float = 0.0) -> dict[str, np.ndarray]:
        (x, share), hydrogen = np.split(x, [self.equations.size], axis=1), self.hydrogen
        share, swollen = share.clip(0, 1), (self.injection + extra).copy()
        for number, (state, own) in enumerate(zip(x, share, strict=True)):
            step = Step(number, swollen[number], state, state, None)
            swollen[number] = self._blended(
                step, own, self._fuel(state), self._released(number, own)
            ).injection
        values, richness = super().values(x, swollen - self.injection), hydrogen.richness(share)
        values["gas_slack"] *= np.where(values["gas_slack"] < 0, richness[:, : self.nodes], 1)
        own = hydrogen.richness(self.supplied[: len(x)])
        if "supply" in values:
            values["supply"] = values["supply"] * np.where(
                values["supply"] < 0, richness[:, self.supplier_node], own
            )
        if "supply_throttled" in values:
            values["supply_throttled"] *= own
        names = ("hydrogen_share", "segment_hydrogen_share", "storage_hydrogen_share")
        shares = np.split(hydrogen.by_moles(share), [self.nodes, self.segments.stop], axis=1)
        return values | {name: each for name, each in zip(names, shares, strict=True) if each.size}
