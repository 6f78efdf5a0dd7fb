"""The mesh of a run, which divides pipes into segments and profiles into steps.

A mesh is a standard case on the steps of the run. If it has gas, it also has the dimension `point`
(the nodes, then the points in pipes) and the dimension `segment` (pipe segments, then resistors).
"""

import math
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.scenarios import for_each_scenario
from pgflex.case.schema import FIELDS, TABLES, by_step, step_dims
from pgflex.case.sizes import is_undecided
from pgflex.case.time import Duration, parse_duration, time_step
from pgflex.errors import CaseError
from pgflex.mesh.space import add_segments, parse_length, segment_counts
from pgflex.mesh.steps import default_step, to_steps

MAX_CELLS = 10_000_000  # steps times the number of segments, points and components


def make_mesh(case: xr.Dataset, dt: Duration | None, dx: str, gravity: bool = False) -> xr.Dataset:
    """Return the mesh of a standard case."""
    step, counts = check_mesh(case, dt, dx)
    others = set(case.variables) - {*FIELDS, *step_dims(case), *TABLES}
    mesh = to_steps(case.drop_vars(others), step)
    mesh.attrs["dx"] = dx
    if "node" not in mesh.dims:
        return mesh
    is_out = np.concatenate([~by_step(mesh, f"{each}_in_service") for each in ("pipe", "resistor")], axis=-1)
    is_gated = is_out.max(axis=tuple(range(is_out.ndim - 1)))
    is_gated[: len(counts)] |= is_undecided(mesh, "pipe").values
    return for_each_scenario(partial(add_segments, counts=counts, is_gated=is_gated, gravity=gravity), mesh)


def check_mesh(case: xr.Dataset, dt: Duration | None, dx: str) -> tuple[pd.Timedelta, np.ndarray]:
    """Return the step and each pipe's number of segments, unless they make too large a mesh."""
    step = default_step(case) if dt is None else parse_duration(dt)
    counts = segment_counts(case, parse_length(dx))
    steps = math.prod(case.sizes[dim] for dim in step_dims(case)) * (time_step(case) / step)
    cells = steps * (2 * counts.sum() + sum(case.sizes.get(table, 0) for table in TABLES))
    if cells > MAX_CELLS:
        raise CaseError(
            f"The mesh is too large: {steps:,.0f} steps and {counts.sum():,.0f} segments make {cells:.2g} "
            f"cells, and the limit is {MAX_CELLS:,}. Choose a longer dt or dx, or use pgflex.rolling."
        )
    return step, counts.astype(int)
