"""How much can flow through a segment, given the pressure ranges of its ends."""

import numpy as np
import xarray as xr

from pgflex.case.time import time_step

Range = tuple[np.ndarray, np.ndarray]


def flow_bounds(start: Range, end: Range, resistance: np.ndarray, incline: np.ndarray) -> dict:
    """Bounds (B.6h) and (B.6i) in each direction, all as magnitudes.

    `flow_forward` is M⁺, `speed_forward` is the bound M⁺/Π⁺ on u = m/π̄, and `loss_forward` is R Γ⁺.
    """
    forward = _one_way(start[1], end, resistance, incline)
    backward = _one_way(end[1], start, resistance, -incline)
    return {f"{name}_forward": value for name, value in forward.items()} | {
        f"{name}_backward": value for name, value in backward.items()
    }


def _one_way(inlet: np.ndarray, outlet: Range, resistance: np.ndarray, incline: np.ndarray) -> dict:
    def squared_speed(pressure: np.ndarray) -> np.ndarray:
        return np.maximum(2 * (inlet - pressure) / (inlet + pressure) - incline, 0) / resistance

    # Downhill, denser gas weighs more, so the most flows a little above zero outlet pressure.
    best = np.clip(-incline * inlet / (2 + incline), *outlet)
    flow = np.sqrt(squared_speed(best)) * (inlet + best) / 2
    speed = np.sqrt(squared_speed(outlet[0]))
    return {"flow": flow, "speed": speed, "loss": resistance * flow * speed}


def with_inertia(mesh: xr.Dataset, first_flow: np.ndarray | float) -> xr.Dataset:
    """The mesh with bounds that also hold while the gas slows down. At usual steps they are the same.

    A flow above its steady bound can only fall, so the first is the highest. But u can rise as it falls,
    where the pressure falls faster.
    """
    lowest, highest = mesh["point_lowest"].values, mesh["point_highest"].values
    resistance, inertia = (
        mesh["resistance"].values,
        mesh["inertance"].values / time_step(mesh).total_seconds(),
    )
    ends = mesh["segment_from"].values, mesh["segment_to"].values
    widened: dict[str, tuple] = {}
    for way, sign, (inlet, outlet) in (("forward", 1, ends), ("backward", -1, ends[::-1])):
        flow = np.maximum(mesh[f"flow_{way}"].values, sign * first_flow)
        speed = mesh[f"speed_{way}"].values
        for pressure in (lowest[inlet], highest[inlet]):
            # Momentum over π̄, after a step at the highest flow: R u² + inertia u = push.
            mean = (pressure + lowest[outlet]) / 2
            push = ((pressure - lowest[outlet] + inertia * flow) / mean - sign * mesh["incline"].values).clip(
                0
            )
            root = inertia + np.sqrt(inertia**2 + 4 * resistance * push)
            speed = np.maximum(speed, np.divide(2 * push, root, out=np.zeros(len(root)), where=root > 0))
        bounds = {"flow": flow, "speed": speed, "loss": resistance * flow * speed}
        widened |= {f"{name}_{way}": ("segment", values) for name, values in bounds.items()}
    return mesh.assign(widened)


def relative_gap(mesh: xr.Dataset, error: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Φ: a friction error in bar over R Γ, for the direction of the flow. It is 0 where nothing can flow."""
    forward, backward = mesh["loss_forward"].values, mesh["loss_backward"].values
    # Rounding may leave a trace of flow in a direction that has no room for any.
    limit = np.where(((flow >= 0) & (forward > 0)) | (backward == 0), forward, -backward)
    return np.divide(error, limit, out=np.zeros_like(error), where=limit != 0)
