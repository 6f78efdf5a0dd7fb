"""Piecewise-linear costs whose points may be rounded or repeated."""

import numpy as np

from pgflex.constants import SAME_OUTPUT


def corners(power: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the highest convex curve on or below the points. A repeated point counts once."""
    given = ~np.isnan(power)
    near = SAME_OUTPUT * np.abs(power[given]).max(initial=0)
    kept: list[tuple[float, float]] = []
    for x, y in zip(power[given], cost[given], strict=True):
        if kept and x - kept[-1][0] <= near:
            continue
        while len(kept) > 1 and _slope(kept[-2], kept[-1]) >= _slope(kept[-1], (x, y)):
            kept.pop()
        kept.append((x, y))
    outputs, costs = np.reshape(kept, (-1, 2)).T
    return outputs, costs


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def lines(powers: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The slopes and the offsets of each curve's pieces, over (generator, piece). NaN where there is none."""
    found = np.full((2, len(powers), powers.shape[1] - 1), np.nan)
    for row, points in enumerate(zip(powers, costs, strict=True)):
        power, cost = corners(*points)
        # A plant that is held at one output has one corner, and a level line through it.
        slopes = np.zeros(1) if len(power) == 1 else np.diff(cost) / np.diff(power)
        found[:, row, : len(slopes)] = slopes, (cost[: len(slopes)] - slopes * power[: len(slopes)])
    return found
