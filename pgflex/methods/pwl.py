"""Piecewise-linear approximation on a triangulated (m, π̄) grid, with logarithmically many binaries."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.algebra.expressions import Expression
from pgflex.errors import CaseError
from pgflex.mesh import MAX_CELLS
from pgflex.methods import nlp, slp
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.search import search
from pgflex.model.laws.friction import pipes_of
from pgflex.model.linear import LinearModel
from pgflex.options.methods import METHODS, PwlOptions, SlpOptions


class _Triangles:
    """The corners of each segment's triangles, as arrays over (segment, triangle, corner)."""

    def __init__(self, mesh: xr.Dataset, flow_pieces: int, pressure_pieces: int) -> None:
        ends = mesh.segment_from.values, mesh.segment_to.values
        low, high = (
            (limit[ends[0]] + limit[ends[1]]) / 2 for limit in (mesh.point_min.values, mesh.point_max.values)
        )
        pressures = np.linspace(low, np.maximum(high, low * 1.001), pressure_pieces + 1, axis=1)
        backward, forward = mesh.flow_backward.values[:, None], mesh.flow_forward.values[:, None]
        # Where gas can flow both ways, each way gets half of the pieces, so that zero is a corner.
        both_ways = np.linspace(-1, 1, flow_pieces + 1) * np.where(
            np.arange(flow_pieces + 1) < flow_pieces / 2, backward, forward
        )
        one_way = -backward + np.linspace(0, 1, flow_pieces + 1) * np.maximum(backward + forward, 1e-3)
        flows = np.where((backward > 0) & (forward > 0), both_ways, one_way)
        cells = np.indices((flow_pieces, pressure_pieces)).reshape(2, -1, 1, 1)
        halves = np.array([[[0, 1, 1], [0, 0, 1]], [[0, 0, 1], [0, 1, 1]]])[:, None]
        across, up = (cells + halves).reshape(2, -1, 3)
        self.flow, self.pressure = flows[:, across], pressures[:, up]
        self.friction = self.flow * np.abs(self.flow) / self.pressure
        self._inverse = np.linalg.inv(np.stack([self.flow, self.pressure, np.ones(self.flow.shape)], axis=2))

    def locate(self, flow: np.ndarray, pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over (time, segment): the triangle that holds each point, and the weights of all corners."""
        weights = np.einsum(
            "skci,tsi->tskc", self._inverse, np.stack([flow, pressure, np.ones(flow.shape)], 2)
        )
        triangle = weights.min(axis=3).argmax(axis=2)
        return triangle, weights * (np.arange(weights.shape[2]) == triangle[..., None])[..., None]

    def plane(self, flow: np.ndarray, pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The plane through the corners of the triangle that holds each point."""
        planes = np.einsum("skc,skci->isk", self.friction, self._inverse)
        slope, level, offset = planes[:, np.arange(flow.shape[1]), self.locate(flow, pressure)[0]]
        return slope, level, offset


def solve(model: LinearModel, run: Runner, options: PwlOptions) -> Solution:
    """The disaggregated convex combination: each triangle has its own weights, and a binary code."""
    shared, model = model, model.bounded()
    mesh, pipes = model.mesh, pipes_of(model)
    triangles = _Triangles(mesh, *_pieces(options.grid, mesh))
    count = triangles.flow.shape[1]
    segments = model.case.coords["segment"]
    corners = [pd.RangeIndex(count, name="triangle"), pd.RangeIndex(3, name="corner")]
    bits = pd.RangeIndex((count - 1).bit_length(), name="bit")
    order = np.arange(count)
    gray = order ^ (order >> 1)  # neighbours differ in one bit
    codes = (gray[:, None] >> bits.to_numpy()) & 1

    model.add_envelopes(but=pipes)
    weight = model.add_variable("corner_weight", [segments, *corners], 0, 1, "1")
    code = model.add_variable("triangle_code", [segments, bits], 0, 1, "1", integer=True)
    chosen, ones = weight.sum("corner"), xr.DataArray(codes, [corners[0], bits])
    model.require("one_triangle", chosen.sum("triangle") == 1)
    model.require("code_ones", (chosen * ones).sum("triangle") <= code)
    model.require("code_zeros", (chosen * (1 - ones)).sum("triangle") <= 1 - code)
    for name, value, at_corners in (
        ("flow", pipes.flow, triangles.flow),
        ("pressure", pipes.mean_pressure, triangles.pressure),
        ("loss", pipes.loss, triangles.friction * mesh.resistance.values[:, None, None]),
    ):
        model.require(f"combined_{name}", (weight * at_corners).sum("corner").sum("triangle") == value)

    def incumbent(aside: Runner) -> tuple[Solution, list[tuple[Expression, np.ndarray]]]:
        # From the physical schedule, step onto the triangles as slp steps onto the law.
        steps = SlpOptions(penalty_start=1e-2, penalty_growth=3, tolerance=1e-8, max_iterations=30)
        physical = nlp.solve(shared, aside)
        on_grid = shared.with_choice(physical.values)
        on_grid.laws = [
            replace(pipes, stand_in=triangles.plane) if law is pipes else law for law in shared.laws
        ]
        near = slp.iterate(on_grid, aside, physical, steps)
        triangle, weights = triangles.locate(near(pipes.flow), near(pipes.mean_pressure))
        return near, [(weight, weights.clip(0, 1)), (code, codes[triangle])]

    return replace(search(METHODS["pwl"], model, run, (), options.mip_gap, incumbent, None), bound=np.nan)


def _pieces(grid: int | tuple[int, int], mesh: xr.Dataset) -> tuple[int, int]:
    pieces: Any = (grid, max(int(grid) // 4, 1)) if isinstance(grid, Integral) else grid
    whole = (
        isinstance(pieces, tuple | list) and len(pieces) == 2 and all(isinstance(n, Integral) for n in pieces)
    )
    if not whole or pieces[0] < 2 or pieces[0] % 2 or pieces[1] < 1:
        raise CaseError(
            f"grid is {grid!r}. Give an even number of pieces for the flow, or a pair such as (8, 2) "
            "for the flow and the pressure."
        )
    weights = 6 * pieces[0] * pieces[1] * mesh.sizes["time"] * mesh.sizes["segment"]
    if weights > MAX_CELLS / 5:
        raise CaseError(f"pwl would need {weights:,} weights. Choose a coarser grid, or a longer dt or dx.")
    return int(pieces[0]), int(pieces[1])
