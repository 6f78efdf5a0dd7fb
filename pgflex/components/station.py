"""What compressors and control valves share: their modes."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from pgflex.components.base import Field, Variable, in_service
from pgflex.components.builder import Builder, Case, Expression, Switch
from pgflex.components.short_pipe import passage

MODES = ("active", "closed", "bypass", "reverse")
STATIONS = ("compressor", "control_valve")


def fields(table: str) -> list[Field]:
    meaning = "its mode, or several for the optimiser to choose from"
    mode = Field(f"{table}_mode", "1", "active", meaning, time="optional", choices=MODES, sparse=True)
    return [mode, in_service(table)]


def state(table: str) -> Variable:
    needed_by = tuple(field.name for field in fields(table))
    return Variable(f"{table}_state", "1", "the mode that it is in", needed_by=needed_by, is_text=True)


@dataclass(frozen=True)
class Machine:
    """The part of a station that changes the pressure. In reverse, its inlet is the to-node."""

    forward: Expression
    backward: Expression
    inlet: Expression
    outlet: Expression  # free while the optimiser chooses not to run it
    runs: Switch

    @property
    def flow(self) -> Expression:
        return self.forward + self.backward


def machine(m: Builder, case: Case, table: str, least: Any, least_change: Any) -> Machine:
    """One-way flow q^C (B.4e) from `least` on, unless another mode is in force.

    `least_change` bounds the difference in pressure that the machine insists on.
    """
    modes, name = m.modes(table), f"{table}_flow"
    active, reverse, runs = modes["active"], modes["reverse"], modes["active"] | modes["reverse"]
    p_from, p_to = m.pressures(table)
    if not (reverse.may | modes["bypass"].may | runs.is_chosen).array.any():
        flow = m.variable(name, lower=least, upper=f"{name}_max", only=active.may)
        m.gas.transfer(flow, table)
        return Machine(flow, 0 * flow, p_from, p_to, runs)

    most, span = np.minimum(getattr(case, f"{name}_max"), m.most_flow(table)), m.pressure_span(table)
    least = getattr(case, least) if isinstance(least, str) else least
    forward = m.switched(f"{table}_forward", active, 0, 2 * most, "kg/s")
    backward = m.switched(f"{table}_backward", reverse, 0, 2 * most, "kg/s")
    within = forward + backward >= least * runs.on, forward + backward <= most * runs.on
    m.limit_range(name, within, least == most, runs.may, "kg/s", room=runs.on)
    flow = m.add_variable(name, table, -inf, inf, "kg/s")
    m.require(f"{table}_paths", flow == forward - backward + passage(m, table, f"{table}_bypass"))
    m.gas.transfer(flow, table)

    swap = m.product(f"{table}_swap", reverse, p_to - p_from, span)
    release = m.release(f"{table}_release", runs, span + least_change)
    return Machine(forward, backward, p_from + swap, p_to - swap + release, runs)
