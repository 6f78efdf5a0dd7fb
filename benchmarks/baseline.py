"""What a user would write without pgflex: (B.1) to (B.7) as printed, in CasADi with Ipopt's default options.

The units are MPa, 100 kg/s, 100 MW and thousands of currency.
"""

import casadi as ca
import numpy as np

from pgflex.case.columns import positions
from pgflex.case.time import time_step
from pgflex.mesh import make_mesh
from pgflex.mesh.initial import initial_state

BAR, FLOW, POWER, COST = 10.0, 100.0, 100.0, 1000.0


def solve(case, dt, dx, initial):
    """The optimal cost, and Ipopt's statistics. Only the data is prepared by pgflex."""
    mesh = make_mesh(case, dt, dx)
    start = initial_state(initial, mesh)
    steps, seconds = mesh.sizes["time"], time_step(mesh).total_seconds()
    variables, lower, upper, rows = [], [], [], []

    def grid(values, count):
        return np.broadcast_to(np.asarray(values, dtype=float), (steps, count))

    def variable(table, low=-np.inf, high=np.inf):
        count = mesh.sizes[table]
        variables.append(ca.SX.sym(table, steps, count))
        lower.append(grid(low, count).ravel("F"))
        upper.append(grid(high, count).ravel("F"))
        return variables[-1]

    def require(expression, low=0.0, high=0.0):
        rows.append((ca.vec(expression), np.full(expression.numel(), low), np.full(expression.numel(), high)))

    def times(values, expression):
        return ca.DM(grid(values, expression.shape[1])) * expression

    def at(where, table):
        """The matrix that sums components at their places."""
        where = (
            positions(mesh, where, "bus" if table == "bus" else "node") if isinstance(where, str) else where
        )
        return ca.sparsify(ca.DM((where[:, None] == np.arange(mesh.sizes[table])).astype(float)))

    def change(expression, before):
        return expression - ca.vertcat(ca.DM(before).T, expression[:-1, :])

    # (B.2) and (B.3)
    generation = variable("generator", mesh.generation_min / POWER, mesh.generation_max / POWER)
    wind = variable("wind_farm", 0, mesh.wind_available / POWER)
    power_shed = variable("power_load", 0, mesh.power_demand / POWER)
    line_flow = variable("line", -mesh.line_capacity / POWER, mesh.line_capacity / POWER)
    angle = variable("bus")
    lines = at("line_from", "bus") - at("line_to", "bus")
    require(line_flow - times(mesh.base_power / POWER / mesh.line_reactance, angle @ lines.T))
    require(angle[:, 12])
    require(
        generation @ at("generator_bus", "bus")
        + wind @ at("wind_farm_bus", "bus")
        - line_flow @ lines
        - (mesh.power_demand.values / POWER - power_shed) @ at("power_load_bus", "bus")
    )

    # (B.4) and (B.5)
    held = np.pad(
        mesh.pressure_fixed.values, (0, mesh.sizes["point"] - mesh.sizes["node"]), constant_values=np.nan
    )
    pressure = variable(
        "point", np.fmax(held, mesh.point_min.values) / BAR, np.fmin(held, mesh.point_max.values) / BAR
    )
    supply = variable("supplier", mesh.supply_min / FLOW, mesh.supply_max / FLOW)
    gas_shed = variable("gas_load", 0, mesh.gas_demand / FLOW)
    compressed = variable("compressor", 0)
    inflow, outflow = variable("segment"), variable("segment")
    inlet, outlet = at("compressor_from", "point"), at("compressor_to", "point")
    start_of, end_of = at(mesh.segment_from.values, "point"), at(mesh.segment_to.values, "point")
    require(pressure @ outlet.T - times(mesh.ratio_min, pressure @ inlet.T), high=np.inf)
    require(pressure @ outlet.T - times(mesh.ratio_max, pressure @ inlet.T), low=-np.inf)
    require(
        supply @ at("supplier_node", "point")
        - inflow @ start_of
        + outflow @ end_of
        + compressed @ (outlet - inlet)
        - times(mesh.compressor_fuel_share, compressed) @ at("compressor_fuel_node", "point")
        - times(mesh.generator_fuel_rate * POWER / FLOW, generation) @ at("generator_node", "point")
        - (mesh.gas_demand.values / FLOW - gas_shed) @ at("gas_load_node", "point")
    )

    # (B.6) and (B.7), with momentum as a pressure
    resistance = mesh.resistance.values * FLOW**2 / BAR**2
    flow = variable("segment", -mesh.flow_backward / FLOW, mesh.flow_forward / FLOW)
    friction = variable(
        "segment", -mesh.loss_backward / BAR / resistance, mesh.loss_forward / BAR / resistance
    )
    mean = variable("segment", mesh.point_min.min() / BAR, mesh.point_max.max() / BAR)
    require(
        times(mesh.capacitance * BAR / FLOW / seconds, change(mean, start.pressure / BAR)) + outflow - inflow
    )
    require(
        times(mesh.inertance * FLOW / BAR / seconds, change(flow, start.flow / FLOW))
        + pressure @ (end_of - start_of).T
        + times(resistance, friction)
    )
    require(flow - (inflow + outflow) / 2)
    require(mean - pressure @ (start_of + end_of).T / 2)
    require(mean[-1, :].T - start.pressure / BAR, high=np.inf)
    require(friction - flow * ca.fabs(flow) / mean)

    # (B.1)
    terms = [
        times(mesh.supply_cost * FLOW, supply) + times(mesh.supply_cost_quadratic * FLOW**2, supply**2),
        times(mesh.gas_shed_cost * FLOW, gas_shed),
        times(mesh.generation_cost * POWER / 3600, generation),
        times(mesh.generation_cost_quadratic * POWER**2 / 3600, generation**2),
        times(mesh.power_shed_cost * POWER / 3600, power_shed),
    ]
    cost = sum(ca.sum1(ca.vec(term)) for term in terms) * seconds / COST
    expressions, row_lower, row_upper = zip(*rows, strict=True)
    problem = {"x": ca.vertcat(*map(ca.vec, variables)), "f": cost, "g": ca.vertcat(*expressions)}
    quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.max_wall_time": 900}
    solver = ca.nlpsol("baseline", "ipopt", problem, quiet)
    low, high = np.concatenate(lower), np.concatenate(upper)
    bounded = np.isfinite(low) & np.isfinite(high)
    middle = (np.where(bounded, low, 0) + np.where(bounded, high, 0)) / 2
    found = solver(x0=middle, lbx=low, ubx=high, lbg=np.concatenate(row_lower), ubg=np.concatenate(row_upper))
    return float(found["f"]) * COST, solver.stats()
