"""How much nearer to each limit a replay comes than its plan."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import xarray as xr

from pgflex.case.time import time_step
from pgflex.check import limits
from pgflex.check.base import Residual
from pgflex.check.segments import Segments
from pgflex.simulator.verdict import excesses

_OF_PRESSURE = ("pressure_min", "pressure_max")
_FAR = 1e12  # from a limit that is infinite or has lapsed
_WIDEST_MOVE = 0.1  # of the highest pressure, since a near collapse says little of the margin that it needs


@dataclass(frozen=True)
class Overshoot:
    """Arrays over the plan's steps and a limit's table. Within the limit, an excess is negative."""

    planned: np.ndarray  # the excess in the plan
    excess: np.ndarray  # the largest in the replay, while this step of the plan answers for it
    size: np.ndarray  # by how much that is beyond the plan's
    tolerance: np.ndarray
    is_free: np.ndarray  # whether the limit applies, and the plan can move at all

    @classmethod
    def stacked(cls, scenarios: list["Overshoot"], shape: tuple[int, ...]) -> "Overshoot":
        return cls(
            *(np.reshape([vars(each)[field.name] for each in scenarios], shape) for field in fields(cls))
        )

    @property
    def is_broken(self) -> np.ndarray:
        return (self.excess > self.tolerance) & self.is_free


def overshoots(plan: xr.Dataset, replayed: xr.Dataset, early: dict) -> Iterator[tuple[str, Overshoot]]:
    """`early` has, by limit, the plan's excess in the steps before a station starts, and else NaN."""
    planned = {limit.name: limit.errors for limit in limits(plan) if limit.table != "segment"}
    found = list(excesses(replayed))
    inner = {limit.name: limit for limit in found if limit.table == "segment"}
    shape = plan.sizes["time"], round(time_step(plan) / time_step(replayed)), -1
    for limit in found:
        if limit.table == "segment" or limit.name not in planned or limit.name == "pressure_fixed":
            continue
        errors = _with_inner(limit, inner[limit.name], replayed) if limit.name in inner else limit.errors
        if limit.unit == "bar":
            errors = errors.clip(max=_WIDEST_MOVE * plan["pressure"].values.max())
        # After a collapse, nothing is known.
        missing = (0, shape[0] * shape[1] - len(errors)), (0, 0)
        fine = np.pad(errors, missing, constant_values=-np.inf).clip(-_FAR).reshape(shape)
        tolerance = np.pad(np.broadcast_to(limit.allowed, errors.shape), missing, "edge").reshape(shape)
        own = np.fmax(planned[limit.name], early.get(limit.name, np.nan)).clip(-_FAR)
        if limit.unit == "bar":
            excess, size = _around_states(fine, own, plan.attrs["initial"] == "periodic")
        else:  # a flow lasts through its step
            excess = fine.max(axis=1)
            size = excess - own
        if (
            limit.name == "hydrogen_max"
        ):  # a share of twice the limit calls for half the hydrogen, not for none
            most = plan["hydrogen_max"].values + tolerance.min(axis=1)
            size = size * most / (most + excess.clip(0))
        is_free = np.isnan(plan["pressure_fixed"].values) if limit.name in _OF_PRESSURE else np.array(True)
        yield limit.name, Overshoot(own, excess, size, tolerance.min(axis=1), is_free & (own > -_FAR))


def _around_states(fine: np.ndarray, planned: np.ndarray, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """A pressure is planned for the end of its step, so it answers for the half steps around that.

    It answers for the rest of those steps too where the pressure at their other end is far from the limit.
    """
    half, first = fine.shape[1] // 2, -1 if periodic else 0
    early, late = fine[:, :half].max(axis=1, initial=-_FAR), fine[:, half:].max(axis=1)
    before = np.vstack([planned[first], planned[:-1]])
    nearest = np.maximum(before, planned)
    early, late = (
        np.where(planned + (late - nearest).clip(0) < before, np.maximum(early, late), early),
        np.where(before + (early - nearest).clip(0) < planned, np.maximum(early, late), late),
    )

    def gather(early: np.ndarray, late: np.ndarray) -> np.ndarray:
        found = np.maximum(late, np.vstack([early[1:], late[-1]]))
        found[first] = np.maximum(found[first], early[0])
        return found

    return gather(early, late), gather(early - nearest, late - nearest)


def _with_inner(nodes: Residual, inner: Residual, replayed: xr.Dataset) -> np.ndarray:
    """Where a pipe breaks a limit but its ends do not, count that against both ends."""
    pipes, errors = Segments(replayed), nodes.errors.copy()
    broken = errors > nodes.allowed
    alone = (inner.errors > inner.allowed) & ~broken[:, pipes.start] & ~broken[:, pipes.end]
    step, segment = np.nonzero(alone)
    for node in (pipes.start, pipes.end):
        np.maximum.at(errors, (step, node[segment]), inner.errors[alone])
    return errors
