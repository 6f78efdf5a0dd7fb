"""Where Ipopt begins: with no knowledge, or at the optimum of a similar program."""

import numpy as np

from pgflex.solvers.call import Iterate
from pgflex.solvers.derivatives import Derivatives
from pgflex.solvers.face import law_duals
from pgflex.solvers.program import MatrixProgram

_DEAR, _UNLIMITED = 10.0, 1e3  # a scaled price that only shedding has, and a bound that means none
_NO_PUSH = 1e-12


def first_guess(program: MatrixProgram, start: np.ndarray | None) -> np.ndarray:
    """The middle of each range, but zero for what is very dear, as shedding is, or all but unlimited."""
    bounded = np.isfinite(program.lower) & np.isfinite(program.upper)
    middle = (np.where(bounded, program.lower, 0) + np.where(bounded, program.upper, 0)) / 2
    # For whatever can flow both ways, zero is also nearer the answer than the middle.
    guess = np.where((program.linear > _DEAR) | (program.lower < 0) | (middle > _UNLIMITED), 0, middle)
    guess = guess if start is None else np.where(np.isnan(start), guess, start)
    return guess.clip(program.lower, program.upper)


def warm_point(program: MatrixProgram, warm: Iterate) -> tuple[np.ndarray, ...]:
    """x, and Ipopt's multipliers of the rows, the lower bounds and the upper bounds.

    An optimum lies on its bounds, where Ipopt cannot move. A variable leaves its bound by less the more that
    bound is worth. One push for all, as Ipopt gives, would undo most of what is known.
    """
    x, derivatives = first_guess(program, warm.x), Derivatives(program)
    laws, slope = (
        derivatives.slopes(x)[len(warm.duals) :],
        derivatives.gradient(x) - warm.duals @ program.rows,
    )
    own = law_duals(program, x, laws, slope)
    slope -= own @ laws
    half = (program.upper - program.lower) / 2
    up, down = (np.minimum(warm.barrier / each.clip(np.sqrt(warm.barrier)), half) for each in (slope, -slope))
    x = x.clip(program.lower + up, program.upper - down)
    below, above = (warm.barrier / each.clip(_NO_PUSH) for each in (x - program.lower, program.upper - x))
    return x, -np.append(warm.duals, own), np.maximum(slope, below), np.maximum(-slope, above)


def warm_options(warm: Iterate, objective_factor: float) -> dict[str, str | float]:
    """Ipopt is to push only the slacks of the rows, which cannot be given."""
    return {
        "warm_start_init_point": "yes",
        "warm_start_bound_push": _NO_PUSH,
        "warm_start_bound_frac": _NO_PUSH,
        "warm_start_slack_bound_push": warm.barrier**0.5,
        "warm_start_slack_bound_frac": 1e-2,
        "warm_start_mult_bound_push": warm.barrier * objective_factor,
    }
