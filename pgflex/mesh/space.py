"""The segments of the pipes, with the constants of their equations in bar, kg/s and seconds."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import column, extended, peak, positions
from pgflex.case.schema import by_step
from pgflex.case.units import convert
from pgflex.constants import GRAVITY, PASCAL_PER_BAR
from pgflex.errors import CaseError
from pgflex.mesh.bounds import flow_bounds
from pgflex.mesh.topology import end_nodes, joined_nodes

_HEIGHT_ERROR = 1.0  # m, by which rounded heights may exceed the length between them
_EMPTIED = 0.01  # of the lowest limit: a pipe that is never in service may start all but empty


def parse_length(dx: str) -> float:
    """Read the length of the longest segment, in km, from "50km", "500m" or "whole"."""
    text = dx.strip().lower() if isinstance(dx, str) else ""
    if text == "whole":
        return np.inf
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(km|m)", text)
    if not match or float(match[1]) == 0:
        raise CaseError(f"dx is {dx!r}. Give a positive length such as '50km' or '500m', or 'whole'.")
    return float(convert(np.array(float(match[1])), match[2], "km"))


def segment_counts(case: xr.Dataset, longest: float) -> np.ndarray:
    """Count each pipe's segments, as floats so that an absurd number cannot overflow."""
    return np.maximum(np.ceil(np.round(peak(case, "pipe_length") / longest, 9)), 1)


def add_segments(case: xr.Dataset, counts: np.ndarray, is_gated: np.ndarray, gravity: bool) -> xr.Dataset:
    """Add the points and the segments. A resistor is a segment with friction but no length.

    `is_gated` says which pipes, and then which resistors, are ever out of service or may not be built.
    """
    if gravity:
        _refuse_impossible_slopes(case)
    resistors = np.zeros(case.sizes.get("resistor", 0))
    mesh, along = _with_points(case, np.append(counts, resistors + 1).astype(int), is_gated)
    start, end = column(mesh, "point_start"), column(mesh, "point_end")
    height = column(case, "node_elevation")
    height = gravity * (height[start] + along * (height[end] - height[start]))
    segment_from, segment_to = column(mesh, "segment_from"), column(mesh, "segment_to")

    pipe = np.repeat(np.arange(len(counts)), counts)
    length = column(case, "pipe_length")[pipe] * 1e3 / counts[pipe]
    diameter = column(case, "pipe_diameter")[pipe]
    drag = np.append(column(case, "pipe_friction")[pipe] * length / diameter, column(case, "resistor_drag"))
    area = np.pi / 4 * np.append(diameter, column(case, "resistor_diameter")) ** 2
    length = np.append(length, resistors)
    sound_squared = case["sound_speed"].item() ** 2
    segments = {
        "segment_owner": np.append(column(case, "pipe")[pipe], column(case, "resistor")).astype(object),
        "segment_length": length / 1e3,
        "capacitance": area * length / sound_squared * PASCAL_PER_BAR,  # linepack for each bar of π̄
        "inertance": length / area / PASCAL_PER_BAR,  # Δx / A
        "resistance": drag * sound_squared / (2 * area**2) / PASCAL_PER_BAR**2,  # R
        "incline": GRAVITY * (height[segment_to] - height[segment_from]) / sound_squared * (length > 0),
    }
    ranges = _pressure_ranges(mesh)
    lowest, highest = ranges["point_lowest"], ranges["point_highest"]
    at_from, at_to = ((lowest[each], highest[each]) for each in (segment_from, segment_to))
    segments |= flow_bounds(at_from, at_to, segments["resistance"], segments["incline"])
    numbers = {"segment": pd.RangeIndex(len(length)), "point": pd.RangeIndex(len(along))}
    return extended(mesh, _over("segment", segments) | _over("point", ranges), numbers)


def _over(dim: str, arrays: dict[str, np.ndarray]) -> dict[str, tuple]:
    return {name: (dim, values) for name, values in arrays.items()}


def _with_points(case: xr.Dataset, counts: np.ndarray, is_gated: np.ndarray) -> tuple[xr.Dataset, np.ndarray]:
    """The ends of the segments, and how far each point lies from `point_start` to `point_end`.

    The points are the nodes, the inner points, and then an end point of its own on each side of a pipe that
    is ever out of service. `point_gate` is the node that such a point is joined to in between.
    """
    nodes, owner = np.arange(case.sizes["node"]), np.repeat(np.arange(len(counts)), counts)
    first = np.repeat(np.cumsum(counts) - counts, counts)
    rank = np.arange(len(owner)) - first
    start, end = end_nodes(case, ("pipe", "resistor"))[:, owner]
    in_service = np.hstack([by_step(case, f"{table}_in_service") for table in ("pipe", "resistor")])[:, owner]
    is_gated, is_last = is_gated[owner], rank == counts[owner] - 1
    inner, inlet, outlet = map(np.flatnonzero, (rank > 0, is_gated & (rank == 0), is_gated & is_last))
    segment = np.concatenate([inner, inlet, outlet])
    numbers = np.split(len(nodes) + np.arange(len(segment)), [len(inner), len(inner) + len(inlet)])
    segment_from, segment_to = start.copy(), end.copy()
    segment_from[inner], segment_from[inlet], segment_to[outlet] = numbers
    segment_to[inner - 1] = numbers[0]
    points = {
        "point_segment": np.append(np.full(len(nodes), -1), segment),
        "point_start": np.append(nodes, start[segment]),
        "point_end": np.append(nodes, end[segment]),
        "point_gate": np.concatenate([np.full(len(nodes) + len(inner), -1), start[inlet], end[outlet]]),
    }
    segments = {"segment_from": segment_from, "segment_to": segment_to, "segment_first": first}
    by_time = {"segment_in_service": (("time", "segment"), in_service)}
    mesh = extended(case, _over("point", points) | _over("segment", segments) | by_time)
    return mesh, np.concatenate([0 * nodes, (rank / counts[owner])[inner], 0 * inlet, 0 * outlet + 1])


def _refuse_impossible_slopes(case: xr.Dataset) -> None:
    height, length = column(case, "node_elevation"), column(case, "pipe_length") * 1e3
    rise = np.abs(height[positions(case, "pipe_to")] - height[positions(case, "pipe_from")])
    if mistakes := [
        f"pipe {case['pipe'].values[pipe]!r} is {length[pipe]:g} m long, but its ends differ by "
        f"{rise[pipe]:g} m in height. Give pipe_length in km and node_elevation in m."
        for pipe in np.flatnonzero(rise > length + _HEIGHT_ERROR)
    ]:
        raise CaseError(mistakes)


def _pressure_ranges(mesh: xr.Dataset) -> dict[str, np.ndarray]:
    """Each point's widest limits over the horizon, and the range that its pressure can truly take."""
    nodes, start, end = mesh.sizes["node"], column(mesh, "point_start"), column(mesh, "point_end")
    low, high, held = (by_step(mesh, f"pressure_{name}") for name in ("min", "max", "fixed"))
    lowest = np.where(np.isnan(held), low, held).min(axis=0)
    highest = np.where(np.isnan(held), high, held).max(axis=0)
    # Nodes that are always joined have one pressure. Their ranges may then rule out a flow altogether.
    group = np.unique(joined_nodes(mesh), axis=1, return_inverse=True)[1].ravel()
    floor, ceiling = np.full(nodes, -np.inf), np.full(nodes, np.inf)
    np.maximum.at(floor, group, lowest)
    np.minimum.at(ceiling, group, highest)
    floor, ceiling = floor[group], ceiling[group]
    lowest, highest = np.where(floor <= ceiling, floor, lowest), np.where(floor <= ceiling, ceiling, highest)
    low = np.minimum(low[:, start], low[:, end]).min(axis=0)
    high = np.maximum(high[:, start], high[:, end]).max(axis=0)
    is_unused = ~column(mesh, "segment_in_service").max(axis=0)[column(mesh, "point_segment")[nodes:]]
    return {
        "point_min": low,
        "point_max": high,
        "point_lowest": np.append(lowest, np.where(is_unused, _EMPTIED * low.min(), low[nodes:])),
        "point_highest": np.append(highest, np.where(is_unused, 2 * high.max(), high[nodes:])),
        "point_is_unused": np.append(np.zeros(nodes, dtype=bool), is_unused),
    }


def pipe_segments(mesh: xr.Dataset) -> slice:
    """Return the segments that belong to pipes, and not to resistors."""
    return slice(0, mesh.sizes["segment"] - mesh.sizes.get("resistor", 0))


def describe_point(mesh: xr.Dataset, point: int) -> str:
    """Name the node at a point, or the pipe that it lies in."""
    if point < mesh.sizes["node"]:
        return f"node {mesh['node'].values[point]}"
    return f"pipe {mesh['segment_owner'].values[mesh['point_segment'].values[point]]}"
