"""The study of how much the mesh changes the answer."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.standard import as_list
from pgflex.case.time import Duration, parse_duration
from pgflex.errors import CaseError, PgflexWarning, SolveError, require_number
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh.space import parse_length
from pgflex.results.measures import inertia
from pgflex.sweeps.assembly import point_of
from pgflex.sweeps.sweep import sweep


def mesh_study(
    case: xr.Dataset | PathLike,
    dt: Sequence[Duration],
    dx: Sequence[str],
    *,
    tolerance: float = 0.01,
    **options: Any,
) -> xr.Dataset:
    """Solve on every mesh, and compare each with the finest.

    A coarse value is held over its step, and an error is the signed largest relative difference.
    `coarsest_dt` and `coarsest_dx` name the mesh with the fewest cells whose `error` is within `tolerance`.
    `inertia_steps` counts, on the finest mesh, the steps in which inertia matters (A.7).
    The options are those of `pgflex.sweep`.
    """
    require_number("tolerance", tolerance, above=0)
    case = as_case(case)
    if "pipe" not in case.dims:
        raise CaseError("A mesh study needs a case with pipes.")
    if options.get("first_stage") is not None:
        raise CaseError(
            "A mesh study compares one schedule on each mesh. Select a scenario, and leave out first_stage."
        )
    study = sweep(case, dt=as_list(dt), dx=as_list(dx), **options).compute()
    if study["status"].ndim > 2:
        raise CaseError(
            "A mesh study varies only dt and dx. Give one case, and one value for each other option."
        )
    measures: dict[str, Callable] = {"dt": parse_duration, "dx": parse_length}
    finest = {dim: min(study[dim].values, key=measure) for dim, measure in measures.items()}
    yardstick = study.sel(finest, drop=True)
    if not yardstick["settings"].item():
        raise SolveError(
            f"The finest mesh has no schedule. {yardstick['message'].item()}", yardstick["status"].item()
        )

    found = {}
    for name in ("pressure", "linepack", "cost"):
        error = (study[name] - yardstick[name]) / np.maximum(abs(yardstick[name]), 1e-9)
        if "time" in error.dims:
            error = error.isel(time=abs(error).fillna(0).argmax("time")).drop_vars("time")
        found[f"{name}_error"] = _labelled(error, f"relative error in {name}")
    by_mesh = [abs(error).values.reshape(*study["cost"].shape, -1) for error in found.values()]
    largest = np.concatenate(by_mesh, axis=2).max(axis=2)
    seconds = np.array([[parse_duration(each).total_seconds()] for each in study["dt"].values])
    cells = study["initial_pressure"].count("segment").values / seconds
    best = np.unravel_index(np.where(largest <= tolerance, cells, np.inf).argmin(), cells.shape)
    coarsest = {dim: study[dim].values[position] for dim, position in zip(finest, best, strict=True)}
    if coarsest == finest:
        message = "No mesh but the finest meets the tolerance, so its own error is unknown. Add a finer one."
        warnings.warn(message, PgflexWarning, stacklevel=2)
    matters = inertia(point_of(study, finest))["matters"].sum("time")
    found["error"] = _labelled(study["cost"].copy(data=largest), "largest relative error")
    found["inertia_steps"] = _labelled(matters, "steps in which inertia matters")
    for dim, label in coarsest.items():
        found[f"coarsest_{dim}"] = _labelled(xr.DataArray(label), f"{dim} of the coarsest mesh that will do")
    return study[["status", "cost", "solve_time"]].assign(found)


def _labelled(array: xr.DataArray, meaning: str) -> xr.DataArray:
    return array.drop_attrs(deep=False).assign_attrs(units="1", long_name=meaning)
