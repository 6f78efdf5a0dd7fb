"""Nonlinear functions. Each brings its own values and derivatives, so the bridges need not know it."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

Arrays = tuple[np.ndarray, ...]
_POSITIVE = 1e-6  # for iterates that have not yet met the linear rows


class Function(Protocol):
    """A function of a few arguments, each an array with an entry for each row."""

    arity: int = 2  # with more arguments it is a sum of like terms, and its curvature is that of one
    steered: int | None = None  # how many of a term's first arguments `steering` has, if not all
    is_kinked: bool = False

    def value(self, *arguments: np.ndarray) -> np.ndarray: ...

    def gradient(self, *arguments: np.ndarray) -> Arrays: ...

    def curvature(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        """The Hessian, as a sum of weights times the outer products of directions with themselves."""

    def steering(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        """What stands in for the curvature, where a solver keeps only its convex part."""
        return self.curvature(*arguments)

    def scales(self, factor: np.ndarray, balanced: Arrays) -> Arrays:
        """Factors on the arguments that multiply the value by `factor`, if possible the `balanced` ones."""

    def excess(self, value: Any, *arguments: Any) -> Any:
        """In SCIP's variables: an expression with the sign of the law's value less `value`."""


class SignedSquare(Function):
    """base |base| / divisor, for a positive divisor."""

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        base, divisor = arguments
        return base * np.abs(base) / divisor

    def gradient(self, *arguments: np.ndarray) -> Arrays:
        u = np.divide(*arguments)
        return 2 * np.abs(u), -u * np.abs(u)

    def curvature(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        base, divisor = arguments
        return [(2 * np.sign(base) / divisor, (np.ones(len(base)), -base / divisor))]

    def scales(self, factor: np.ndarray, balanced: Arrays) -> Arrays:
        return np.sqrt(factor * balanced[1]), balanced[1]

    def excess(self, value: Any, *arguments: Any) -> Any:
        base, divisor = arguments
        return (base * base if base.getLbOriginal() >= 0 else base * abs(base)) - value * divisor


@dataclass(frozen=True)
class PowerOfRatio(Function):
    """weight ((top / bottom)^exponent - 1), for a positive top and bottom."""

    exponent: Any  # one number for a solver
    arity = 3

    def _parts(self, arguments: Arrays) -> Arrays:
        weight, (top, bottom) = arguments[0], np.maximum(arguments[1:], _POSITIVE)
        return weight, top, bottom, (top / bottom) ** self.exponent

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        weight, _, _, power = self._parts(arguments)
        return weight * (power - 1)

    def gradient(self, *arguments: np.ndarray) -> Arrays:
        weight, top, bottom, power = self._parts(arguments)
        rise = weight * self.exponent * power
        return power - 1, rise / top, -rise / bottom

    def curvature(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        (weight, top, bottom, power), a = self._parts(arguments), self.exponent
        across = -a * weight / (top * bottom)
        hessian = [
            [0 * top, 1 / top, -1 / bottom],
            [1 / top, (a - 1) * weight / top**2, across],
            [-1 / bottom, across, (a + 1) * weight / bottom**2],
        ]
        weights, directions = np.linalg.eigh(np.nan_to_num(a * power * np.array(hessian)).T)
        return [(weights[:, k], tuple(directions[:, :, k].T)) for k in range(3)]

    def scales(self, factor: np.ndarray, balanced: Arrays) -> Arrays:
        return factor, balanced[1], balanced[1]

    def excess(self, value: Any, *arguments: Any) -> Any:
        weight, top, bottom = arguments
        return weight * ((top / bottom) ** self.exponent - 1) - value


class Product(Function):
    """left right."""

    steered = 0

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return arguments[0] * arguments[1]

    def gradient(self, *arguments: np.ndarray) -> Arrays:
        return arguments[::-1]

    def curvature(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        one = np.ones(len(arguments[0]))
        return [(one / 2, (one, one)), (-one / 2, (one, -one))]

    def steering(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        """Half of a saddle would only slow the steps down."""
        return []

    def scales(self, factor: np.ndarray, balanced: Arrays) -> Arrays:
        return balanced[0], factor / balanced[0]

    def excess(self, value: Any, *arguments: Any) -> Any:
        return arguments[0] * arguments[1] - value


class Inflows(Function):
    """The sum of ramp(flow) weight, over pairs of a flow and a weight.

    The ramp is max(flow, 0), rounded off between -1 and 1. Still, ramp(flow) - ramp(-flow) = flow.
    """

    steered, is_kinked = 1, True

    @staticmethod
    def ramp(flow: Any) -> Any:
        near = (abs(flow) + 1 - abs(abs(flow) - 1)) / 2  # its size, up to 1, in a form that SCIP takes
        return (flow + abs(flow)) / 2 + (1 - near) ** 3 * (3 + near) / 16

    @staticmethod
    def slope(flow: np.ndarray) -> np.ndarray:
        near = flow.clip(-1, 1)
        return (2 + 3 * near - near**3) / 4

    def value(self, *arguments: np.ndarray) -> np.ndarray:
        return (self.ramp(np.array(arguments[::2])) * arguments[1::2]).sum(axis=0)

    def gradient(self, *arguments: np.ndarray) -> Arrays:
        flows, slopes = np.array(arguments[::2]), np.array(arguments)
        slopes[::2], slopes[1::2] = self.slope(flows) * slopes[1::2], self.ramp(flows)
        return tuple(slopes)

    def curvature(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        flow, weight = arguments
        one, across = np.ones(len(flow)), self.slope(flow) / 2
        bend = 0.75 * (1 - flow.clip(-1, 1) ** 2) * weight
        return [(bend, (one, 0 * one)), (across, (one, one)), (-across, (one, -one))]

    def steering(self, *arguments: np.ndarray) -> list[tuple[np.ndarray, Arrays]]:
        """The bend alone, and with a tail, so that a step sees it coming."""
        flow, weight = arguments
        return [(0.75 * weight / (1 + flow**2), (np.ones(len(flow)),))]

    def scales(self, factor: np.ndarray, balanced: Arrays) -> Arrays:
        return (np.ones(len(factor)), factor) * (len(balanced) // 2)

    def excess(self, value: Any, *arguments: Any) -> Any:
        pairs = zip(arguments[::2], arguments[1::2], strict=True)
        return sum(self.ramp(flow) * weight for flow, weight in pairs) - value
