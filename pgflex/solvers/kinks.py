"""How Ipopt's steps are damped on a program with kinks, as where a flow reverses."""

from dataclasses import dataclass

_LATEST_START, _PATIENCE = 40, 40  # iterations before the damping begins anyway, and before it gives up
_FLAT = 3e-4  # the slope at which nothing is left to gain
_OVERSHOT, _SAFE = 1e-2, 1e-3  # infeasibilities
_LEAST, _FIRST, _MOST = 1e-4, 1e-2, 1e3


@dataclass
class Damper:
    """As in the method of Levenberg and Marquardt: more damping after a step that overshot, else less.

    Once there is no slope or no patience left, it only rises. That leaves Newton steps towards feasibility.
    """

    damping: float
    iterations: int = 0
    is_done: bool = False

    def follow(self, iteration: int, is_settled: bool, infeasibility: float, slope: float) -> None:
        """Take note of an iterate. It `is_settled` if the barrier no longer moves its cost."""
        self.is_done = False
        if not is_settled and iteration <= _LATEST_START:
            return
        self.iterations += 1
        self.is_done = is_settled and (slope <= _FLAT or self.iterations > _PATIENCE)
        if self.is_done or infeasibility > _OVERSHOT:
            self.damping = min(max(3 * self.damping, _FIRST), _MOST)
        elif infeasibility < _SAFE:
            self.damping = max(self.damping / 2, _LEAST)
