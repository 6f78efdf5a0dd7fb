"""A problem whose limits may be broken, and the names of those that are."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pgflex.mesh.space import describe_point
from pgflex.methods.run import Run, translate
from pgflex.model import Formulation
from pgflex.solvers.call import DEFAULT_GAP
from pgflex.solvers.duality import infeasibility, without_cost
from pgflex.solvers.program import Program, Squares
from pgflex.solvers.slack import with_slack

# Variables whose bounds are limits of the case: the names of the two limits, and their unit.
_BOUNDS = {
    "pressure": ("pressure_min", "pressure_max", "bar"),
    "inner_pressure": ("pressure_min", "pressure_max", "bar"),
    "supply": ("supply_min", "supply_max", "kg/s"),
    "compressor_flow": ("compressor_flow_min", "compressor_flow_max", "kg/s"),
    "control_valve_flow": ("one-way flow", "control_valve_flow_max", "kg/s"),
    "storage_level": ("storage_final", "storage_capacity", "kg"),
    "generation": ("generation_min", "generation_max", "MW"),
    "line_flow": ("line_capacity", "line_capacity", "MW"),
    "battery_level": ("battery_final", "battery_capacity", "MWh"),
}
# Constraints that are limits of the case, with their units. Those that a user added count too.
_ROWS = {
    "compression_min": "bar",
    "compression_max": "bar",
    "compression_fixed": "bar",
    "control_valve_drop_min": "bar",
    "control_valve_drop_max": "bar",
    "control_valve_drop_fixed": "bar",
    "restore_linepack": "kg",
    "ramp_up": "MW",
    "ramp_down": "MW",
}
# The other constraints give way last. They must be able to, as for an injection that has nowhere to go.
_OTHER_UNITS = {"gas_balance": "kg/s", "power_balance": "MW"}
_OTHER_PRICE = 50.0
_NOTICEABLE = 1e-5
_COLUMNS = ["limit", "where", "time", "excess", "unit"]


class Elastic:
    """The schedule that breaks the limits least. `added` names the constraints that the user added."""

    def __init__(
        self, problem: Formulation, squares: tuple[Squares, ...], added: list[str], run: Run, stage: str
    ) -> None:
        self.problem, self.translation = problem, translate(problem, squares)
        program = self._bounds_as_rows()
        limits = self.translation.rows_of(
            tuple(name for name in (*_ROWS, *added) if name in problem.model.constraints)
        )
        self.is_limit = np.append(limits, np.ones(len(self.low) + len(self.high), dtype=bool))
        # A limit of zero says that something cannot run backwards, so others should give way first.
        one_way = (program.row_lower == 0) & (np.arange(len(self.is_limit)) >= len(limits))
        program, self.slack = with_slack(program, np.where(self.is_limit, 1 + 4 * one_way, _OTHER_PRICE))
        _, self.answer = run.call(stage, program)

    @cached_property
    def must_give_way(self) -> bool:
        """Whether the duals prove that some limit must be broken."""
        program, answer = self.translation.program, self.answer
        if answer.x is None or answer.duals is None:
            return answer.status == "infeasible"
        if answer.bound > _NOTICEABLE:
            return True
        # The limits that became rows left their variables free. The model's own box is often surer.
        return infeasibility(program, answer.x[: len(program.linear)], answer.duals) > _NOTICEABLE

    @property
    def breaks_nothing(self) -> bool:
        """Whether a point was found that keeps every limit, with whole values for the integers."""
        program, x = self.translation.program, self.answer.x
        if x is None or program.integer.any():
            return False
        return program.violation(x[: len(program.linear)]) < _NOTICEABLE

    def _bounds_as_rows(self) -> Program:
        """The program without its cost, and with a row for each bound that is a limit of the case."""
        program, model = self.translation.program, self.problem.model
        width = len(program.linear)
        soft = np.zeros(width, dtype=bool)
        lower, upper = program.lower.copy(), program.upper.copy()
        for name in set(_BOUNDS) & set(model.variables):
            own = np.isin(self.translation.column_labels, model[name].labels.values)
            soft |= own
            lower[own], upper[own] = (lower[own] / 100 if "pressure" in name else -np.inf), np.inf
        self.low, self.high = (np.flatnonzero(soft & np.isfinite(b)) for b in (program.lower, program.upper))
        identity, unlimited = sp.eye_array(width, format="csr"), np.full(width, np.inf)
        free = replace(without_cost(program), lower=lower, upper=upper, integer=np.zeros_like(soft))
        free = free.plus_rows(identity[self.low], program.lower[self.low], unlimited[self.low])
        return free.plus_rows(identity[self.high], -unlimited[self.high], program.upper[self.high])

    def conflicts(self) -> pd.DataFrame:
        """The limits that had to give way, and with an excess of 0 those that pushed against them."""
        x, duals = self.answer.x, self.answer.duals
        if x is None or duals is None or (excess := np.abs(self.slack @ x)).max(initial=0) < _NOTICEABLE:
            return pd.DataFrame(columns=_COLUMNS)
        excess[excess < max(_NOTICEABLE, DEFAULT_GAP * excess.max())] = 0  # the rest is the solver's noise
        rows = np.flatnonzero((excess > 0) | (self.is_limit & (np.abs(duals) > 1e-3)))
        rows = rows[np.lexsort((-np.abs(duals[rows]).round(3), -excess[rows]))]
        return pd.DataFrame([self._name(int(row), excess[row]) for row in rows], columns=_COLUMNS)

    def _name(self, row: int, excess: float) -> tuple:
        translation, mesh = self.translation, self.problem.mesh
        model, bound = translation.model, row - len(translation.row_labels)
        if bound < 0:
            limit, place = _position(model.constraints, translation.row_labels[row])
            unit, scale = (_ROWS | _OTHER_UNITS).get(limit, ""), translation.row_scale[row]
            if limit.startswith(("envelope_", "loss_")):
                limit, unit = "friction law", "bar"
        else:
            column = np.append(self.low, self.high)[bound]
            name, place = _position(model.variables, translation.column_labels[column])
            limit, unit = _BOUNDS[name][int(bound >= len(self.low))], _BOUNDS[name][2]
            scale = translation.column_scale[column]
            if name == "pressure" and translation.program.lower[column] == translation.program.upper[column]:
                limit = "pressure_fixed"
        when = place.pop("time", pd.NaT)
        where = ", ".join(_place(self.problem, dim, label) for dim, label in place.items()) or "the network"
        return (
            limit,
            where,
            mesh.indexes["time"][-1] if limit == "restore_linepack" else when,
            excess / scale,
            unit,
        )


def _position(container: Any, label: int) -> tuple[str, dict]:
    return container.get_label_position(int(label))


def _place(problem: Formulation, dim: str, label: int) -> str:
    mesh = problem.mesh
    if dim in ("point", "inner_point"):
        return describe_point(mesh, label + (mesh.sizes["node"] if dim == "inner_point" else 0))
    return f"pipe {mesh.segment_owner.values[label]}" if dim == "segment" else f"{dim} {label}"
