"""Pipes into segments, with the constants of their equations in bar, kg/s and seconds."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import column, positions
from pgflex.case.units import convert
from pgflex.constants import GRAVITY, PASCAL_PER_BAR
from pgflex.errors import CaseError
from pgflex.mesh.bounds import flow_bounds
from pgflex.mesh.topology import joined_nodes

_HEIGHT_ERROR = 1.0  # m, by which rounded heights may exceed the length between them


def parse_length(dx: str) -> float:
    """The longest segment in km, from "50km", "500m" or "whole"."""
    text = dx.strip().lower() if isinstance(dx, str) else ""
    if text == "whole":
        return np.inf
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(km|m)", text)
    if not match or float(match[1]) == 0:
        raise CaseError(f"dx is {dx!r}. Give a positive length such as '50km' or '500m', or 'whole'.")
    return float(convert(np.array(float(match[1])), match[2], "km"))


def segment_counts(case: xr.Dataset, longest: float) -> np.ndarray:
    """How many segments each pipe gets, as floats so that an absurd number cannot overflow."""
    return np.maximum(np.ceil(np.round(column(case, "pipe_length") / longest, 9)), 1)


def add_segments(case: xr.Dataset, counts: np.ndarray, gravity: bool) -> xr.Dataset:
    """Add the points and the segments. A resistor is a segment with friction but no length."""
    if gravity:
        _refuse_impossible_slopes(case)
    pipe = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(pipe)) - np.repeat(np.cumsum(counts) - counts, counts)
    start, end = positions(case, "pipe_from")[pipe], positions(case, "pipe_to")[pipe]
    inner = rank > 0  # segments that begin at an inner point
    segment_from = np.where(inner, case.sizes["node"] + np.cumsum(inner) - 1, start)
    segment_to = np.where(np.roll(inner, -1), np.roll(segment_from, -1), end)
    segment_from = np.append(segment_from, positions(case, "resistor_from"))
    segment_to = np.append(segment_to, positions(case, "resistor_to"))

    start, end, along = start[inner], end[inner], (rank / counts[pipe])[inner]
    low, high = case["pressure_min"].values, case["pressure_max"].values
    low = np.append(low, np.minimum(low[start], low[end]))
    high = np.append(high, np.maximum(high[start], high[end]))
    height = case["node_elevation"].values * gravity
    height = np.append(height, height[start] + along * (height[end] - height[start]))

    resistors = np.zeros(case.sizes.get("resistor", 0))
    length = column(case, "pipe_length")[pipe] * 1e3 / counts[pipe]
    diameter = column(case, "pipe_diameter")[pipe]
    drag = np.append(column(case, "pipe_friction")[pipe] * length / diameter, column(case, "resistor_drag"))
    area = np.pi / 4 * np.append(diameter, column(case, "resistor_diameter")) ** 2
    length = np.append(length, resistors)
    sound_squared = case["sound_speed"].item() ** 2
    segments = {
        "segment_from": segment_from,
        "segment_to": segment_to,
        "segment_length": length / 1e3,
        "capacitance": area * length / sound_squared * PASCAL_PER_BAR,  # linepack for each bar of π̄
        "inertance": length / area / PASCAL_PER_BAR,  # Δx / A
        "resistance": drag * sound_squared / (2 * area**2) / PASCAL_PER_BAR**2,  # R
        "incline": GRAVITY * (height[segment_to] - height[segment_from]) / sound_squared * (length > 0),
    }
    lowest, highest = _narrowed(case, low, high)
    segments |= flow_bounds(
        (lowest[segment_from], highest[segment_from]),
        (lowest[segment_to], highest[segment_to]),
        segments["resistance"],
        segments["incline"],
    )
    owner = np.append(column(case, "pipe")[pipe], column(case, "resistor")).astype(object)
    return case.assign(
        {name: ("segment", values) for name, values in segments.items()}
        | {"point_min": ("point", low), "point_max": ("point", high), "segment_owner": ("segment", owner)}
        | {"point_lowest": ("point", lowest), "point_highest": ("point", highest)}
    ).assign_coords(segment=pd.RangeIndex(len(owner)), point=pd.RangeIndex(len(low)))


def _refuse_impossible_slopes(case: xr.Dataset) -> None:
    height, length = case["node_elevation"].values, column(case, "pipe_length") * 1e3
    rise = np.abs(height[positions(case, "pipe_to")] - height[positions(case, "pipe_from")])
    if problems := [
        f"pipe {case['pipe'].values[pipe]!r} is {length[pipe]:g} m long, but its ends differ by "
        f"{rise[pipe]:g} m in height. Give pipe_length in km and node_elevation in m."
        for pipe in np.flatnonzero(rise > length + _HEIGHT_ERROR)
    ]:
        raise CaseError(problems)


def _narrowed(case: xr.Dataset, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of each point's pressure over the whole horizon."""
    nodes = case.sizes["node"]
    held = case["pressure_fixed"].values.reshape(-1, nodes)
    lowest = np.where(np.isnan(held), low[:nodes], held).min(axis=0)
    highest = np.where(np.isnan(held), high[:nodes], held).max(axis=0)
    # Nodes that are always joined have one pressure. Their ranges may then rule out a flow altogether.
    group = np.unique(joined_nodes(case), axis=1, return_inverse=True)[1].ravel()
    floor, ceiling = (
        pd.Series(lowest).groupby(group).transform("max"),
        pd.Series(highest).groupby(group).transform("min"),
    )
    lowest, highest = np.where(floor <= ceiling, floor, lowest), np.where(floor <= ceiling, ceiling, highest)
    return np.append(lowest, low[nodes:]), np.append(highest, high[nodes:])


def pipe_segments(mesh: xr.Dataset) -> slice:
    """The segments that belong to pipes, and not to resistors."""
    return slice(0, mesh.sizes["segment"] - mesh.sizes.get("resistor", 0))


def describe_point(mesh: xr.Dataset, point: int) -> str:
    """The node at a point, or the pipe that it lies in."""
    if point < mesh.sizes["node"]:
        return f"node {mesh['node'].values[point]}"
    return f"pipe {mesh['segment_owner'].values[mesh['segment_from'].values == point][0]}"
