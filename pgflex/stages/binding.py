"""Which limits a schedule reaches, and what more room in each would save."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pgflex.algebra.expressions import Expression
from pgflex.case.schema import FIELDS, by_step
from pgflex.methods.runner import Solution
from pgflex.model.laws.friction import pipes_of
from pgflex.model.linear import Limit, LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.solvers.call import SolverCall
from pgflex.solvers.worth import Sides

_AMOUNTS = ("kg/s", "MW", "MWh")
_NOISE = 1e-6  # of a step's typical cost, for a typical change


@dataclass(frozen=True)
class Binding:
    model: LinearModel
    solution: Solution
    source: ScaledModel
    sides: Sides

    def table(self, call: SolverCall) -> list[list]:
        """Rows of limit, where, steps, value and unit."""
        found = [each for limit in self.model.limits for each in self._reached(limit)]
        if not found:
            return []
        limit, where, unit, time, side, per = (np.concatenate(column) for column in zip(*found, strict=True))
        groups: dict[tuple, int] = {}
        group = np.array(
            [groups.setdefault(key, len(groups)) for key in zip(limit, where, unit, strict=True)], dtype=int
        )
        steps = np.diff(sp.csr_array((np.ones(len(group)), (group, time))).indptr)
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
        """The sides that follow from others, as from the limits on pressure. A user's own bound does not."""
        model, source = self.model, self.source
        implied = [np.zeros(0, dtype=int)]
        for limit in (each for each in model.limits if np.any(each.is_implied)):
            implied.append(self._sides(limit.name, limit.is_row, is_upper=True)[0][limit.is_implied])
        if not model.has_pipes:
            return np.concatenate(implied)
        implied += [
            self._sides(name, True, is_upper=True)[0].ravel() for name in ("speed_forward", "speed_backward")
        ]
        for is_upper, bounds, widest in (
            (False, source.program.lower, -model.case.flow_backward),
            (True, source.program.upper, model.case.flow_forward),
        ):
            own = pipes_of(model).flow(source.to_labels @ bounds)
            is_widest = np.isclose(own, model.by_step(widest).array)
            implied.append(self._sides("segment_flow", False, is_upper)[0][is_widest])
        return np.concatenate(implied)

    def _labels(self, name: str, is_row: bool) -> Any:
        """Those of a constraint or a variable, if the model has it."""
        return (self.source.constraints if is_row else self.source.variables).get(name)

    def _sides(self, name: str, is_row: bool, is_upper: bool) -> tuple[np.ndarray, np.ndarray]:
        """For each entry, its side or -1, and how far that moves for one unit."""
        item, source = self._labels(name, is_row), self.source
        known = source.row_labels if is_row else source.column_labels
        if item is None or not len(known):
            return np.array(-1), np.array(0.0)
        index = np.searchsorted(known, item.array).clip(max=len(known) - 1)
        index = np.where(known[index] == item.array, index, -1)
        scale = (source.row_scale if is_row else source.column_scale)[index]
        return np.where(index >= 0, self.sides.position(index, is_row, is_upper), -1), scale

    def _reached(self, limit: Limit) -> Iterator[tuple[np.ndarray, ...]]:
        """For each entry that is at the limit: its name, place, unit, step, side and room."""
        if (item := self._labels(limit.name, limit.is_row)) is None:
            return
        for is_upper, names in ((False, limit.below), (True, limit.above)):
            side, scale = self._sides(limit.name, limit.is_row, is_upper)
            is_reached = (side >= 0) & self.sides.are_reached[side]
            for called in sorted(set(np.broadcast_to(names, is_reached.shape)[is_reached].tolist())):
                if not limit.is_users and not _has_room(called):
                    continue
                room = scale * self._room(called, limit) * (is_reached & (names == called))
                unit = FIELDS[called].unit if called in FIELDS and not limit.is_users else limit.unit
                for cells, where, times in self._places(limit.name, item, called, room, side):
                    if len(times):
                        texts = (np.full(len(times), text, dtype=object) for text in (called, where, unit))
                        yield *texts, times, side[cells], room[cells]

    def _room(self, called: str, limit: Limit) -> Any:
        """How far a row moves for one unit of its limit.

        Nothing can run backwards past a floor of zero, and what never has any capacity is as good as absent.
        """
        room = self.solution(Expression.of(limit.room)).round(6)
        field = FIELDS.get(called)
        is_stepped = "time" in self._labels(limit.name, limit.is_row).coords and not limit.is_users
        if not is_stepped or field is None or field.table is None or field.unit not in _AMOUNTS:
            return room
        is_set = by_step(self.model.mesh, called) != 0
        return room * (is_set if called.endswith("_min") else is_set.any(axis=-2, keepdims=True))

    def _places(self, name: str, labels: Any, called: str, room: np.ndarray, side: np.ndarray) -> Iterator:
        """The entries that have room, with their places and their steps."""
        if name == "inner_pressure":
            yield from self._inside_pipes(called, room * (self.sides.duals[side] > _NOISE))
            return
        cells, mesh = room > 0, self.model.mesh
        positions = dict(zip(labels.coords, np.nonzero(cells), strict=True)) if cells.ndim else {}
        times = positions.pop("time", np.full(cells.sum(), mesh.sizes["time"] - 1))
        parts = [
            [f"pipe {label}" for label in mesh["segment_owner"].values[labels.coords[dim].values[index]]]
            if dim == "segment"
            else [f"{dim} {label}" for label in labels.coords[dim].values[index]]
            for dim, index in positions.items()
            if dim not in self.model.steps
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
