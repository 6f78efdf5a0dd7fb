"""The windows of a rolling run, and the solve of one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.kinds import without_additions
from pgflex.case.schema import FIELDS
from pgflex.case.time import time_step
from pgflex.components.levels import has_aim, least_level
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.mesh.initial import State
from pgflex.methods.warm import Optimum, WarmStart
from pgflex.model.coefficients import Case
from pgflex.options import Options
from pgflex.problem import solve_with
from pgflex.results.seam import Seam
from pgflex.simulator.replay import lost_linepack, run_replay

STORES = ("storage", "battery")
_BARRIER = 3e-2  # of a warm start whose last steps are only a guess


@dataclass(frozen=True)
class Windows:
    """Those of a case on the run's steps. Each has `ahead` steps, and begins `kept` after the one before."""

    case: xr.Dataset
    ahead: int
    kept: int

    def __len__(self) -> int:
        return 1 - min(self.ahead - self.case.sizes["time"], 0) // self.kept

    def __iter__(self) -> Iterator[tuple[xr.Dataset, int | None]]:
        """Each window's case, and how many of its steps are kept. None means all, as the last has it."""
        floors = {table: _floor(self.case, table) for table in STORES if table in self.case.dims}
        last = (len(self) - 1) * self.kept
        for start in range(0, last, self.kept):
            window, finals = self.case.isel(time=slice(start, start + self.ahead)), {}
            for table, floor in floors.items():
                name, is_aimed = f"{table}_final", has_aim(Case(window), table).array
                final = np.where(is_aimed, floor[start + self.ahead - 1], window[name].values)
                finals[name] = table, final, FIELDS[name].attrs
            yield extended(window, finals), self.kept
        yield self.case.isel(time=slice(last, None)), None


def _floor(case: xr.Dataset, table: str) -> np.ndarray:
    """After each step, the level below which even a store that fills all the time would end too low."""
    given, steps = Case(case), {dim: case.indexes[dim] for dim in ("time", table)}
    gain = _fastest_filling(given, table).over(steps) * time_step(case).total_seconds()
    return (least_level(given, table)[0].array - (gain.sum(axis=0) - gain.cumsum(axis=0)).clip(0)).clip(0)


def _fastest_filling(case: Case, table: str) -> Any:
    """In a second."""
    if table == "storage":
        return case.storage_injection_max * case.storage_in_service
    charge = case.battery_charge_max.fillna(case.battery_power) * case.battery_in_service
    efficiency = case.battery_charge_efficiency.fillna(case.battery_efficiency)
    return (charge * efficiency + case.battery_inflow) / SECONDS_PER_HOUR


@dataclass(frozen=True)
class Replay:
    """That of all pieces so far. It is run piece by piece, since a whole one would fill the memory."""

    pressure: np.ndarray  # at its end, as in a `State`
    flow: np.ndarray
    hydrogen: np.ndarray | float
    deviation: np.ndarray  # the largest from the plan, in bar
    lost: np.ndarray  # the linepack, by pipe


@dataclass(frozen=True)
class Outcome:
    """All that a window leaves: the `piece` of its schedule that is kept, and what the next starts from."""

    piece: xr.Dataset
    optimum: Optimum | None = None
    replay: Replay | None = None  # with `hold`
    key: str = ""  # in a store: a digest of it and of all that it rests on


def solve_window(
    window: xr.Dataset, kept: int | None, settings: Options, last: Outcome | None, first: Any
) -> Outcome:
    """Go on from the `last` window, if there is one. `first` is then the run's first piece."""
    before = last.replay if last else None
    if last is None:
        seam, warm = None, WarmStart()
        result = solve_with(window, settings, warm=warm)
    else:
        replayed = State(before.pressure, before.flow, before.hydrogen) if before else None
        seam = Seam(without_additions(last.piece), first, replayed)
        warm = WarmStart(last.optimum, _BARRIER, shift=last.piece.sizes["time"])
        result = solve_with(seam.continued(window), settings, seam, warm, last.piece)
    piece = result.drop_dims("iteration", errors="ignore").isel(time=slice(kept))
    is_replayed = settings.stages.hold and "pipe" in window.dims and (kept or last)
    return Outcome(
        piece, warm.latest, _replay(without_additions(piece), seam, before) if is_replayed else None
    )


def _replay(piece: xr.Dataset, seam: Seam | None, before: Replay | None) -> Replay:
    """It holds, since it is a part of the replay by which its window was found to hold."""
    replayed = run_replay(piece, seam=seam)
    end, lost = Seam(piece, piece).with_replay(replayed).replayed, lost_linepack(replayed)
    deviation = np.abs(replayed["pressure"].values - replayed["planned_pressure"].values).max()
    if before:
        deviation, lost = np.maximum(deviation, before.deviation), lost + before.lost
    return Replay(**vars(end), deviation=deviation, lost=lost)
