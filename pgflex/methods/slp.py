"""Sequential linear programming: the friction law's tangent at the last iterate, with a penalty on the step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pgflex.errors import SolveError, require_choice, require_number
from pgflex.mesh.bounds import relative_gap
from pgflex.methods import pelp
from pgflex.methods.friction import above_plane, limit_flows, limit_speeds, pipes_of, tangent
from pgflex.methods.run import Run, Solution
from pgflex.model import Formulation
from pgflex.model.draft import add_variable
from pgflex.model.expressions import Linear, weighted_sum
from pgflex.solvers.program import evaluate_cost

# For flows and mean pressures, the plane R (slope m + level π̄ + offset) that stands in for the law.
Linearisation = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
_DEFAULT_ERROR = 2e-5  # bar, a fifth of what the physics check allows
_SLACK_PRICE = 1e3


@dataclass(frozen=True)
class Schedule:
    """The penalty δ on the step, in the solver's units, and when to stop."""

    start: float = 1e-3
    growth: float = 2.0
    highest: float = 1e3
    norm: str = "l2"
    tolerance: float | None = None
    iterations: int = 60


def solve(
    problem: Formulation,
    run: Run,
    *,
    penalty_start: float = Schedule.start,
    penalty_growth: float = Schedule.growth,
    penalty_max: float = Schedule.highest,
    penalty_norm: str = Schedule.norm,
    tolerance: float | None = None,
    max_iterations: int = Schedule.iterations,
) -> Solution:
    require_choice("penalty_norm", penalty_norm, ("l2", "l1"))
    require_number("penalty_start", penalty_start, above=0)
    require_number("penalty_growth", penalty_growth, at_least=1)
    require_number("penalty_max", penalty_max, at_least=penalty_start)
    require_number("max_iterations", max_iterations, at_least=1)
    if tolerance is not None:
        require_number("tolerance", tolerance, above=0)
    schedule = Schedule(penalty_start, penalty_growth, penalty_max, penalty_norm, tolerance, int(max_iterations))
    relaxed = pelp.solve(problem, run)
    solution = iterate(problem, run, relaxed, lambda m, pressure: (*tangent(m / pressure), 0 * m), schedule)
    return replace(solution, bound=relaxed.bound)


def iterate(
    problem: Formulation, run: Run, solution: Solution, linearise: Linearisation, schedule: Schedule
) -> Solution:
    """Solve one subproblem after another, until an iterate lies on the law that `linearise` describes."""
    problem = problem.copy()
    pipes, mesh = pipes_of(problem), problem.mesh
    limit_flows(problem)
    lazy = limit_speeds(problem)
    history: dict[str, list[float]] = {"cost": [], "gap": [], "penalty": []}
    penalty = schedule.start
    flow, pressure = solution(pipes.flow), solution(pipes.mean_pressure)
    plane = linearise(flow, pressure)
    for number in range(1, schedule.iterations + 1):
        stage = f"Solving slp: iteration {number}"
        try:
            solution = _step(problem, run, stage, lazy, (flow, pressure), plane, penalty, schedule.norm, False)
        except SolveError:
            solution = _step(problem, run, stage, lazy, (flow, pressure), plane, penalty, schedule.norm, True)
        flow, pressure = solution(pipes.flow), solution(pipes.mean_pressure)
        slope, level, offset = plane = linearise(flow, pressure)
        error = np.abs(solution(pipes.loss) - mesh.resistance.values * (slope * flow + level * pressure + offset))
        gap = relative_gap(mesh, error, flow).max()
        for name, value in zip(history, (solution.cost, gap, penalty), strict=True):
            history[name].append(float(value))
        if error.max() <= _DEFAULT_ERROR if schedule.tolerance is None else gap <= schedule.tolerance:
            message = f"converged in {number} iterations"
            return replace(solution, status="locally_optimal", message=message, history=history)
        penalty = min(penalty * schedule.growth, schedule.highest)
    raise SolveError(f"slp still had a friction error of {error.max():.2g} bar after {number} iterations")


def _step(
    shared: Formulation,
    run: Run,
    stage: str,
    lazy: tuple[str, ...],
    centre: tuple[np.ndarray, np.ndarray],
    plane: tuple[np.ndarray, np.ndarray, np.ndarray],
    penalty: float,
    norm: str,
    elastic: bool,
) -> Solution:
    """One subproblem. An elastic one may miss the plane at a high price, so it is feasible if pelp is."""
    problem = shared.copy()
    pipes, scales, model = pipes_of(problem), problem.scales, problem.model
    slope, level, offset = plane
    miss = above_plane(problem, pipes.loss, pipes.flow, slope, level)
    extra = 0
    if elastic:
        size, miss = _absolute(problem, "miss", miss, scales.pressure)
        extra = _SLACK_PRICE * max(penalty, 1) * size
    model.add_constraints(miss, "=", _grid(problem, problem.mesh.resistance.values * offset), name="friction")
    for name, value, last, scale in (
        ("flow", pipes.flow, centre[0], scales.flow),
        ("pressure", pipes.mean_pressure, centre[1], scales.pressure),
    ):
        if norm == "l1":
            size, rest = _absolute(problem, f"{name}_step", value, scale)
            model.add_constraints(rest, "=", _grid(problem, last), name=f"{name}_step")
        else:
            # (x - c)² without its constant
            size = weighted_sum((-2 * last / scale**2, value)).sum()
            size = (weighted_sum((1 / scale**2, value)) * value).sum() + size
        extra = penalty * size + extra
    added = scales.cost * extra
    model.add_objective(added + model.objective.expression, overwrite=True, scaling=model.objective.scaling)
    solution = run.optimise(stage, problem, lazy=lazy)
    cost = evaluate_cost(shared.model.objective.expression, solution.values) + shared.fixed_cost
    return replace(solution, cost=cost, bound=np.nan)


def _grid(problem: Formulation, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, [problem.mesh.indexes["time"], problem.mesh.indexes["segment"]])


def _absolute(problem: Formulation, name: str, value: Linear, scale: float) -> tuple:
    """Two variables that take up `value`: their scaled sum, and what they leave of it."""
    coords = [problem.mesh.indexes["time"], problem.mesh.indexes["segment"]]
    up, down = (add_variable(problem.model, f"{name}_{way}", coords, 0, np.inf, scale) for way in ("up", "down"))
    return weighted_sum((1 / scale, up), (1 / scale, down)).sum(), weighted_sum((1, value), (-1, up), (1, down))
