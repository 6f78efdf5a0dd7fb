"""A diving heuristic: settle one choice at a time, in a linear program whose tangents follow its solution.

A choice is a few binaries, of which one is 1. Until it is settled they are continuous.
"""

import time
from collections.abc import Iterator
from itertools import product

import highspy
import numpy as np
import scipy.sparse as sp

from pgflex.solvers.call import SolverAnswer
from pgflex.solvers.highs import as_lp, quiet_highs
from pgflex.solvers.integers import continuous, linearised
from pgflex.solvers.program import MatrixProgram, row_scale
from pgflex.solvers.slack import with_slack
from pgflex.solvers.tangents import Tangents

_FREE = -1
# Missing a law costs as much as the dearest variable, and missing a switched row this many times more.
_SWITCHED_PRICE = 30.0
_MOVE_PRICE = 0.1  # in scaled units. It keeps the solution where the tangents are good
_FITS = 1e-6  # in scaled units
_MOST_TANGENTS, _PATIENCE = 20, 20  # steps to meet the laws, and dives in a row that may gain nothing
_AT_RANDOM, _SHUFFLE = 0.2, 2.0  # the share of choices to free, and the log-normal spread of their urgency
# Shares of the cost:
_RISES = (*(2e-3 * 5.0 ** np.arange(7)), np.inf)  # cutoffs, since a very dear option is slow to solve
_ROUGH, _CLOSE = 0.1, 1e-3  # for the tangents' errors, during a dive and at its ends
_BINDS, _USABLE = 0.01, 0.05  # for a binary's reduced cost, and for all that a point misses
# Devex weights and unperturbed costs make a few steps from the last basis cheap.
_OPTIONS = {"simplex_dual_edge_weight_strategy": 1, "dual_simplex_cost_perturbation_multiplier": 0.0}


def dives(program: MatrixProgram, choices: np.ndarray, deadline: float) -> Iterator[SolverAnswer]:
    """An answer for each dive. It has a point if that is the best so far, and nearly meets all rows.

    `choices` has a row of columns for each, filled up with -1. Other integers stay continuous. Each later
    dive starts from the best. It frees the choices that hold the cost up and some others, in a new order.
    """
    dive, random = _Dive(program, choices, deadline), np.random.default_rng(0)
    least, left = np.inf, _PATIENCE
    start, urgency = np.full(len(choices), _FREE), np.ones(len(choices))
    while left:
        if not dive.descend(start, urgency):
            yield SolverAnswer("failed", "cut short", iterations=dive.iterations)
            return
        merit, x = dive.merit, dive.x[: dive.width]
        left = _PATIENCE if merit + _CLOSE * dive.size < least else left - 1
        if merit < least and merit - program.objective(x) <= _USABLE * dive.size:
            yield SolverAnswer("limit", "", x, iterations=dive.iterations)
        else:
            yield SolverAnswer("failed", "no gain", iterations=dive.iterations)
        if merit < least:
            least, kept = merit, np.where(dive.binding(), _FREE, dive.taken)
        start = np.where(random.random(len(kept)) < _AT_RANDOM, _FREE, kept)
        urgency = random.lognormal(0, _SHUFFLE, len(kept))


class _Dive:
    """The laws and the rows with integers may be missed at a price, so no dive meets a dead end."""

    def __init__(self, program: MatrixProgram, choices: np.ndarray, deadline: float) -> None:
        self.choices, self.deadline, self.width = choices, deadline, len(program.linear)
        self.price = np.abs(program.linear).max(initial=10)
        terms = abs(program.rows)
        is_switched = terms @ program.integer > 0
        self.switched = program.with_rows(is_switched)
        # By choice and switched row: what turns that row's excess into one of its continuous variables.
        members = sp.csr_array(
            (np.ones((choices >= 0).sum()), (np.nonzero(choices >= 0)[0], choices[choices >= 0])),
            (len(choices), self.width),
        )
        scale = row_scale(self.switched.rows[:, ~program.integer])
        self.weights = (members @ terms[is_switched].T).sign() @ sp.diags_array(scale)

        cuts = Tangents(continuous(program))
        cuts.add_evenly(9)
        self.bases = sp.vstack([rows.arguments[0].matrix for rows in cuts.program.nonlinear], format="csr")
        zero, first = np.zeros(self.bases.shape[0]), len(cuts.program.row_lower)
        self.moves = slice(first, first + len(zero))  # the rows that measure how far the laws' bases move
        prices = np.concatenate([np.full(first, np.inf), zero + _MOVE_PRICE, zero + self.price])
        prices[np.flatnonzero(is_switched)] = _SWITCHED_PRICE * self.price
        self.program, slack = with_slack(cuts.program.plus_rows(self.bases, zero, zero), prices)
        self.is_move = abs(slack[self.moves]).sum(axis=0) > 0

        lower, upper = self.program.lower, self.program.upper
        self.x = np.where((lower > 0) & (upper < np.inf), upper, 0).clip(lower, upper)  # so nothing flows
        self.taken = np.full(len(choices), _FREE)
        self.highs, self.iterations = quiet_highs(), 0
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)

    @property
    def cost(self) -> float:
        return self.program.objective(self.x * ~self.is_move)

    @property
    def size(self) -> float:
        return max(abs(self.cost), 1.0)

    @property
    def merit(self) -> float:
        """The cost, with the tangents' errors at the price of a miss."""
        return self.cost + self.price * sum(
            abs(rows.residual(self.x)).sum() for rows in self.program.nonlinear
        )

    def binding(self) -> np.ndarray:
        """Which choices hold the cost up, by their reduced costs."""
        slopes = np.abs(self.highs.getSolution().col_dual)[self.choices] * (self.choices >= 0)
        return slopes.max(axis=1) > _BINDS * self.size

    def descend(self, start: np.ndarray, urgency: np.ndarray) -> bool:
        """Settle the free choices: first those that are furthest from fitting an option."""
        self.taken, self.iterations = start.copy(), 0
        if not self._follow(_CLOSE):
            return False
        while (is_free := self.taken == _FREE).any():
            misfits = self._misfits()
            if not (is_open := is_free & (misfits.min(axis=1) > _FITS)).any():
                self.taken[is_free] = misfits.argmin(axis=1)[is_free]
                break
            choice = int(np.argmax(misfits.min(axis=1) * is_open * urgency))
            if not self._settle(choice, misfits[choice]):
                return False
            if self.merit - self.cost > _ROUGH * self.size and not self._follow(_ROUGH):
                return False
        return self._follow(_CLOSE)

    def _misfits(self) -> np.ndarray:
        """By choice and option: how far the solution is from meeting the switched rows with that option."""
        found = []
        for columns in self.choices.T:
            x = self.x[: self.width].copy()
            x[self.choices[self.choices >= 0]], x[columns[columns >= 0]] = 0, 1
            found.append(np.where(columns >= 0, self.weights @ self.switched.row_excess(x).clip(0), np.inf))
        return np.transpose(found)

    def _settle(self, choice: int, misfits: np.ndarray) -> bool:
        """Take the option that raises the cost about least, and of several the one that fits best."""
        level = self.program.objective(self.x)
        for rise, option in product(_RISES, np.argsort(misfits)[: np.isfinite(misfits).sum()]):
            self.taken[choice] = option
            if self._solve(level + rise * self.size):
                return True
        return False

    def _follow(self, tolerance: float) -> bool:
        """Take the tangents at the solution and solve again, until they meet the laws."""
        for _ in range(_MOST_TANGENTS):
            program, basis = linearised(self.program, self.x), self.highs.getBasis()
            bases = self.bases @ self.x[: self.bases.shape[1]]
            program.row_lower[self.moves] = program.row_upper[self.moves] = bases
            self.highs.passModel(as_lp(program))
            if basis.valid:
                self.highs.setBasis(basis)
            if not self._solve(np.inf):
                return False
            if self.merit - self.cost <= tolerance * self.size:
                break
        return True

    def _solve(self, cutoff: float) -> bool:
        """From the last basis. Returns whether there is a solution that costs at most `cutoff`."""
        highs, exists, taken = self.highs, self.choices >= 0, self.taken[:, None]
        is_on = np.arange(exists.shape[1]) == taken
        highs.changeColsBounds(
            exists.sum(), self.choices[exists], is_on[exists], (is_on | (taken == _FREE))[exists]
        )
        highs.setOptionValue("objective_bound", cutoff)
        highs.setOptionValue("time_limit", highs.getRunTime() + max(self.deadline - time.monotonic(), 0))
        highs.run()
        self.iterations += max(highs.getInfo().simplex_iteration_count, 0)
        is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not is_solved or highs.getObjectiveValue() > cutoff or time.monotonic() > self.deadline:
            return False
        self.x = np.array(highs.getSolution().col_value)
        return True
