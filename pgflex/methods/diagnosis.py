"""Why a problem has no schedule: solve it with elastic limits, and see which of them give way."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pgflex.errors import SolveError
from pgflex.mesh.space import describe_point
from pgflex.methods import pelp
from pgflex.methods.friction import friction_law
from pgflex.methods.run import Run, translate
from pgflex.model import Formulation
from pgflex.solvers.program import Program, Translation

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
# These give way last. They must be able to, for an injection that has nowhere to go.
_BALANCES = {"gas_balance": "kg/s", "power_balance": "MW"}
_BALANCE_PRICE = 50.0
_NOTICEABLE = 1e-5
COLUMNS = ["limit", "where", "time", "excess", "unit"]


def diagnose(problem: Formulation, run: Run, failure: SolveError, added: list[str]) -> SolveError:
    """The error to raise after `failure`. `added` names the constraints that the user added."""
    problem = problem.copy()
    pipes = problem.pipes
    units = _ROWS | _BALANCES | dict.fromkeys(added, "")
    proven = failure.status == "infeasible" or _relaxation_is_infeasible(problem, run, units)
    laws = () if pipes is None else (friction_law(problem, pipes.loss, pipes.flow),)
    conflicts = _Elastic(translate(problem, laws), units).conflicts(problem, run)
    if proven:
        verdict = "No schedule exists: the case is proven infeasible."
    elif len(conflicts):
        verdict = f"No schedule was found ({failure}). The case seems infeasible, but that is not proven."
    else:
        verdict = (
            f"The solver gave up ({failure}). No conflict of limits was found, so a schedule may exist. "
            "Try more time, another method or another mesh."
        )
    return SolveError(verdict + _describe(conflicts), "infeasible" if proven else "failed", conflicts)


def _relaxation_is_infeasible(problem: Formulation, run: Run, units: dict[str, str]) -> bool:
    """Every schedule lies in pelp, so a positive bound on its least violation is a proof."""
    relaxed = problem.copy()
    if relaxed.pipes is not None:
        pelp.add_envelope(relaxed)
        units = units | {
            name: "" for name in relaxed.model.constraints if name not in problem.model.constraints
        }
    elastic = _Elastic(
        translate(relaxed), units | dict.fromkeys(("short_pipe_pressure", "valve_pressure"), "")
    )
    _, answer = run.aside(0.5).call("Checking feasibility", elastic.program)
    return answer.status == "infeasible" or answer.bound > _NOTICEABLE


class _Elastic:
    """A program whose limits may be broken, and which minimises by how much."""

    def __init__(self, translation: Translation, units: dict[str, str]) -> None:
        self.translation, self.units = translation, units
        program, model = translation.program, translation.model
        width = len(program.linear)
        soft = np.zeros(width, dtype=bool)
        lower, upper = program.lower.copy(), program.upper.copy()
        for name in set(_BOUNDS) & set(model.variables):
            own = np.isin(translation.column_labels, model[name].labels.values)
            soft |= own
            lower[own], upper[own] = (lower[own] / 100 if "pressure" in name else -np.inf), np.inf
        self.low, self.high = (np.flatnonzero(soft & np.isfinite(b)) for b in (program.lower, program.upper))
        identity = sp.eye_array(width, format="csr")
        unlimited = np.full(width, np.inf)
        free = replace(
            program,
            linear=np.zeros(width),
            quadratic=sp.csr_array((width, width)),
            offset=0.0,
            typical=0.0,
            lower=lower,
            upper=upper,
            integer=np.zeros(width, dtype=bool),
        )
        free = free.plus_rows(identity[self.low], program.lower[self.low], unlimited[self.low])
        free = free.plus_rows(identity[self.high], -unlimited[self.high], program.upper[self.high])
        bounds = np.ones(len(self.low) + len(self.high), dtype=bool)
        named = tuple(name for name in units if name in model.constraints)
        self.is_limit = np.append(translation.rows_of(named), bounds)
        self.is_balance = np.append(translation.rows_of(tuple(set(named) & set(_BALANCES))), ~bounds)
        self.program, self.slack = _with_slack(
            free, self.is_limit, np.where(self.is_balance, _BALANCE_PRICE, 1)
        )

    def conflicts(self, problem: Formulation, run: Run) -> pd.DataFrame:
        """The limits that had to give way, and with an excess of 0 those that pushed against them."""
        _, answer = run.aside().call("Looking for conflicts", self.program)
        if (
            answer.x is None
            or answer.duals is None
            or (excess := np.abs(self.slack @ answer.x)).max() < _NOTICEABLE
        ):
            return pd.DataFrame(columns=COLUMNS)
        excess[excess < _NOTICEABLE] = 0
        pushing = self.is_limit & ~self.is_balance & (np.abs(answer.duals) > 1e-3)
        rows = np.flatnonzero((excess > 0) | pushing)
        rows = rows[np.lexsort((-np.abs(answer.duals[rows]).round(3), -excess[rows]))]
        return pd.DataFrame([self._name(problem, row, excess[row]) for row in rows], columns=COLUMNS)

    def _name(self, problem: Formulation, row: int, excess: float) -> tuple:
        translation, mesh = self.translation, problem.mesh
        model, bound = translation.model, row - len(translation.row_labels)
        if bound < 0:
            limit, place = model.constraints.get_label_position(int(translation.row_labels[row]))
            unit, scale = self.units[limit], translation.row_scale[row]
        else:
            column = np.append(self.low, self.high)[bound]
            name, place = model.variables.get_label_position(int(translation.column_labels[column]))
            limit, unit = _BOUNDS[name][int(bound >= len(self.low))], _BOUNDS[name][2]
            scale = translation.column_scale[column]
            if name == "pressure" and translation.program.lower[column] == translation.program.upper[column]:
                limit = "pressure_fixed"
        time = place.pop("time", pd.NaT)
        where = ", ".join(_place(problem, dim, label) for dim, label in place.items()) or "the network"
        return (
            limit,
            where,
            mesh.indexes["time"][-1] if limit == "restore_linepack" else time,
            excess / scale,
            unit,
        )


def _place(problem: Formulation, dim: str, label: int) -> str:
    mesh = problem.mesh
    if dim in ("point", "inner_point"):
        return describe_point(mesh, label + (mesh.sizes["node"] if dim == "inner_point" else 0))
    return f"pipe {mesh.segment_owner.values[label]}" if dim == "segment" else f"{dim} {label}"


def _with_slack(program: Program, soft: np.ndarray, price: np.ndarray) -> tuple[Program, sp.csr_array]:
    """Give each finite side of the `soft` rows a priced slack. Also returns the slacks' part of the rows."""
    below, above = (np.flatnonzero(soft & np.isfinite(b)) for b in (program.row_lower, program.row_upper))
    rows, width = np.append(below, above), len(program.linear)
    program = program.plus_columns(price[rows], np.zeros(len(rows)), np.full(len(rows), np.inf))
    signs = np.append(np.ones(len(below)), -np.ones(len(above)))
    slack = sp.csr_array((signs, (rows, width + np.arange(len(rows)))), shape=program.rows.shape)
    return replace(program, rows=program.rows + slack), slack


def _describe(conflicts: pd.DataFrame, most: int = 6) -> str:
    if conflicts.empty:
        return ""
    lines = ["", "These limits would have to give way:"]
    broken = conflicts[conflicts["excess"] > 0]
    groups = list(broken.groupby(["limit", "where"], sort=False))
    for (limit, where), steps in groups[:most]:
        worst = steps.iloc[0]
        when = "" if pd.isna(worst["time"]) else f" at {worst['time']:%Y-%m-%d %H:%M}"
        also = f", and in {len(steps) - 1} more steps" if len(steps) > 1 else ""
        lines.append(
            f"  - {limit} of {where}: by {worst['excess']:,.4g} {worst['unit']}".rstrip() + when + also
        )
    if len(groups) > most:
        lines.append(f"  - and {len(groups) - most} more")
    names = (conflicts["limit"] + " of " + conflicts["where"]).drop_duplicates()
    others = names[~names.isin(names[names.index.isin(broken.index)])]
    if len(others):
        lines.append(
            f"They conflict with: {'; '.join(others[:most])}{'; ...' if len(others) > most else ''}."
        )
    return "\n".join([*lines, "Widen one of these limits, or change the loads."])
