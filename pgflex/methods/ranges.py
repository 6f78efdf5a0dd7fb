"""A range of u = m / π̄ for each segment and step, and the envelope of the friction law over it."""

from dataclasses import dataclass

import numpy as np

from pgflex.model.laws.friction import TOUCH, pipes_of, tangent
from pgflex.model.linear import LinearModel

PLANES = "_tight_"  # how the names of those constraints start
_BETWEEN = 0.35  # of the way from the known u to each end, where one more plane touches


@dataclass(frozen=True)
class Ranges:
    """`known` is the u of a schedule, around which the planes lie closest."""

    low: np.ndarray
    high: np.ndarray
    known: np.ndarray

    def imposed(self, model: LinearModel, slack: float = 0.0) -> LinearModel:
        """A copy with the ranges and planes on both sides of the law, all eased by `slack` of their scale."""
        model, pipes, scales = model.copy(), pipes_of(model), model.scales
        # The law is odd, so the planes over it are those under its mirror image.
        for name, ranges, sign in (
            ("below", self, 1),
            ("above", Ranges(-self.high, -self.low, -self.known), -1),
        ):
            flow, loss = sign * pipes.flow, sign * pipes.loss + slack * scales.pressure
            for number, (slope, level, is_new) in enumerate(ranges.planes_below()):
                model.require(f"{PLANES}{name}_{number}", loss >= pipes.plane(flow, slope, level), is_new)
            model.require(f"_range_{name}", flow + slack * scales.flow >= ranges.low * pipes.mean_pressure)
        return model

    def planes_below(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The slope and the level of planes under u |u|, and where each differs from the others."""
        low, high = self.low, self.high
        first = np.maximum(low, -TOUCH * low)  # a tangent further left would cut the law at `low`
        is_chord = first >= high
        slope = (high * abs(high) - low * abs(low)) / np.maximum(high - low, np.finfo(float).tiny)
        slope, level = np.where(is_chord, (slope, low * abs(low) - slope * low), tangent(first))
        middle = np.minimum(np.maximum(self.known, first), high)
        touching = [(middle + share * (first - middle), middle > first) for share in (_BETWEEN, 0)]
        touching += [(middle + share * (high - middle), middle < high) for share in (_BETWEEN, 1)]
        return [
            (slope, level, np.ones_like(is_chord)),
            *((*tangent(u), new & ~is_chord) for u, new in touching),
        ]
