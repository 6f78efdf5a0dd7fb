"""Sequential linear programming: the law's tangent at the last iterate, with a penalty on the step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from pgflex.errors import SolveError, require_choice, require_number
from pgflex.mesh.bounds import relative_gap
from pgflex.methods import pelp
from pgflex.methods.friction import above_plane, friction_law, limit_flows, limit_speeds, pipes_of, tangent
from pgflex.methods.run import Run, Solution, translate
from pgflex.model import Formulation
from pgflex.model.draft import add_variable
from pgflex.model.expressions import Linear, total_cost, weighted_sum
from pgflex.model.scaling import choose_scales
from pgflex.solvers.newton import restore_feasibility
from pgflex.solvers.program import evaluate_cost

# For flows and mean pressures, the plane R (slope m + level π̄ + offset) that stands in for the law.
Linearisation = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
_DEFAULT_ERROR = 2e-5  # bar, a fifth of what the physics check allows
_SLACK_PRICE = 1e3
_PENALTY_UNIT = 0.03  # of the cost scale; a larger one stops the iterates short of the optimum
_SETTLED = 1e-5  # relative change in cost


@dataclass(frozen=True)
class Schedule:
    """The penalty δ on the step, and when to stop."""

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
    schedule = Schedule(
        penalty_start, penalty_growth, penalty_max, penalty_norm, tolerance, int(max_iterations)
    )
    relaxed = pelp.solve(problem, run)
    solution = iterate(problem, run, relaxed, _tangent_plane, schedule, _newton_steps)
    # Prices belong to the law itself, and not to the last subproblem with its penalty.
    exact = problem.copy()
    limit_flows(exact)
    source = translate(exact, (friction_law(exact, pipes_of(exact).loss, pipes_of(exact).flow),))
    return replace(solution, bound=relaxed.bound, source=source)


def _tangent_plane(flow: np.ndarray, pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return *tangent(flow / pressure), np.zeros(flow.shape)


def _newton_steps(problem: Formulation, solution: Solution) -> Solution:
    """Move onto the friction law, if that leaves the cost as it is. It saves the last subproblems."""
    pipes = pipes_of(problem)
    translation = translate(problem, (friction_law(problem, pipes.loss, pipes.flow),))
    # Short, wide pipes give the balance a coarse scale, so hold it to a tenth of the check's kg/s.
    allowed = np.where(translation.rows_of(("gas_balance",)), 1e-4 * translation.row_scale, np.inf)
    x = restore_feasibility(translation.program, translation.to_columns(solution.values), allowed)
    if x is None:
        return solution
    cost = translation.program.objective(x) / translation.objective_scale
    settled = abs(cost - solution.cost) <= _SETTLED * abs(cost)
    return replace(solution, values=translation.to_labels @ x, cost=cost) if settled else solution


def iterate(
    problem: Formulation,
    run: Run,
    solution: Solution,
    linearise: Linearisation,
    schedule: Schedule,
    finish: Callable[[Formulation, Solution], Solution] | None = None,
) -> Solution:
    """Solve one subproblem after another, until an iterate lies on the law that `linearise` describes.

    `finish` gets each iterate whose cost has settled.
    """
    problem = problem.copy()
    pipes, mesh = pipes_of(problem), problem.mesh
    limit_flows(problem)
    lazy = limit_speeds(problem)
    history: dict[str, list[float]] = {"cost": [], "gap": [], "penalty": []}
    penalty = schedule.start
    plane = linearise(solution(pipes.flow), solution(pipes.mean_pressure))
    for number in range(1, schedule.iterations + 1):
        stage, last = f"Solving slp: iteration {number}", solution
        try:
            subproblem = _subproblem(problem, last, plane, penalty, schedule.norm, elastic=False)
            solution = run.optimise(stage, subproblem, lazy=lazy, start=last.values)
        except SolveError:
            subproblem = _subproblem(problem, last, plane, penalty, schedule.norm, elastic=True)
            solution = run.optimise(stage, subproblem, lazy=lazy, start=last.values)
        cost = evaluate_cost(problem.model.objective.expression, solution.values) + problem.fixed_cost
        solution = replace(solution, cost=cost)
        if finish and number > 1 and abs(cost - last.cost) <= _SETTLED * abs(cost):
            solution = finish(problem, solution)
        flow, pressure = solution(pipes.flow), solution(pipes.mean_pressure)
        slope, level, offset = plane = linearise(flow, pressure)
        errors = solution(pipes.loss) - mesh.resistance.values * (slope * flow + level * pressure + offset)
        gap, error = np.abs(relative_gap(mesh, errors, flow)).max(), np.abs(errors).max()
        for name, value in zip(history, (solution.cost, gap, penalty), strict=True):
            history[name].append(float(value))
        if error <= _DEFAULT_ERROR if schedule.tolerance is None else gap <= schedule.tolerance:
            message = f"converged in {number} iterations"
            status = "locally_optimal" if solution.status == "optimal" else "feasible"
            return replace(solution, status=status, message=message, history=history)
        penalty = min(penalty * schedule.growth, schedule.highest)
    raise SolveError(f"slp still had a friction error of {error:.2g} bar after {number} iterations")


def _subproblem(
    shared: Formulation,
    last: Solution,
    plane: tuple[np.ndarray, ...],
    penalty: float,
    norm: str,
    elastic: bool,
) -> Formulation:
    """An elastic subproblem may miss the plane at a high price, so it is feasible whenever pelp is."""
    problem = shared.copy()
    pipes, model = pipes_of(problem), problem.model
    scales = choose_scales(problem.mesh, "auto")  # so that `scaling` cannot change the iterates
    penalty *= _PENALTY_UNIT
    slope, level, offset = plane
    linear: list = []
    squared: list = []
    constant = 0.0

    def equate(name: str, value: Linear, target: np.ndarray, price: float | None, scale: float) -> None:
        """value = target, or with a price, the absolute difference at that price."""
        coords = [problem.mesh.indexes["time"], problem.mesh.indexes["segment"]]
        if price is not None:
            up, down = (
                add_variable(model, f"{name}_{way}", coords, 0, np.inf, scale) for way in ("up", "down")
            )
            linear.extend([(price / scale, up), (price / scale, down)])
            value = weighted_sum((1, value), (-1, up), (1, down))
        model.add_constraints(value, "=", xr.DataArray(target, coords), name=name)

    miss = above_plane(problem, pipes.loss, pipes.flow, slope, level)
    miss_price = _SLACK_PRICE * max(penalty, 1) * scales.cost if elastic else None
    equate("friction", miss, problem.mesh.resistance.values * offset, miss_price, scales.pressure)
    for name, value, scale in (
        ("flow", pipes.flow, scales.flow),
        ("pressure", pipes.mean_pressure, scales.pressure),
    ):
        if norm == "l1":
            equate(f"{name}_step", value, last(value), penalty * scales.cost, scale)
        else:
            price = penalty * scales.cost / scale**2
            squared.append((price, value))
            linear.append((-2 * price * last(value), value))
            constant += price * np.sum(last(value) ** 2)
    cost = total_cost(model, linear, squared) + model.objective.expression
    model.add_objective(cost, overwrite=True, scaling=model.objective.scaling)
    return replace(problem, fixed_cost=problem.fixed_cost + constant)
