"""How Ipopt's steps are damped on a program with kinks, as where a flow reverses."""

from collections.abc import Callable
from dataclasses import dataclass, field

_LATEST_START, _PATIENCE = 40, 40  # iterations before the damping begins anyway, and before it gives up
_STALLED, _WATCHED = 1e-5, 3  # the share by which the cost moves in so many iterations
_OVERSHOT, _SAFE = 1e-2, 1e-3  # infeasibilities
_LEAST, _FIRST, _MOST = 1e-4, 1e-2, 1e3


@dataclass
class Damper:
    """As in the method of Levenberg and Marquardt: more damping after a step that overshot, else less.

    Once the cost stalls, it only rises, which leaves Newton steps towards feasibility. If those end at no
    optimum, it begins again, for as long as it has patience.
    """

    damping: float
    is_optimal: Callable[[], bool]
    costs: list[float] = field(default_factory=list)  # since it last began
    iterations: int = 0
    is_closing: bool = False

    def ends(
        self, iteration: int, cost: float, infeasibility: float, is_feasible: bool, settled: bool
    ) -> bool:
        """Follow an iterate, and say whether it is the last. It is `settled` if the barrier is small."""
        self.costs.append(cost)
        if not settled and iteration <= _LATEST_START:
            return False
        self.iterations += 1
        if is_feasible and settled and (self.iterations > _PATIENCE or self.is_optimal()):
            return True
        if is_feasible and self.is_closing:
            self.damping, self.costs, self.is_closing = _FIRST, [], False
            return False
        last = self.costs[-1 - _WATCHED :]
        has_stalled = len(last) > _WATCHED and max(last) - min(last) <= _STALLED * abs(cost)
        self.is_closing |= settled and (has_stalled or self.iterations > _PATIENCE)
        if self.is_closing or infeasibility > _OVERSHOT:
            self.damping = min(max(3 * self.damping, _FIRST), _MOST)
        elif infeasibility < _SAFE:
            self.damping = max(self.damping / 2, _LEAST)
        return False
