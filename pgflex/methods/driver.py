"""Run a method on a problem, and bound what it found."""

import warnings
from dataclasses import replace

import numpy as np

from pgflex.errors import PgflexWarning, SolveError
from pgflex.methods import RELAXED, method_named, pelp
from pgflex.methods.diagnosis import Diagnosis
from pgflex.methods.run import Run, Solution
from pgflex.methods.search import DEFAULT_GAP
from pgflex.model import Formulation


def optimise(
    whole: Formulation, method: str, options: dict, run: Run, added: list[str], explain: bool = True
) -> tuple[Formulation, Solution]:
    """Solve, first without the shedding that is a last resort. Returns the problem that was solved too."""

    def attempt(diagnosis: Diagnosis) -> tuple[Formulation, Solution]:
        problem, watched = diagnosis.problem, replace(run, is_hopeless=lambda: diagnosis.is_infeasible)
        if problem.pipes is None:  # no friction law, so all methods are the same
            return problem, watched.optimise("Solving", problem)
        return problem, method_named(method)(problem, watched, **options)

    last_resort = whole.mesh.get("power_shed_last_resort")
    if last_resort is not None and last_resort.any():
        strict = Diagnosis(whole.copy(), run, added)
        shed = strict.problem.model["power_shed"]
        shed.update(upper=shed.upper.where(~last_resort, 0))
        try:
            return attempt(strict)
        except SolveError as failure:
            if failure.status != "infeasible" and not strict.is_infeasible:
                message = f"No schedule was found without shedding power ({failure}), but one may exist."
                warnings.warn(message, PgflexWarning, stacklevel=2)
    diagnosis = Diagnosis(whole, run, added)
    try:
        return attempt(diagnosis)
    except SolveError as failure:
        raise diagnosis.explain(failure) if explain else failure from None


def with_bound(problem: Formulation, solution: Solution, run: Run, certify: bool, method: str) -> Solution:
    bound = solution.bound
    if certify and np.isnan(bound) and problem.pipes is not None:
        try:
            bound = pelp.solve(problem, run.aside()).bound
        except SolveError as error:
            warnings.warn(f"No lower bound was found ({error}).", PgflexWarning, stacklevel=2)
    if method in RELAXED and np.isnan(solution.bound):  # it may cost less than pelp's bound
        return replace(solution, bound=bound)
    tolerance = DEFAULT_GAP * abs(solution.cost) + 1e-6 * problem.scales.cost
    if bound > solution.cost + tolerance:
        raise SolveError(f"The cost {solution.cost:g} is below its lower bound {bound:g}, so a solver erred.")
    proven = certify and solution.cost - bound <= tolerance
    return replace(
        solution, bound=np.minimum(bound, solution.cost), status="optimal" if proven else solution.status
    )
