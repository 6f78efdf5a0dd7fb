"""A solve as a list of stages. Each takes a schedule and gives one, and leaves a row in the log."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pgflex.errors import SolveError
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.options import Method, StageOptions
from pgflex.results.seam import Seam
from pgflex.stages.batteries import with_least_cycling
from pgflex.stages.bound import above_its_bound, bound_beside, optimise_narrowed, with_bound
from pgflex.stages.hold import Holder
from pgflex.stages.prices import with_prices
from pgflex.stages.schedule import Schedule, optimise
from pgflex.stages.starts import best_of_starts


def run_stages(
    model: LinearModel,
    run: Runner,
    method: Method,
    wanted: StageOptions,
    result_of: Callable[[Solution], xr.Dataset],
    seam: Seam | None,
    priced: bool,
) -> Schedule:
    """Only `hold` needs the `result_of` a schedule, and the `seam` of a rolling run."""
    is_tight = wanted.certify == "tight"
    first = optimise_narrowed if is_tight and model.has_pipes and not method.is_local else optimise
    holder = partial(Holder, model, method, result_of, seam)
    with bound_beside(model, run, method, wanted.certify) as begun:
        stages: list[tuple[str, Any, Callable[..., Schedule]]] = [
            ("schedule", True, partial(first, method=method)),
            ("starts", wanted.starts > 1, partial(best_of_starts, method=method, count=wanted.starts)),
            ("hold", wanted.hold, lambda plain, run: holder(run).hold(plain)),
            ("prices", priced, with_prices),
            ("batteries", "battery" in model.mesh.dims, with_least_cycling),
            ("bound", wanted.certify, partial(with_bound, method=method, is_tight=is_tight, begun=begun)),
        ]
        schedule: Any = model  # which the first stage takes
        for name, is_wanted, stage in stages:
            if is_wanted:
                schedule = _logged(stage, schedule, run.in_stage(name))
    return schedule if wanted.certify else above_its_bound(schedule)


def _logged(stage: Callable[..., Schedule], given: Schedule, run: Runner) -> Schedule:
    try:
        schedule = stage(given, run)
    except SolveError as error:
        run.note(error.status)
        raise
    run.log.costs.append(schedule.cost)
    bound = "" if np.isnan(schedule.bound) else f" and a bound of {schedule.bound:.8g}"
    run.note(f"done at a cost of {schedule.cost:.8g}{bound}")
    return schedule
