"""Run a method on a problem, and bound what it found."""

import time
import warnings
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgflex.case.schema import SCENARIO
from pgflex.errors import PgflexWarning, SolveError, require_number
from pgflex.methods import method_named, slp
from pgflex.methods.bound import Relaxation
from pgflex.methods.runner import Runner, Solution
from pgflex.model.linear import LinearModel
from pgflex.options import RELAXED
from pgflex.solvers.call import DEFAULT_GAP
from pgflex.stages.diagnosis import Diagnosis
from pgflex.stages.prices import LEAST_SHEDDING

_SHEDDING_ROOM = 2e-7  # above the least shedding, for the solver's tolerances


@dataclass(frozen=True)
class Driver:
    """A method with its own options. `added` names the constraints that the user added."""

    method: str
    options: dict[str, Any]
    added: list[str]

    @property
    def gap(self) -> float:
        """Within which a cost counts as optimal."""
        require_number("mip_gap", gap := self.options.get("mip_gap", DEFAULT_GAP), at_least=0)
        return gap

    def optimise(self, model: LinearModel, run: Runner, explain: bool = True) -> tuple[LinearModel, Solution]:
        """Returns the problem that was solved too, which keeps last resorts to what they must be."""
        if not _has_last_resort(model):
            return model, self._solve(model, run, explain)
        strict = Diagnosis(model.copy(), run, self.added)
        strict.model.bound("power_shed", upper=model.case.power_shed_last_resort.choose(0, np.inf))
        try:
            return strict.model, self._attempt(strict)
        except SolveError as failure:
            if failure.status != "infeasible" and not strict.is_infeasible:
                message = f"No schedule was found without shedding power ({failure}), but one may exist."
                warnings.warn(message, PgflexWarning, stacklevel=2)
        return self._shed_least(model, run, explain)

    def _shed_least(self, model: LinearModel, run: Runner, explain: bool) -> tuple[LinearModel, Solution]:
        shed = (model["power_shed"] * model.case.power_shed_last_resort).sum("power_load").sum("time")
        if SCENARIO in shed.coords:
            shed = (shed * model.case.scenario_probability).sum(SCENARIO)
        cheapest = self._solve(model, run, explain)
        sparing = model.copy()
        sparing.add_cost(shed * model.scales.cost / model.scales.power, alone=True)
        allowed = float(self._solve(sparing, run, explain)(shed))
        allowed += _SHEDDING_ROOM * (allowed + model.scales.power)
        if cheapest(shed) <= allowed:
            return model, cheapest
        limited = model.copy()
        limited.require(LEAST_SHEDDING, shed <= allowed)
        return limited, self._solve(limited, run, explain)

    def _solve(self, model: LinearModel, run: Runner, explain: bool) -> Solution:
        began, diagnosis = time.monotonic(), Diagnosis(model, run, self.added)
        try:
            found = self._attempt(diagnosis)
        except SolveError as failure:
            error = diagnosis.explain(failure) if explain else failure
            has_no_cause = (
                explain and error.status == "failed" and (error.conflicts is None or error.conflicts.empty)
            )
            if has_no_cause and (second := self._second_opinion(model, run)):
                return second
            raise error from None
        if found.duals is not None:
            return found
        # There is a schedule already, so a second one may take only as long again.
        now = time.monotonic()
        second = self._second_opinion(model, replace(run, deadline=min(run.deadline, 2 * now - began)))
        return second if second and second.cost <= found.cost else found

    def _second_opinion(self, model: LinearModel, run: Runner) -> Solution | None:
        """Where Ipopt loses its way under its own settings, the steps of slp often find the schedule."""
        if (
            self.method != "nlp"
            or model.pipes is None
            or model.has_choice
            or run.solver
            or run.solver_options
        ):
            return None
        try:
            found = slp.solve(model, run)
        except SolveError:
            return None
        return replace(found, message=f"Ipopt gave up, and slp {found.message}", history={}, bound=np.nan)

    def _attempt(self, diagnosis: Diagnosis) -> Solution:
        watched = replace(diagnosis.run, is_hopeless=lambda: diagnosis.is_infeasible)
        if diagnosis.model.is_linear:  # so all methods are the same
            return watched.optimise("Solving", diagnosis.model, gap=self.gap)
        if diagnosis.model.pipes is None:  # compressors alone
            return method_named("pelp" if self.method in RELAXED else "nlp")(diagnosis.model, watched)
        return method_named(self.method)(diagnosis.model, watched, **self.options)

    def bound_beside(self, model: LinearModel, run: Runner, certify: bool | str) -> AbstractContextManager:
        """Start on the bound now, if it is sure to be needed and to be that of this very problem."""
        is_needed = certify is True and self.method == "nlp" and not (model.has_choice or model.is_linear)
        return Relaxation(model, run.aside()) if is_needed and not _has_last_resort(model) else nullcontext()

    def with_bound(
        self, model: LinearModel, solution: Solution, run: Runner, certify: bool, begun: Relaxation | None
    ) -> Solution:
        bound = solution.bound
        if certify and np.isnan(bound) and not model.is_linear:
            try:
                bound = (begun or Relaxation(model, run.aside())).bound()
            except SolveError as error:
                warnings.warn(f"No lower bound was found ({error}).", PgflexWarning, stacklevel=2)
        if self.method in RELAXED and np.isnan(solution.bound):  # it may cost less than pelp's bound
            return replace(solution, bound=bound)
        tolerance = DEFAULT_GAP * abs(solution.cost) + 1e-6 * model.scales.cost
        if bound > solution.cost + tolerance:
            raise SolveError(
                f"The cost {solution.cost:g} is below its lower bound {bound:g}, so a solver erred."
            )
        proven = certify and self.gap >= DEFAULT_GAP and solution.cost - bound <= tolerance
        return replace(
            solution, bound=np.minimum(bound, solution.cost), status="optimal" if proven else solution.status
        )


def _has_last_resort(model: LinearModel) -> bool:
    return bool(model.case.power_shed_last_resort.array.any())
