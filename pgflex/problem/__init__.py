"""Build a problem, let a user add to it, and solve it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from pgflex.case.scenarios import standard_for
from pgflex.case.time import Duration
from pgflex.io.files import PathLike
from pgflex.io.load import as_case
from pgflex.mesh.initial import Initial
from pgflex.methods.runner import Runner
from pgflex.methods.warm import WarmStart
from pgflex.model.linear import LinearModel
from pgflex.options import OPTIONS, ModelOptions, Options, SolverOptions, StageOptions
from pgflex.pipeline import build_model, runner_for, solve_built
from pgflex.problem.open_model import Problem
from pgflex.results.seam import Seam


def build(
    case: xr.Dataset | PathLike,
    *,
    physics: str = "dy",
    dt: Duration | None = None,
    dx: str = "50km",
    initial: Initial = "steady",
    restore: str | None = None,
    ramps: bool = False,
    gravity: bool = False,
    switch_every: Duration | None = None,
    first_stage: Sequence[str] | Mapping[str, Any] | None = None,
    scaling: str = "auto",
    track_hydrogen: bool = False,
) -> Problem:
    """Return the `Problem` of a case, unsolved. The arguments are those of `pgflex.solve`."""
    options = ModelOptions(
        physics, dt, dx, initial, restore, ramps, gravity, switch_every, first_stage, scaling, track_hydrogen
    )
    standard = standard_for(as_case(case), first_stage)
    return Problem(build_model(standard, options, Runner()), standard)


def solve(
    case: xr.Dataset | PathLike,
    physics: str = "dy",
    method: str = "nlp",
    *,
    dt: Duration | None = None,
    dx: str = "50km",
    initial: Initial = "steady",
    restore: str | None = None,
    ramps: bool = False,
    gravity: bool = False,
    switch_every: Duration | None = None,
    first_stage: Sequence[str] | Mapping[str, Any] | None = None,
    scaling: str = "auto",
    track_hydrogen: bool = False,
    hold: bool = False,
    certify: bool | str = False,
    starts: int = 1,
    overestimator: bool = True,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    customise: Callable[[Problem], object] | None = None,
    **method_options: Any,
) -> xr.Dataset:
    """Find the cheapest schedule for a case, and check it.

    Args:
        case: A case, or anything that `load_case` takes.
        {options}
        customise: A function that gets the `Problem` before it is solved, and adds to it.
        **method_options: The method's own options, such as `mip_gap`, `grid` or `penalty_norm`.

    Raises:
        CaseError: The case or an argument is wrong.
        SolveError: No valid schedule was found. The message names the limits that conflict.
    """
    model = ModelOptions(
        physics, dt, dx, initial, restore, ramps, gravity, switch_every, first_stage, scaling, track_hydrogen
    )
    stages = StageOptions(method, hold, certify, starts, overestimator)
    limits = SolverOptions(solver, solver_options, time_limit, progress)
    options = Options(model, stages, limits, method_options, customise)
    return solve_with(standard_for(as_case(case), first_stage), options)


def solve_with(
    case: xr.Dataset,
    options: Options,
    seam: Seam | None = None,
    warm: WarmStart | None = None,
    previous: xr.Dataset | None = None,
    additions: Sequence[Callable[[LinearModel], None]] = (),
) -> xr.Dataset:
    """Solve a case in standard form. In a rolling run, `previous` is what the window before has kept.

    A study's `additions` change the model before a user's do. What they cost counts as a custom cost.
    """
    options.require_fit()
    with runner_for(options.solver, warm) as run:
        built = build_model(case, options.model, run, seam)
        for add in additions:
            add(built.linear)
        if options.customise is None:
            return solve_built(built, options, run)
        options.customise(problem := Problem(built, case, previous))
        return problem._solve(options, run)


_HELP = "\n        ".join(f"{name}: {option.text}" for name, option in OPTIONS.items())
solve.__doc__ = (solve.__doc__ or "").replace("{options}", _HELP)
