"""Flow in the pipes (B.6), up to the friction law, which is left to the methods."""

from math import inf, nan

import numpy as np

from pgflex.components.base import DIAMETERS, SHARES, Component, Field, Size, Variable, ends, in_service
from pgflex.components.builder import Builder, Case, Expression

_BY_SEGMENT = ("time", "segment")
_KEPT_PRESSURE, _KEPT_FLOW = 5e-5, 5e-4  # bar and kg/s: half of what the physics check allows
FIELDS = [
    *ends("pipe"),
    Field("pipe_length", "km", None, "length", sign="positive", plausible=(0, 5000)),
    Field("pipe_diameter", "m", None, "inner diameter", sign="positive", plausible=DIAMETERS),
    Field("pipe_friction", "1", 0.01, "Darcy friction factor", sign="positive", plausible=SHARES),
    in_service("pipe"),
    Field("pipe_roughness", "mm", nan, "becomes pipe_friction", plausible=(0.0005, 20), sparse=True),
]
VARIABLES = [
    Variable("linepack", "kg", "gas in the pipe"),
    Variable("pipe_flow", "kg/s", "mean flow along the pipe", needed_by=()),
    Variable("segment_pressure_from", "bar", "pressure at the from-end", _BY_SEGMENT),
    Variable("segment_pressure_to", "bar", "pressure at the to-end", _BY_SEGMENT),
    Variable("segment_inflow", "kg/s", "flow in at the from-end", _BY_SEGMENT),
    Variable("segment_outflow", "kg/s", "flow out at the to-end", _BY_SEGMENT),
    Variable("initial_pressure", "bar", "mean pressure before the first step", ("segment",)),
    Variable("initial_flow", "kg/s", "mean flow before the first step", ("segment",)),
]


def equations(m: Builder, case: Case) -> None:
    """Mass (B.6a) and momentum (B.6b) of each segment, and the linepack to end with (B.6g)."""
    p_from, p_to = m.segment_pressures()
    p_mean = (p_from + p_to) / 2
    flow = m.add_variable("segment_flow", "segment", -inf, inf, "kg/s")
    p_gas = m.with_gas(flow, p_mean)
    stores = ~case.segment_in_service | (m.physics != "st")  # a shut pipe keeps its gas in any physics
    has_inertia = m.physics == "dy"

    packing = stores * case.capacitance * m.change(p_gas, m.start_pressure) / m.seconds
    inflow, outflow = flow + packing / 2, flow - packing / 2
    inertia = has_inertia * case.inertance * m.change(flow, m.start_flow) / m.seconds
    loss = p_from - p_to - inertia - case.incline * p_gas

    m.gas.inject(-inflow, at="segment_from")
    m.gas.inject(outflow, at="segment_to")
    m.friction_law(case.resistance, p_from, p_to, p_mean, flow, inflow, outflow, loss)
    if (pipes := case.coords.get("pipe")) is not None:  # a resistor holds no gas, whatever its label
        owner = pipes.get_indexer(case.segment_owner.array)
        m.count("linepack", (case.capacitance * p_gas).sum_at("segment", owner, pipes))
    _restore(m, case, p_mean)
    if "steady_start" in case.mesh and m.start_pressure is not None:
        _keep_start(m, case, "pressure", m.change(p_mean, m.start_pressure), _KEPT_PRESSURE)
        _keep_start(m, case, "flow", m.change(flow, m.start_flow), _KEPT_FLOW)


def _keep_start(m: Builder, case: Case, name: str, change: Expression, within: float) -> None:
    """Not an equation, since the state that is given meets the friction law only within a tolerance."""
    applies = case.steady_start & (case.capacitance > 0)
    m.require(f"steady_{name}_min", change.step(0) >= -within, applies)
    m.require(f"steady_{name}_max", change.step(0) <= within, applies)


def _restore(m: Builder, case: Case, p_mean: Expression) -> None:
    """The gas evens out in a pipe that ends shut, so only its sum can be restored. A goal of NaN is none."""
    capacitance = case.capacitance * (m.goal_pressure is None or ~np.isnan(m.goal_pressure))
    goal = p_mean.step(0) if m.goal_pressure is None else np.nan_to_num(m.goal_pressure)
    gain = capacitance * (p_mean.step(-1) - goal)
    in_service = m.by_step(case.segment_in_service)
    can_gain, ends_shut = (capacitance > 0) & in_service.any("time"), ~in_service.step(-1)
    if m.restore == "total":
        # A pipe that stays shut gains nothing more, but may differ from the goal of a run that began earlier.
        m.limit("restore_linepack", gain.sum("segment") >= 0, "kg", where=can_gain.any("segment"))
    elif m.restore == "segment":
        if ends_shut.array.any():
            gain = (
                gain * ~ends_shut
                + gain.sum_at("segment", case.segment_first.array, case.coords["segment"]) * ends_shut
            )
            can_gain = can_gain & (~ends_shut | (case.segment_first == case.coords["segment"].values))
        m.limit("restore_linepack", gain >= 0, "kg", where=can_gain)


SIZES = [Size("pipe")]
COMPONENT = Component("pipe", "gas", FIELDS, VARIABLES, equations, sizes=SIZES)
