"""Optimisation-based bound tightening (OBBT) of u = m / π̄ in each segment and step.

A narrower range gives a closer envelope of the friction law. No schedule as cheap as a known one lies
outside the narrowed ranges, so every bound on the way is valid.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from dask.system import CPU_COUNT

from pgflex.algebra.expressions import Expression
from pgflex.errors import SolveError
from pgflex.methods.ranges import PLANES, Ranges
from pgflex.methods.runner import Runner, Solution, to_solution
from pgflex.model.laws.friction import pipes_of
from pgflex.model.linear import LinearModel
from pgflex.model.matrices import ScaledModel
from pgflex.progress import silent
from pgflex.solvers.extremes import Extremes, part_of
from pgflex.solvers.integers import continuous
from pgflex.solvers.program import Affine

BUDGET = 60.0  # seconds, without a time limit
_COST_ROOM = 1e-6  # above the known cost, for that schedule's tolerances
_LEAST_WIDTH = 1e-5  # of the first range, on either side of the known schedule
_WORTH_A_SOLVE = 0.1  # of a range: what must lie between its end and the furthest point seen
_ROUND = 0.3  # of the time, at most, so that the envelopes are rebuilt in between
_NARROWED = 0.9  # of all that is at stake: a round narrows the cells that make up this much
_UNPRICED = 0.1  # of the mean price. A plane without a price may get one once the others have moved
_WAITING = 1.5  # by which a cell's claim grows with each round that passes it over
_SLOW, _STALLED = 0.1, 0.005  # of the gap. A round that gains less widens the window, or ends it all


def tighten(model: LinearModel, run: Runner, known: Solution, gap: float) -> tuple[Ranges, float]:
    """The narrowed ranges and a bound on the cost, once that is within `gap` of `known` or time is up."""
    began, pipes, case = time.monotonic(), pipes_of(model), model.case
    run = replace(run, deadline=run.deadline if np.isfinite(run.deadline) else began + BUDGET)
    backward, forward = (model.by_step(each).array for each in (case.speed_backward, case.speed_forward))
    speed, least = known(pipes.flow) / known(pipes.mean_pressure), _LEAST_WIDTH * (backward + forward)

    def around_known(low: np.ndarray, high: np.ndarray) -> Ranges:
        return Ranges(np.minimum(low, speed - least), np.maximum(high, speed + least), speed)

    shared = model.with_choice(None).bounded()
    shared.add_envelopes(but=pipes)
    ranges, claims = around_known(-backward, forward), np.ones(speed.size)
    size = max(abs(known.cost), model.scales.cost)
    bound, longest, reach, stalled = -np.inf, 0.0, 0, 0
    while True:
        started, before = time.monotonic(), known.cost - bound
        try:
            this = _Round(ranges.imposed(shared), ranges, known, run)
        except SolveError:
            break
        bound, longest = np.fmax(bound, this.relaxed.bound), max(longest, time.monotonic() - started)
        left = known.cost - bound
        run.report(f"Tightening the bound: gap {100 * left / size:.4f} %")
        run.note(f"OBBT leaves a gap of {100 * left / size:.4f} %")
        sees_all = reach >= model.mesh.sizes["time"]
        stalled = stalled + 1 if sees_all and not left < (1 - _STALLED) * before else 0
        reach = 2 * reach + 1 if left > (1 - _SLOW) * before and not sees_all else reach
        end = min(time.monotonic() + _ROUND * (run.deadline - began), run.deadline - 2 * longest)
        if left <= gap * abs(known.cost) + _COST_ROOM * size or stalled > 2 or time.monotonic() >= end:
            break
        ranges = around_known(*this.narrowed(known.cost + _COST_ROOM * size, claims, reach, end))
        claims = np.where(this.was_tried, 1, _WAITING * claims)
    return ranges, float(bound)


class _Round:
    """The relaxation over some ranges, and how far it lets u go. A cell is a segment in a step.

    Both ends of a range are lower limits here: side 0 of u, and side 1 of -u.
    """

    def __init__(self, model: LinearModel, ranges: Ranges, known: Solution, run: Runner) -> None:
        self.model, self.ranges, self.scaled = model, ranges, ScaledModel(model)
        self.program, self.known = continuous(self.scaled.program), self.scaled.to_columns(known.values)
        # The line shows the gap, and not the solver's iterations.
        solver, self.answer = replace(run, report=silent).call("Tightening", self.program)
        if self.answer.duals is None:
            raise SolveError(self.answer.message)
        self.relaxed, pipes = to_solution(self.scaled, solver, self.answer), pipes_of(model)
        self.flow, self.pressure = (_rows(each, self.scaled) for each in (pipes.flow, pipes.mean_pressure))
        self.limits = np.array([ranges.low.ravel(), -ranges.high.ravel()])
        found = self.relaxed(pipes.flow) / self.relaxed(pipes.mean_pressure)
        self.seen = np.array(
            [np.minimum(ranges.known, found).ravel(), -np.maximum(ranges.known, found).ravel()]
        )
        self.was_tried = np.zeros(found.size, dtype=bool)

    def _stakes(self) -> np.ndarray:
        """How far each cell's planes can be from the law, times their price."""
        model, duals, constraints = self.model, self.relaxed.duals, self.relaxed.source.constraints
        assert duals is not None
        labels = np.array([constraints[name].array for name in constraints if name.startswith(PLANES)])
        price = (np.abs(np.nan_to_num(duals[labels])) * (labels >= 0)).sum(axis=0)
        weight = model.by_step(model.case.resistance).array * self.relaxed(pipes_of(model).mean_pressure)
        depth = weight * (self.ranges.high - self.ranges.low) ** 2
        return (depth * (price + _UNPRICED * price.mean() + np.finfo(float).eps)).ravel()

    def narrowed(self, ceiling: float, claims: np.ndarray, reach: int, end: float) -> list[np.ndarray]:
        """The new ranges. Each step is narrowed on a window of the program, `reach` steps to either side."""
        stakes, self.end = self._stakes() * claims, end
        order = np.argsort(-stakes)
        cells = order[: np.searchsorted(np.cumsum(stakes[order]), _NARROWED * stakes.sum()) + 1]
        steps, column_steps = cells // self.ranges.low.shape[-1], _steps_of(self.model, self.scaled)

        def narrow(step: int) -> None:
            if time.monotonic() < self.end:
                # A step's equations hold the step before it too.
                columns = ~(column_steps < step - reach - 1) & ~(column_steps > step + reach)
                scaled_ceiling = ceiling * self.scaled.objective_scale
                window = part_of(self.program, self.answer, scaled_ceiling, columns, self.known)
                self._narrow(Extremes(window), columns, np.sort(cells[steps == step]))

        with ThreadPoolExecutor(CPU_COUNT) as pool:
            try:
                list(pool.map(narrow, dict.fromkeys(steps)))
            finally:
                self.end = 0.0  # so that Ctrl-C need not wait for the rest
        return [
            sign * each.reshape(self.ranges.low.shape)
            for sign, each in zip((1, -1), self.limits, strict=True)
        ]

    def _narrow(self, extremes: Extremes, columns: np.ndarray, cells: np.ndarray) -> None:
        flow, pressure = (rows[cells][:, columns] for rows in (self.flow, self.pressure))
        lowest, highest = (pressure @ limit[columns] for limit in (self.program.lower, self.program.upper))
        for side, sign in enumerate((1, -1)):
            for row, cell in enumerate(cells):
                if time.monotonic() >= self.end:
                    return
                self.was_tried[cell] = True
                guess, limit = self.seen[side, cell], self.limits[side, cell]
                if guess - limit <= _WORTH_A_SOLVE * -self.limits[:, cell].sum():
                    continue
                # If m - guess π̄ is at least c, then u is at least guess + c / π̄.
                cost = (sign * flow[[row]] - guess * pressure[[row]]).toarray().ravel()
                least, x = extremes.least(cost / np.abs(cost).max(), self.end)
                if x is not None:
                    least, x = least * np.abs(cost).max(), x[: len(cost)]
                    self.limits[side, cell] = max(
                        limit, guess + min(least / lowest[row], least / highest[row])
                    )
                    speeds = (flow @ x) / (pressure @ x)
                    self.seen[:, cells] = np.minimum(self.seen[:, cells], [speeds, -speeds])


def _rows(expression: Expression, scaled: ScaledModel) -> sp.csr_array:
    matrix = Affine.of(expression.labels, expression.coefficients, expression.constant).matrix
    return sp.csr_array(matrix @ scaled.to_labels[: matrix.shape[1]])


def _steps_of(model: LinearModel, scaled: ScaledModel) -> np.ndarray:
    """The step of each column, counted on through the scenarios. NaN where it belongs to none."""
    steps, shape = np.full(scaled.to_labels.shape[0] + 1, np.nan), tuple(map(len, model.steps.values()))
    for variable in scaled.variables.values():
        if (
            tuple(variable.coords)[: len(shape)] == tuple(model.steps)
            and variable.array.shape[: len(shape)] == shape
        ):
            labels = variable.array.reshape(np.prod(shape), -1)
            steps[labels] = np.arange(len(labels))[:, None]
    return steps[scaled.column_labels]
