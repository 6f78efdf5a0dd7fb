"""Tracked hydrogen: its limit, and its balance in each node, segment and store, and in the whole network.

The model states how each cell mixes. Here no hydrogen is lost, and `gas_balance` says that no energy is.
"""

from collections.abc import Iterator

import numpy as np

from pgflex.case.columns import positions
from pgflex.case.kinds import is_simulation
from pgflex.check.base import TOLERANCES, Check, Residual
from pgflex.check.gas import Pipe, Storage
from pgflex.check.segments import Segments
from pgflex.constants import HYDROGEN_LEAK


class Blend(Check):
    needs = ("hydrogen_share",)

    def limits(self) -> Iterator[Residual]:
        if self.hydrogen and "hydrogen_max" in self.result:
            most = self["hydrogen_max"]
            yield Residual("hydrogen_max", "1", "node", self["hydrogen_share"] - most)
            if "pipe" in self.result.dims:
                pipes = Segments(self.result)
                inside = np.maximum(most[..., pipes.start], most[..., pipes.end])
                yield Residual("hydrogen_max", "1", "segment", self["segment_hydrogen_share"] - inside)

    def equations(self) -> Iterator[Residual]:
        if not self.hydrogen or "pipe" not in self.result.dims:
            return
        pipes, result = Segments(self.result), self.result
        entering, leaving = Pipe(result).hydrogen_at_ends(pipes)
        yield Residual(
            "hydrogen_in_pipes", "kg/s", "segment", np.abs(entering - leaving - self.packed(pipes))
        )
        is_kept = self.get("steady_start", False) and not is_simulation(result)
        if is_kept or result.attrs["initial"] in ("steady", "periodic"):
            gained = self["segment_hydrogen_share"][-1 * self.is_periodic] - self["initial_hydrogen_share"]
            yield Residual("initial_hydrogen_share", "1", "segment", np.abs(gained), 2 * TOLERANCES["1"])
        energy = pipes.linepack * pipes.richness
        stated = self["linepack_energy"] * self.seconds / self.hours / self["heating_value"]
        yield Residual("linepack_energy", "kg", "pipe", np.abs(stated - pipes.by_pipe(energy)))

    def packed(self, pipes: Segments) -> np.ndarray:
        """Return how fast the hydrogen in each segment rises. In steady state only a shut pipe keeps any."""
        first = pipes.initial_share * pipes.initial_linepack
        keeps = ~self.in_service("pipe")[:, pipes.pipe] | (self.result.attrs["physics"] != "st")
        return keeps * np.diff(pipes.share * pipes.linepack, axis=0, prepend=first[None]) / self.seconds

    def balances(self, checks: list[Check]) -> Iterator[Residual]:
        """Balance each node, and on average over the horizon the whole network, with these components."""
        assert self.hydrogen
        at_nodes, from_outside, cells = np.zeros(self["hydrogen_share"].shape), 0.0, self.result.sizes["node"]
        for each in checks:
            for place, flow in each.hydrogen_flows():
                where = positions(self.result, place)
                np.add.at(at_nodes.T, where[where >= 0], flow[:, where >= 0].T)
                from_outside += 0 if isinstance(each, Pipe) else flow[:, where >= 0].sum()
            if isinstance(each, Pipe | Storage):
                cells += each[each.needs[0]].shape[1]
        yield Residual("hydrogen_at_nodes", "kg/s", "node", np.abs(at_nodes))
        packed = self.packed(Segments(self.result)).sum() if "pipe" in self.result.dims else 0
        allowed = TOLERANCES["kg/s"] + HYDROGEN_LEAK * self.hydrogen.slow_flow * cells
        yield Residual(
            "hydrogen_balance", "kg/s", None, np.abs(from_outside - packed) / len(at_nodes), allowed
        )
