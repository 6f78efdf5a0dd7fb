"""A model whose limits may be broken, and the names of those that are."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pgflex.algebra.values import Coords, Values
from pgflex.case.schema import FIELDS
from pgflex.constants import DEFAULT_GAP
from pgflex.mesh.space import describe_point
from pgflex.methods.runner import Runner
from pgflex.model.linear import Limit, LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.solvers.duality import infeasibility, without_cost
from pgflex.solvers.program import MatrixProgram, Nonlinear, row_scale
from pgflex.solvers.slack import with_slack

# Constraints that are no limits give way last. They must, as for an injection that has nowhere to go.
_OTHER_UNITS = {"gas_balance": "kg/s", "power_balance": "MW"}
_OTHER_PRICE = 50.0
_HELD_OFF_PRICE = 5.0  # a limit of zero is no amount that a user chose, so others give way first
_LOGIC_PRICE = 1e3  # half a state means nothing, though it would free half of a plant's output
_PUSHING = 1e-3  # the dual from which a limit counts as the other side of a conflict
_NOTICEABLE = 1e-5
_COLUMNS = ["limit", "where", "time", "excess", "unit"]


class Elastic:
    """The schedule that breaks the limits least. Its integers may be fractions, unless `whole`."""

    def __init__(
        self,
        model: LinearModel,
        nonlinear: tuple[Nonlinear, ...],
        run: Runner,
        task: str,
        whole: bool = False,
    ) -> None:
        self.model, self.scaled = model, ScaledModel(model, nonlinear)
        self.limits = {(each.name, each.is_row): each for each in model.limits if each.may_conflict}
        program, is_integer = self._bounds_as_rows(), self.scaled.program.integer
        labels = [
            each.array[self._is_given(self.limits[name, True], each.coords, "below")]
            for name, each in self.scaled.constraints.items()
            if (name, True) in self.limits
        ]
        is_bound = np.arange(len(program.row_lower)) >= len(self.scaled.row_labels)
        self.is_limit = is_bound.copy()
        self.is_limit[~is_bound] = np.isin(self.scaled.row_labels, np.concatenate([[], *labels]))
        price = np.where(is_bound & (program.row_lower == 0), _HELD_OFF_PRICE, 1)
        price = np.where(self.is_limit, price, _OTHER_PRICE)
        # A binary's large coefficient has shrunk its row, which would make the limit cheap to break.
        is_switched = abs(program.rows) @ is_integer > 0
        price = price * np.where(is_switched, row_scale(program.rows[:, ~is_integer]), 1)
        is_logic = is_switched & (is_bound | ~self.is_limit)
        program = replace(program, integer=is_integer & whole)
        program, self.slack = with_slack(program, np.where(is_logic, _LOGIC_PRICE, price))
        run = run.in_stage("diagnosis")
        _, self.answer = run.call(task, program)
        if whole and self.answer.x is not None:
            self.answer = run.price(program, self.answer.x)

    def _is_given(self, limit: Limit, coords: Coords, side: str) -> np.ndarray:
        """Where a limit is the user's to widen. A floor left at 0 only keeps a flow from reversing."""
        names = np.broadcast_to(getattr(limit, side), tuple(map(len, coords.values())))
        is_given = np.full(names.shape, limit.is_users or limit.is_row)
        for name in {*np.unique(names).tolist()} & ({*FIELDS} if not limit.is_users else set()):
            is_floor = FIELDS[name].default == 0 and FIELDS[name].unit != "bar"
            is_set = getattr(self.model.case, name) != 0 if is_floor else Values.of(True, {})
            is_given = np.where(names == name, is_set.over(coords), is_given)
        return is_given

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
        width, is_free = len(program.linear), program.lower < program.upper
        soft = {side: np.zeros(width, dtype=bool) for side in ("below", "above")}
        for limit in (each for each in self.limits.values() if not each.is_row):
            if (labels := self.scaled.variables.get(limit.name)) is not None:
                for side, is_soft in soft.items():
                    given = labels.array[self._is_given(limit, labels.coords, side)]
                    # Only a binary that is held is at a limit.
                    is_soft |= np.isin(self.scaled.column_labels, given) & ~(program.integer & is_free)
        is_pressure = self.scaled.columns_of(("pressure", "inner_pressure"))  # which must stay positive
        lower = np.where(soft["below"], np.where(is_pressure, program.lower / 100, -np.inf), program.lower)
        upper = np.where(soft["above"], np.inf, program.upper)
        self.low = np.flatnonzero(soft["below"] & np.isfinite(program.lower))
        self.high = np.flatnonzero(soft["above"] & np.isfinite(program.upper))
        identity, unlimited = sp.eye_array(width, format="csr"), np.full(width, np.inf)
        free = replace(without_cost(program), lower=lower, upper=upper)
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
