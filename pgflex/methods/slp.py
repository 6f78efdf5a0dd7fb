"""Sequential linear programming: each law's tangent at the last iterate, with a penalty on the step."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pgflex.algebra.expressions import Expression, Square
from pgflex.errors import SolveError
from pgflex.mesh.bounds import relative_gap
from pgflex.methods.bound import Relaxation
from pgflex.methods.runner import Runner, Solution
from pgflex.methods.states import choose
from pgflex.model.laws.friction import pipes_of
from pgflex.model.linear import Law, LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.model.scaling import choose_scales
from pgflex.options.methods import SlpOptions
from pgflex.solvers.newton import restore_feasibility

# For missing a tangent, in cost scales. It rises each time, until even shedding is cheaper.
_MISS_PRICE, _MISS_GROWTH, _HIGHEST_MISS_PRICE = 1e3, 3.0, 1e9
_PENALTY_UNIT = 0.03  # of the cost scale; a larger one stops the iterates short of the optimum
_SETTLED = 1e-5  # relative change in cost


def solve(model: LinearModel, run: Runner, options: SlpOptions) -> Solution:
    if model.has_choice:
        return choose(model, run, partial(solve, options=options))
    with Relaxation(model, run) as relaxed:
        solution = iterate(model, run, start := relaxed.start(), options, _newton_steps)
        try:
            bound = relaxed.bound()
        except SolveError:  # the time ran out first
            bound = start.bound
    # Prices belong to the laws themselves, and not to the last subproblem with its penalty.
    return replace(solution, bound=bound, source=ScaledModel(model.bounded(), model.exact_laws()))


def _newton_steps(model: LinearModel, solution: Solution) -> Solution:
    """Move onto the laws, if that leaves the cost as it is. It saves the last subproblems."""
    scaled = ScaledModel(model, model.exact_laws())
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
    options: SlpOptions,
    finish: Callable[[LinearModel, Solution], Solution] | None = None,
) -> Solution:
    """Solve subproblems until an iterate lies on the laws. `finish` gets each one whose cost has settled."""
    model, pipes = model.bounded(), pipes_of(model)
    lazy = model.add_domains()
    history: dict[str, list[float]] = {"cost": [], "gap": [], "penalty": []}
    penalty, miss_price, misses = options.penalty_start, _MISS_PRICE, _missed_tangents(model, solution)
    for number in range(1, int(options.max_iterations) + 1):
        task, last = f"Solving slp: iteration {number}", solution
        subproblem = partial(_subproblem, model, last, misses, penalty, options.penalty_norm)
        try:
            solution = run.optimise(task, subproblem(), lazy, last.values)
        except SolveError:
            solution = run.optimise(f"{task}, elastic", subproblem(miss_price), lazy, last.values)
            miss_price = min(miss_price * _MISS_GROWTH, _HIGHEST_MISS_PRICE)
        solution = replace(solution, cost=model.cost(solution.values))
        if finish and number > 1 and abs(solution.cost - last.cost) <= _SETTLED * abs(solution.cost):
            solution = finish(model, solution)
        misses = _missed_tangents(model, solution)
        errors = {law: np.abs(solution(miss)).max() for law, miss in misses.items()}
        gap = np.abs(relative_gap(model.mesh, solution(misses[pipes]), solution(pipes.flow))).max()
        for name, value in zip(history, (solution.cost, gap, penalty), strict=True):
            history[name].append(float(value))
        is_met = {law: error <= law.tolerance for law, error in errors.items()}
        if options.tolerance is not None:
            is_met[pipes] = gap <= options.tolerance
        if all(is_met.values()):
            message = f"converged in {number} iterations"
            status = "locally_optimal" if solution.status == "optimal" else "feasible"
            return replace(solution, status=status, message=message, history=history)
        penalty = min(penalty * options.penalty_growth, options.penalty_max)
    law = next(law for law in model.laws if not is_met[law])
    raise SolveError(
        f"slp still had a {law.name} error of {errors[law]:.2g} {law.unit} after {number} iterations"
    )


def _missed_tangents(model: LinearModel, at: Solution) -> dict[Law, Expression]:
    return {law: law.missed_tangent([at(each) for each in law.arguments]) for law in model.laws}


def _subproblem(
    shared: LinearModel,
    last: Solution,
    misses: dict[Law, Expression],
    penalty: float,
    norm: str,
    miss_price: float = 0.0,
) -> ScaledModel:
    """With a price for missing the tangents, the subproblem is feasible whenever pelp is."""
    model, penalty = shared.copy(), penalty * _PENALTY_UNIT
    scales = choose_scales(model.mesh, "auto")  # so that `scaling` cannot change the iterates
    costs: list[Expression | Square] = []

    def charge(name: str, miss: Expression, price: float, unit: str) -> None:
        """Pay a price for the absolute value of `miss`."""
        table = list(miss.coords.values())[-1]
        up, down = (model.add_variable(f"{name}_{way}", table, 0, np.inf, unit) for way in ("up", "down"))
        model.require(name, miss == up - down)
        costs.append(price * scales.cost / scales.of(unit, model.seconds) * (up + down))

    for law, miss in misses.items():
        if miss_price:
            charge(f"tangent_{law.name}", miss, miss_price * max(penalty, 1), law.unit)
        else:
            model.require(f"tangent_{law.name}", miss == 0)
    for law in model.laws:
        for number, (value, unit) in enumerate(law.steps()):
            if norm == "l1":
                charge(f"{law.name}_step_{number}", value - last(value), penalty, unit)
            else:
                weight = penalty * scales.cost / scales.of(unit, model.seconds) ** 2
                costs.append(weight * (value - last(value)) ** 2)
    model.add_cost(*costs)
    return ScaledModel(model)
