"""What compressors and control valves share: their modes, and the limits and losses at their ends."""

from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import numpy as np

from pgflex.components.base import PRESSURES, Field, Variable, in_service
from pgflex.components.builder import Builder, Case, Expression, Switch
from pgflex.components.short_pipe import passage

MODES = ("active", "closed", "bypass", "reverse")
STATIONS = ("compressor", "control_valve")
END_LIMITS = [f"{table}_{end}" for table in STATIONS for end in ("inlet_pressure_min", "outlet_pressure_max")]


def fields(table: str) -> list[Field]:
    meaning = "its mode, or several for the optimiser to choose from"
    mode = Field(f"{table}_mode", "1", "active", meaning, time="optional", choices=MODES, sparse=True)
    pressure = partial(Field, unit="bar", plausible=PRESSURES, sparse=True)
    limit, loss = partial(pressure, time="optional"), partial(pressure, default=0.0, is_difference=True)
    return [
        mode,
        in_service(table),
        limit(f"{table}_inlet_pressure_min", default=0.0, meaning="lowest inlet pressure while it runs"),
        limit(f"{table}_outlet_pressure_max", default=inf, meaning="highest outlet pressure while it runs"),
        loss(f"{table}_pressure_loss_in", meaning="pressure lost before the machine while it runs"),
        loss(f"{table}_pressure_loss_out", meaning="pressure lost after the machine while it runs"),
    ]


def state(table: str) -> Variable:
    needed_by = (f"{table}_mode", f"{table}_in_service")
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
        return Machine(flow, 0 * flow, *_inside(m, case, table, p_from, p_to, runs), runs)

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
    inlet, outlet = _inside(m, case, table, p_from + swap, p_to - swap, runs)
    return Machine(forward, backward, inlet, outlet + release, runs)


def _inside(
    m: Builder, case: Case, table: str, inlet: Expression, outlet: Expression, runs: Switch
) -> tuple[Expression, Expression]:
    """Limit the pressures at a running station's nodes, and return those at its machine."""
    lower, upper = f"{table}_inlet_pressure_min", f"{table}_outlet_pressure_max"
    least, most = getattr(case, lower), getattr(case, upper)
    if (applies := runs.may & (least > 0)).array.any():
        m.limit(lower, inlet >= least * runs.on, "bar", applies, room=runs.on)
    if (applies := runs.may & (most < inf)).array.any():
        ceiling = applies.choose(most, 0) * runs.on + case.point_highest.array.max() * (1 - runs.on)
        m.limit(upper, outlet <= ceiling, "bar", applies, room=runs.on)
    before, after = (getattr(case, f"{table}_pressure_loss_{side}") for side in ("in", "out"))
    if not (before + after).array.any():
        return inlet, outlet
    return inlet - before * runs.on, outlet + after * runs.on
