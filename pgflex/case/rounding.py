"""Tell a value that misses a limit only by rounding from one that is wrong."""

import numpy as np
import xarray as xr

from pgflex.case.schema import FIELDS
from pgflex.components.curves import corners

_RELATIVE = 1e-7  # covers a change of units, and a limit that was once a float32
_ABSOLUTE = 1e-9  # what a difference of equal values leaves of zero
_MOST_DECIMALS = 12
_LEAST_SLACK = 1e-5  # of its largest cost: what six significant digits leave open
_MOST_SLACK = 1e-3  # a deeper dent is meant, however few digits the points have


def snap_to_limits(variables: dict[str, xr.Variable]) -> None:
    """Put each value that rounding has carried beyond a limit onto that limit, in place."""
    numbers = [FIELDS[name] for name, variable in variables.items() if variable.dtype == float]
    for field in numbers:
        low, high = field.plausible
        if field.sign != "positive" or low > 0:
            _snap(variables[field.name], xr.Variable((), low if field.sign == "any" else max(low, 0)), -1)
        _snap(variables[field.name], xr.Variable((), high), 1)
    for field in numbers:
        if field.at_most in variables:
            _snap(variables[field.name], variables[field.at_most], 1)
    if "pressure_fixed" in variables and "pressure_min" in variables:
        _snap(variables["pressure_fixed"], variables["pressure_min"], -1)


def _snap(variable: xr.Variable, limit: xr.Variable, side: int) -> None:
    """`side` is 1 for an upper limit and -1 for a lower one."""
    if others := [dim for dim in limit.dims if dim not in variable.dims]:
        limit = limit.reduce(np.min if side > 0 else np.max, others)
    bound = limit.set_dims(variable.sizes).values if limit.ndim else limit.values
    beyond = side * variable.values > side * bound
    if beyond.any():
        near = np.isclose(variable.values, bound, rtol=_RELATIVE, atol=_ABSOLUTE)
        variable.values = np.where(beyond & near, bound, variable.values)


def last_digit(values: np.ndarray) -> float:
    """Return the size of the last decimal place that any of the values uses: 0.01 for 1.5 and 2.25."""
    for decimals in range(_MOST_DECIMALS):
        if np.allclose(values.round(decimals), values, rtol=1e-14, atol=0):
            return 10.0**-decimals
    return 0.0


def dents(power: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Mark the points that lie further from the convex curve than their rounding explains."""
    outputs, costs = corners(power, cost)
    steepest = np.abs(np.diff(costs) / np.diff(outputs)).max(initial=0)
    # Outputs in whole megawatts are chosen, not rounded.
    shift = digit if (digit := last_digit(power)) < 1 else 0
    size = np.abs(cost).max()
    slack = np.clip(last_digit(cost) + steepest * shift, _LEAST_SLACK * size, _MOST_SLACK * size)
    return np.abs(cost - np.interp(power, outputs, costs)) > slack
