"""A model whose limits may be broken, and the names of those that are."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pgflex.constants import DEFAULT_GAP
from pgflex.mesh.space import describe_point
from pgflex.methods.runner import Runner
from pgflex.model.linear import Limit, LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.solvers.duality import infeasibility, without_cost
from pgflex.solvers.program import MatrixProgram, Nonlinear
from pgflex.solvers.slack import with_slack

# Constraints that are no limits give way last. They must, as for an injection that has nowhere to go.
_OTHER_UNITS = {"gas_balance": "kg/s", "power_balance": "MW"}
_OTHER_PRICE = 50.0
_ONE_WAY_PRICE = 5.0  # a limit of zero says that something cannot run backwards, so others give way first
_PUSHING = 1e-3  # the dual from which a limit counts as the other side of a conflict
_NOTICEABLE = 1e-5
_COLUMNS = ["limit", "where", "time", "excess", "unit"]


class Elastic:
    """The schedule that breaks the limits least."""

    def __init__(self, model: LinearModel, nonlinear: tuple[Nonlinear, ...], run: Runner, task: str) -> None:
        self.model, self.scaled = model, ScaledModel(model, nonlinear)
        self.limits = {(each.name, each.is_row): each for each in model.limits if each.may_conflict}
        program = self._bounds_as_rows()
        limits = self.scaled.rows_of(tuple(name for name, is_row in self.limits if is_row))
        self.is_limit = np.append(limits, np.ones(len(self.low) + len(self.high), dtype=bool))
        one_way = (program.row_lower == 0) & (np.arange(len(self.is_limit)) >= len(limits))
        program, self.slack = with_slack(
            program, np.where(self.is_limit, np.where(one_way, _ONE_WAY_PRICE, 1), _OTHER_PRICE)
        )
        _, self.answer = run.in_stage("diagnosis").call(task, program)

    @cached_property
    def must_give_way(self) -> bool:
        """Whether the duals prove that some limit must be broken."""
        program, answer = self.scaled.program, self.answer
        if answer.x is None or answer.duals is None:
            return answer.status == "infeasible"
        if answer.bound > _NOTICEABLE:
            return True
        # The limits that became rows left their variables free. The model's own box is often surer.
        return infeasibility(program, answer.x[: len(program.linear)], answer.duals) > _NOTICEABLE

    @property
    def breaks_nothing(self) -> bool:
        """Whether a point was found that keeps every limit, with whole values for the integers."""
        program, x = self.scaled.program, self.answer.x
        if x is None or program.integer.any():
            return False
        return program.violation(x[: len(program.linear)]) < _NOTICEABLE

    def _bounds_as_rows(self) -> MatrixProgram:
        """The program without its cost, and with a row for each bound that is a limit of the case."""
        program = self.scaled.program
        width = len(program.linear)
        soft = np.zeros(width, dtype=bool)
        lower, upper = program.lower.copy(), program.upper.copy()
        for name in (name for name, is_row in self.limits if not is_row):
            own = self.scaled.columns_of((name,))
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
        rows = np.flatnonzero((excess > 0) | (self.is_limit & (np.abs(duals) > _PUSHING)))
        rows = rows[np.lexsort((-np.abs(duals[rows]).round(3), -excess[rows]))]
        named = [self._name(int(row), excess[row], is_below=duals[row] > 0) for row in rows]
        return pd.DataFrame(named, columns=_COLUMNS)

    def _name(self, row: int, excess: float, is_below: bool) -> tuple:
        scaled, bound = self.scaled, row - len(self.scaled.row_labels)
        entry = row if bound < 0 else np.append(self.low, self.high)[bound]
        label = int((scaled.row_labels if bound < 0 else scaled.column_labels)[entry])
        name, labels = next(
            (name, each)
            for name, each in (scaled.constraints if bound < 0 else scaled.variables).items()
            if each.array.max(initial=-1) >= label
        )
        position = np.argwhere(labels.array == label)[0]
        place = {dim: index[k] for (dim, index), k in zip(labels.coords.items(), position, strict=True)}
        limit = self.limits.get((name, bound < 0))
        is_at_end = limit is not None and not limit.is_users
        for law in (law for law in self.model.laws if name.startswith(law.envelope)):
            limit = limit or Limit(name, law.called, law.called, law.unit)
        limit = limit or Limit(name, name, name, _OTHER_UNITS.get(name, ""))
        names = limit.below if (is_below if bound < 0 else bound < len(self.low)) else limit.above
        called = str(np.broadcast_to(names, labels.array.shape)[tuple(position)])
        when = place.pop("time", self.model.mesh.indexes["time"][-1] if is_at_end else pd.NaT)
        where = ", ".join(_place(self.model, dim, label) for dim, label in place.items()) or "the network"
        scale = (scaled.row_scale if bound < 0 else scaled.column_scale)[entry]
        return called, where, when, excess / scale, limit.unit


def _place(model: LinearModel, dim: str, label: int) -> str:
    mesh = model.mesh
    if dim in ("point", "inner_point"):
        return describe_point(mesh, label + (mesh.sizes["node"] if dim == "inner_point" else 0))
    return f"pipe {mesh.segment_owner.values[label]}" if dim == "segment" else f"{dim} {label}"
