"""Solve a family of cases and settings."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pgflex.errors import CaseError, PgflexWarning
from pgflex.io.files import PathLike
from pgflex.sweeps.assembly import stack_in_memory
from pgflex.sweeps.points import Points, for_workers, solve_point
from pgflex.sweeps.pool import Failure, run_points, runs_here
from pgflex.sweeps.store import Store


def sweep(
    case: xr.Dataset | PathLike | Mapping[Any, xr.Dataset | PathLike],
    *,
    invest: bool | None = None,
    store: PathLike | None = None,
    retry: bool = False,
    warm_start: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Solve every combination of the case's extra dimensions and of the options that are lists.

    Each becomes a dimension of the result. A point without a schedule has NaN values, and its `status`
    and `message` say why.

    Args:
        case: A case, whose variables may have any extra dimensions. Or a dict of cases over the same period,
            whose keys become the dimension `case`. Their components may differ.
        invest: Whether each point is a plan of `pgflex.invest`, which keeps its periods. By default it is if
            the case has a build cost, and either has weighted periods or sweeps what it offers to build.
        store: A folder that gets each point as it ends. Points that it holds already are not solved again,
            and the result is read from it lazily.
        retry: Solve again the points that the store holds as failed.
        warm_start: Start "nlp" from the optimum at the middle of the extra dimensions. That may save time and
            gives the same costs, but pressures that cost nothing may differ from those of separate solves.
        workers: How many local processes; by default one for each core. 0 solves in this process.
        client: A `distributed.Client` to use in place of local processes.
        progress: Show a progress bar. By default only in a terminal or a notebook.
        **options: Those of `pgflex.solve`. `customise` may be a list of functions too.
    """
    points = Points(case, options, warm_start, invest)
    solve = solve_point if runs_here(workers, client) else for_workers(solve_point, points.functions)
    index = points.index(is_stored=store is not None)
    keys = index["point_key"].values
    shelf = None if store is None else Store.begin(store, index)
    outcomes: dict[str, Any] = {}
    where = {key: position for position, key in np.ndenumerate(keys) if not (shelf and shelf.has(key, retry))}
    tasks = ((key, (*points.at(position), points.warm_start(position))) for key, position in where.items())
    failures: list[Failure] = []

    def keep(key: str, outcome: xr.Dataset | Failure) -> None:
        failures.extend([outcome] if isinstance(outcome, Failure) else [])
        (shelf.save if shelf else outcomes.__setitem__)(key, outcome)

    run_points(solve, tasks, len(where), keep, workers, client, progress)
    if len(failures) == len(where) > 0 and all(each.message.startswith("CaseError: ") for each in failures):
        raise CaseError(failures[0].message.removeprefix("CaseError: "))
    if failures:
        message = (
            f"{len(failures)} of {len(where)} points have no schedule. See status and message. Their values "
            "are NaN, which xarray's sum takes for 0: use pgflex.measures(), or sum with min_count=1."
        )
        warnings.warn(message, PgflexWarning, stacklevel=2)
    return shelf.open(index, gather=True) if shelf else stack_in_memory(index, outcomes)
