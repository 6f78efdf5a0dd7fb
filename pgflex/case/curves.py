"""Piecewise-linear costs whose points may be rounded or repeated."""

import numpy as np

from pgflex.case.rounding import last_digit

SAME_OUTPUT = 1e-6  # of a curve's largest output. Over a shorter piece, the slope is only noise
_LEAST_SLACK = 1e-5  # of its largest cost: what six significant digits leave open
_MOST_SLACK = 1e-3  # a deeper dent is meant, however few digits the points have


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


def dents(power: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Which points lie further from the convex curve than their rounding explains."""
    outputs, costs = corners(power, cost)
    steepest = np.abs(np.diff(costs) / np.diff(outputs)).max(initial=0)
    # Outputs in whole megawatts are chosen, not rounded.
    shift = digit if (digit := last_digit(power)) < 1 else 0
    size = np.abs(cost).max()
    slack = np.clip(last_digit(cost) + steepest * shift, _LEAST_SLACK * size, _MOST_SLACK * size)
    return np.abs(cost - np.interp(power, outputs, costs)) > slack
