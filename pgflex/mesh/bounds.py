"""Bounds on the flow through a segment, from the pressure ranges of its ends, and through a station."""

import numpy as np
import xarray as xr

from pgflex.case.columns import column, extended, peak, positions
from pgflex.case.hydrogen import tracked
from pgflex.case.schema import by_step
from pgflex.case.time import time_step
from pgflex.mesh.topology import end_nodes, parts

Range = tuple[np.ndarray, np.ndarray]
_WITH_FUEL = 2.0  # times what leaves a site, since its compressors burn far less than that


def flow_bounds(start: Range, end: Range, resistance: np.ndarray, incline: np.ndarray) -> dict:
    """Return the bounds (B.6h) and (B.6i) in each direction, all as magnitudes.

    `flow_forward` is M⁺, `speed_forward` is the bound M⁺/Π⁺ on u = m/π̄, and `loss_forward` is R Γ⁺.
    """
    forward = _one_way("forward", start[1], end, resistance, incline)
    return forward | _one_way("backward", end[1], start, resistance, -incline)


def _one_way(way: str, inlet: np.ndarray, outlet: Range, resistance: np.ndarray, incline: np.ndarray) -> dict:
    def speed(pressure: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(2 * (inlet - pressure) / (inlet + pressure) - incline, 0) / resistance)

    # Downhill, denser gas weighs more, so the most flows a little above zero outlet pressure.
    best = np.clip(-incline * inlet / (2 + incline), *outlet)
    flow, fastest = speed(best) * (inlet + best) / 2, speed(outlet[0])
    return {f"flow_{way}": flow, f"speed_{way}": fastest, f"loss_{way}": resistance * flow * fastest}


def with_light_gas(mesh: xr.Dataset, density: np.ndarray) -> xr.Dataset:
    """Widen the mesh's bounds to hold for a blend of as little as this `density`, relative to the gas."""
    lowest, highest = column(mesh, "point_lowest"), column(mesh, "point_highest")
    ends = column(mesh, "segment_from"), column(mesh, "segment_to")
    widened: dict[str, np.ndarray] = {}
    for way, sign, (inlet, outlet) in (("forward", 1, ends), ("backward", -1, ends[::-1])):
        incline, resistance = sign * column(mesh, "incline"), density * column(mesh, "resistance")
        incline = np.minimum(incline, density * incline)
        widened |= _one_way(way, highest[inlet], (lowest[outlet], highest[outlet]), resistance, incline)
        widened[f"loss_{way}"] /= density
    return extended(mesh, {name: ("segment", values) for name, values in widened.items()})


def with_inertia(
    mesh: xr.Dataset, first_flow: np.ndarray | float, density: np.ndarray | float = 1.0
) -> xr.Dataset:
    """Widen the mesh's bounds to hold while the gas slows down. At usual steps they stay the same.

    A flow above its steady bound can only fall, so the first is the highest. But u can rise as it falls,
    where the pressure falls faster.
    """
    lowest, highest = column(mesh, "point_lowest"), column(mesh, "point_highest")
    resistance, incline = column(mesh, "resistance"), column(mesh, "incline")
    inertia = column(mesh, "inertance") / time_step(mesh).total_seconds()
    ends = column(mesh, "segment_from"), column(mesh, "segment_to")
    widened: dict[str, tuple] = {}
    for way, sign, (inlet, outlet) in (("forward", 1, ends), ("backward", -1, ends[::-1])):
        flow = np.maximum(column(mesh, f"flow_{way}"), sign * first_flow)
        speed = column(mesh, f"speed_{way}")
        for pressure in (lowest[inlet], highest[inlet]):
            # Momentum over π̄, after a step at the highest flow: R u² + inertia u = push.
            mean = (pressure + lowest[outlet]) / 2
            drop = np.maximum(pressure - lowest[outlet], (pressure - lowest[outlet]) / density)
            push = np.maximum((drop + inertia * flow) / mean - sign * incline, 0)
            root = inertia + np.sqrt(inertia**2 + 4 * resistance * push)
            speed = np.maximum(speed, np.divide(2 * push, root, out=np.zeros(len(root)), where=root > 0))
        bounds = {"flow": flow, "speed": speed, "loss": resistance * flow * speed}
        widened |= {f"{name}_{way}": ("segment", values) for name, values in bounds.items()}
    return extended(mesh, widened)


def relative_gap(mesh: xr.Dataset, error: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Return Φ, a friction error in bar over R Γ for the flow's direction, or 0 where nothing can flow."""
    forward, backward = by_step(mesh, "loss_forward"), by_step(mesh, "loss_backward")
    # Rounding may leave a trace of flow in a direction that has no room for any.
    limit = np.where(((flow >= 0) & (forward > 0)) | (backward == 0), forward, -backward)
    return np.divide(error, limit, out=np.zeros_like(error), where=limit != 0)


def most_through_passages(mesh: xr.Dataset, first_pressure: np.ndarray | None) -> np.ndarray:
    """Bound the flow through a station or valve at each node, if no gas goes round in a circle.

    Those join their nodes into sites. No more can cross a site than can enter it, or leave it.
    """
    nodes = mesh.sizes["node"]
    site, fuelled = parts(nodes, *end_nodes(mesh)), positions(mesh, "compressor_fuel_node")

    def total(place: str, *factors: str) -> np.ndarray:
        if factors[0] not in mesh:
            return np.zeros(nodes)
        node, flows = positions(mesh, place), np.prod([peak(mesh, name) for name in factors], axis=0)
        return np.bincount(site[node[node >= 0]], flows[node >= 0], nodes)

    swing = np.maximum(peak(mesh, "point_highest").max(), 0 if first_pressure is None else first_pressure)
    piped = np.maximum(peak(mesh, "flow_forward"), peak(mesh, "flow_backward"))
    piped = piped + peak(mesh, "capacitance") * swing / time_step(mesh).total_seconds() / 2
    either = total("gas_load_node", "gas_demand") + total("compressor_to", "compressor_flow_min")
    for side, node in (("from", "point_start"), ("to", "point_end")):
        either = either + np.bincount(site[mesh[node].values[column(mesh, f"segment_{side}")]], piped, nodes)
    made = total("electrolyser_node", "electrolyser_capacity") / column(mesh, "heating_value").min()
    entering = total("supplier_node", "supply_max") + made + total("storage_node", "storage_withdrawal_max")
    leaving = total("generator_node", "generation_max", "generator_fuel_rate")
    leaving = (
        leaving + total("storage_node", "storage_injection_max") + total("generator_node", "no_load_fuel")
    )
    leaving = leaving + total("generator_node", "start_fuel") / time_step(mesh).total_seconds()
    leaving = np.where(np.isin(np.arange(nodes), site[fuelled[fuelled >= 0]]), np.inf, leaving)
    swell = 1 / min(hydrogen.energy, 1) if (hydrogen := tracked(mesh)) else 1
    return swell * np.minimum(either + entering, _WITH_FUEL * (either + leaving))[site]
