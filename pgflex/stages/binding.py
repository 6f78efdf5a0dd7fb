"""Which limits a schedule reaches, and what more room in each would save."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pgflex.case.schema import FIELDS, SCENARIO, by_step
from pgflex.methods.runner import Solution
from pgflex.model.linear import Limit, LinearModel
from pgflex.solvers.call import SolverCall
from pgflex.solvers.scaled import ScaledModel
from pgflex.solvers.worth import Sides

MARGIN = "_margin_"  # and a limit: the constraint by which a schedule that holds keeps away from it
_FLOORS = [
    name for name, each in FIELDS.items() if name.endswith("_min") and each.unit in ("kg/s", "MW", "MWh")
]
_NOISE = 1e-6  # of a step's typical cost, for a typical change


@dataclass(frozen=True)
class Binding:
    """`added` names the user's constraints."""

    model: LinearModel
    solution: Solution
    source: ScaledModel
    sides: Sides
    added: list[str]

    def table(self, call: SolverCall) -> list[list]:
        """Rows of limit, where, steps, value and unit."""
        found = [each for name, limit in self._limits().items() for each in self._reached(name, limit)]
        if not found:
            return []
        limit, where, unit, time, side, per = (np.concatenate(column) for column in zip(*found, strict=True))
        groups: dict[tuple, int] = {}
        group = np.array(
            [groups.setdefault(key, len(groups)) for key in zip(limit, where, unit, strict=True)], dtype=int
        )
        steps = np.bincount(np.unique([group, time], axis=1)[0])
        room = sp.csr_array((per, (group, side)), (len(groups), len(self.sides.duals)))
        most = np.zeros(len(groups))
        np.maximum.at(most, group, per)
        savings = self.sides.savings(room, self._implied(), call)
        savings[savings < _NOISE * most] = 0
        values = savings / self.source.objective_scale
        return [
            [limit, where, count, float(f"{value:.6g}"), unit]
            for (limit, where, unit), count, value in zip(groups, steps.tolist(), values, strict=True)
        ]

    def _implied(self) -> np.ndarray:
        """The sides that follow from the limits on pressure. A user's own bound on a flow does not."""
        model, source = self.model, self.source
        if model.pipes is None:
            return np.zeros(0, dtype=int)
        implied = [self._sides(name, True)[0].ravel() for name in ("speed_forward", "speed_backward")]
        for is_upper, bounds, widest in (
            (False, source.program.lower, -model.case.flow_backward),
            (True, source.program.upper, model.case.flow_forward),
        ):
            own = model.pipes.flow(source.to_labels @ bounds)
            is_widest = np.isclose(own, model.by_step(widest).array)
            implied.append(self._sides("segment_flow", is_upper)[0][is_widest])
        return np.concatenate(implied)

    def _limits(self) -> dict[str, Limit]:
        model = self.model
        limits = model.limits | model.ratings | {name: Limit(name, name, "") for name in self.added}
        return limits | {MARGIN + name: Limit(name, name, unit) for name, (_, unit) in model.excesses.items()}

    def _item(self, name: str) -> tuple[Any, bool]:
        """The labels of the variable or the constraint, if the model has it, and whether it is the latter."""
        source = self.source
        if name in source.constraints and (name in self.added or name not in source.variables):
            return source.constraints[name], True
        return source.variables.get(name), False

    def _sides(self, name: str, is_upper: bool) -> tuple[np.ndarray, np.ndarray]:
        """For each entry, its side or -1, and how far that moves for one unit."""
        (item, is_row), source = self._item(name), self.source
        known = source.row_labels if is_row else source.column_labels
        if item is None or not len(known):
            return np.array(-1), np.array(0.0)
        index = np.searchsorted(known, item.values).clip(max=len(known) - 1)
        index = np.where(known[index] == item.values, index, -1)
        scale = (source.row_scale if is_row else source.column_scale)[index]
        return np.where(index >= 0, self.sides.position(index, is_row, is_upper), -1), scale

    def _reached(self, name: str, limit: Limit) -> Iterator[tuple[np.ndarray, ...]]:
        """For each entry that is at the limit: its name, place, unit, step, side and room."""
        item, is_row = self._item(name)
        if item is None:
            return
        for is_upper, names in ((False, limit.below), (True, limit.above)):
            side, scale = self._sides(name, is_upper)
            is_reached = (side >= 0) & self.sides.are_reached[side]
            for called in np.unique(np.broadcast_to(names, is_reached.shape)[is_reached]).tolist():
                if name not in self.added and not _has_room(called):
                    continue
                room = scale * self._room(called, name) * (is_reached & (names == called))
                unit = FIELDS[called].unit if called in FIELDS and name not in self.added else limit.unit
                for cells, where, times in self._places(name, item, called, room, side):
                    if len(times):
                        texts = (np.full(len(times), text, dtype=object) for text in (called, where, unit))
                        yield *texts, times, side[cells], room[cells]

    def _room(self, called: str, name: str) -> Any:
        """How far a row moves for one unit of its limit. Nothing can run backwards past a limit of zero."""
        if name in self.added:
            return 1.0
        per = self.model.rooms.get(called)
        room = 1.0 if per is None else self.solution(per).round(6)
        is_floor = called in _FLOORS
        return room * (by_step(self.model.mesh, called) != 0) if is_floor else room

    def _places(self, name: str, labels: Any, called: str, room: np.ndarray, side: np.ndarray) -> Iterator:
        """The entries that have room, with their places and their steps."""
        if name == "inner_pressure":
            yield from self._inside_pipes(called, room * (self.sides.duals[side] > _NOISE))
            return
        cells, mesh = room > 0, self.model.mesh
        positions = dict(zip(labels.dims, np.nonzero(cells), strict=True)) if cells.ndim else {}
        times = positions.pop("time", np.full(cells.sum(), mesh.sizes["time"] - 1))
        parts = [
            [f"pipe {label}" for label in mesh["segment_owner"].values[labels[dim].values[index]]]
            if dim == "segment"
            else [f"{dim} {label}" for label in labels[dim].values[index]]
            for dim, index in positions.items()
            if dim != SCENARIO
        ]
        where = [", ".join(each) for each in zip(*parts, strict=True)] if parts else "the network"
        yield cells, where, times

    def _inside_pipes(self, called: str, room: np.ndarray) -> Iterator:
        """Inside a pipe, the limit is that of the end node which has the wider one."""
        mesh, sign = self.model.mesh, 1 if called == "pressure_max" else -1
        ends = [mesh[name].values[mesh.sizes["node"] :] for name in ("point_start", "point_end")]
        widths = [sign * by_step(mesh, called)[..., end] for end in ends]
        for end, width in zip(ends, widths, strict=True):
            cells = (room > 0) & (width == np.maximum(*widths))
            *_, times, points = np.nonzero(cells)
            yield cells, [f"node {label}" for label in mesh["node"].values[end[points]]], times


def _has_room(limit: str) -> bool:
    """Outages and minimum times are no amounts, and some limits only keep a variable from below zero."""
    is_amount = limit in FIELDS and not FIELDS[limit].is_flag and FIELDS[limit].unit != "h"
    return is_amount or limit == "restore_linepack"
