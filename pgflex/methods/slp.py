"""Sequential linear programming: the law's tangent at the last iterate, with a penalty on the step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pgflex.algebra.expressions import Expression, Square
from pgflex.case.schema import by_step
from pgflex.errors import SolveError, require_choice, require_number
from pgflex.mesh.bounds import relative_gap
from pgflex.methods.bound import Relaxation
from pgflex.methods.compression import missed_tangent
from pgflex.methods.friction import exact_laws, limit_flows, limit_speeds, pipes_of, plane, tangent
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.states import choose
from pgflex.model.linear import LinearModel
from pgflex.model.scaling import choose_scales
from pgflex.model.translation import scale_model
from pgflex.solvers.newton import restore_feasibility

# For flows and mean pressures, the plane R (slope m + level π̄ + offset) that stands in for the law.
Linearisation = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
_DEFAULT_ERROR, _POWER_ERROR = 2e-5, 2e-4  # bar and MW, a fifth of what the physics check allows
# For missing the plane, in cost scales. It rises each time, until even shedding is cheaper.
_MISS_PRICE, _MISS_GROWTH, _HIGHEST_MISS_PRICE = 1e3, 3.0, 1e9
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
    model: LinearModel,
    run: Runner,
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
    return _solve(model, run, schedule)


def _solve(model: LinearModel, run: Runner, schedule: Schedule) -> Solution:
    if model.has_choice:
        return choose(model, run, partial(_solve, schedule=schedule))
    with Relaxation(model, run) as relaxed:
        solution = iterate(model, run, start := relaxed.start(), _tangent_plane, schedule, _newton_steps)
        try:
            bound = relaxed.bound()
        except SolveError:  # the time ran out first
            bound = start.bound
    # Prices belong to the law itself, and not to the last subproblem with its penalty.
    exact = model.copy()
    limit_flows(exact)
    source = scale_model(exact, exact_laws(exact))
    return replace(solution, bound=bound, source=source)


def _tangent_plane(flow: np.ndarray, pressure: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return *tangent(flow / pressure), np.zeros(flow.shape)


def _newton_steps(model: LinearModel, solution: Solution) -> Solution:
    """Move onto the friction law, if that leaves the cost as it is. It saves the last subproblems."""
    scaled = scale_model(model, exact_laws(model))
    # Short, wide pipes give the balance a coarse scale, so hold it to a tenth of the check's kg/s.
    allowed = np.where(scaled.rows_of(("gas_balance",)), 1e-4 * scaled.row_scale, np.inf)
    x = restore_feasibility(scaled.program, scaled.to_columns(solution.values), allowed)
    if x is None:
        return solution
    cost = scaled.program.objective(x) / scaled.objective_scale
    settled = abs(cost - solution.cost) <= _SETTLED * abs(cost)
    return replace(solution, values=scaled.to_labels @ x, cost=cost) if settled else solution


def iterate(
    model: LinearModel,
    run: Runner,
    solution: Solution,
    linearise: Linearisation,
    schedule: Schedule,
    finish: Callable[[LinearModel, Solution], Solution] | None = None,
) -> Solution:
    """Solve one subproblem after another, until an iterate lies on the law that `linearise` describes.

    `finish` gets each iterate whose cost has settled.
    """
    model = model.copy()
    pipes, mesh = pipes_of(model), model.mesh
    limit_flows(model)
    lazy = limit_speeds(model)
    history: dict[str, list[float]] = {"cost": [], "gap": [], "penalty": []}
    penalty, miss_price = schedule.start, _MISS_PRICE
    stand_in = linearise(solution(pipes.flow), solution(pipes.mean_pressure))
    for number in range(1, schedule.iterations + 1):
        stage, last = f"Solving slp: iteration {number}", solution
        try:
            subproblem = _subproblem(model, last, stand_in, penalty, schedule.norm)
            solution = run.optimise(stage, subproblem, lazy=lazy, start=last.values)
        except SolveError:
            subproblem = _subproblem(model, last, stand_in, penalty, schedule.norm, miss_price)
            miss_price = min(miss_price * _MISS_GROWTH, _HIGHEST_MISS_PRICE)
            solution = run.optimise(stage, subproblem, lazy=lazy, start=last.values)
        cost = model.cost(solution.values)
        solution = replace(solution, cost=cost)
        if finish and number > 1 and abs(cost - last.cost) <= _SETTLED * abs(cost):
            solution = finish(model, solution)
        flow, pressure = solution(pipes.flow), solution(pipes.mean_pressure)
        slope, level, offset = stand_in = linearise(flow, pressure)
        errors = solution(pipes.loss) - by_step(mesh, "resistance") * (
            slope * flow + level * pressure + offset
        )
        gap, error = np.abs(relative_gap(mesh, errors, flow)).max(), np.abs(errors).max()
        for name, value in zip(history, (solution.cost, gap, penalty), strict=True):
            history[name].append(float(value))
        is_on_law = error <= _DEFAULT_ERROR if schedule.tolerance is None else gap <= schedule.tolerance
        power_error = solution(missed_tangent(model.compression, solution)) if model.compression else 0
        if is_on_law and np.abs(power_error).max() <= _POWER_ERROR:
            message = f"converged in {number} iterations"
            status = "locally_optimal" if solution.status == "optimal" else "feasible"
            return replace(solution, status=status, message=message, history=history)
        penalty = min(penalty * schedule.growth, schedule.highest)
    raise SolveError(f"slp still had a friction error of {error:.2g} bar after {number} iterations")


def _subproblem(
    shared: LinearModel,
    last: Solution,
    tangent_plane: tuple[np.ndarray, ...],
    penalty: float,
    norm: str,
    miss_price: float = 0.0,
) -> LinearModel:
    """With a price for missing the plane, the subproblem is feasible whenever pelp is."""
    model = shared.copy()
    pipes, (slope, level, offset) = pipes_of(model), tangent_plane
    scales = choose_scales(model.mesh, "auto")  # so that `scaling` cannot change the iterates
    penalty *= _PENALTY_UNIT
    costs: list[Expression | Square] = []

    def charge(name: str, miss: Expression, price: float, unit: str) -> None:
        """Pay a price for the absolute value of `miss`."""
        table = list(miss.coords)[-1]
        up, down = (model.add_variable(f"{name}_{way}", table, 0, np.inf, unit) for way in ("up", "down"))
        model.require(name, miss == up - down)
        costs.append(price * (up + down))

    miss = pipes.loss - plane(model, pipes.flow, slope, level) - model.by_step(model.case.resistance) * offset
    misses = [("friction", miss, scales.pressure, "bar")]
    steps = [
        ("flow", pipes.flow, scales.flow, "kg/s"),
        ("pressure", pipes.mean_pressure, scales.pressure, "bar"),
    ]
    if law := model.compression:
        misses.append(("power_law", missed_tangent(law, last), scales.flow, "MW"))
        steps.append(("power_flow", law.machine.flow * law.applies, scales.flow, "kg/s"))
        lift = (law.machine.outlet - law.machine.inlet) * law.applies
        steps.append(("power_lift", lift, scales.pressure, "bar"))
    for name, miss, scale, unit in misses:
        if miss_price:
            charge(name, miss, miss_price * max(penalty, 1) * scales.cost / scale, unit)
        else:
            model.require(name, miss == 0)
    for name, value, scale, unit in steps:
        if norm == "l1":
            charge(f"{name}_step", value - last(value), penalty * scales.cost / scale, unit)
        else:
            costs.append(penalty * scales.cost / scale**2 * (value - last(value)) ** 2)
    model.add_cost(*costs)
    return model
