"""The result of a rolling run, which is filled in as its windows end."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pgflex.case.columns import extended
from pgflex.case.kinds import without_additions
from pgflex.components.levels import AIMS
from pgflex.constants import INJECTIONS
from pgflex.errors import SolveError
from pgflex.log import LOG
from pgflex.results.additions import CUSTOM_COST, joined_additions, names_of_additions
from pgflex.results.dataset import variable, with_cost_parts
from pgflex.results.whole import broken_promises
from pgflex.simulator.replay import departure
from pgflex.studies.rolling.windows import STORES, Replay


class Joined:
    """It keeps no window but the `first`, so memory grows only with the result."""

    def __init__(self, case: xr.Dataset) -> None:
        self.case, self.steps = case, 0
        self.first: Any = None
        self._values: dict[str, np.ndarray] = {}
        self._added: list[xr.Dataset] = []
        self._rows: list[list] = []
        self._replay: Replay | None = None
        self._custom = self._solver_time = 0.0

    def add(self, piece: xr.Dataset, replay: Replay | None = None) -> None:
        if self.first is None:
            self.first = piece
            self._values = {
                str(name): np.empty((self.case.sizes["time"], *each.shape[1:]), each.dtype)
                for name, each in without_additions(piece).data_vars.variables.items()
                if "time" in each.dims and name not in INJECTIONS.values()
            }
        count = piece.sizes["time"]
        for name, values in self._values.items():
            values[self.steps : self.steps + count] = piece.variables[name].values
        self.steps, self._replay = self.steps + count, replay
        self._added.append(piece[["time", *names_of_additions(piece)]].copy(deep=True).drop_attrs(deep=False))
        self._rows += json.loads(piece.attrs[LOG])
        self._custom += sum(json.loads(piece.attrs.get(CUSTOM_COST, "[]"))[:count])
        self._solver_time += piece.attrs["solver_time"]

    def result(self) -> xr.Dataset:
        """The whole run, checked."""
        if len(self._added) == 1:
            only = self.first.assign(joined_additions(self._added))
            return only.assign_attrs(message="joined from 1 window")
        result = self._completed(self._schedule())
        if broken := broken_promises(result):
            raise SolveError(f"The joined schedule fails the physics check: {broken}. Try another method.")
        return result

    def finished(self) -> xr.Dataset:
        """The run so far. It has not reached its end, so nothing is asked of its last step."""
        part = self._schedule().assign_attrs(restore="none")
        part = part.drop_vars([f"{table}_{aim}" for table in STORES for aim in AIMS], errors="ignore")
        return self._completed(part.assign({name: xr.zeros_like(part[name]) for name in self._finals}))

    @property
    def _finals(self) -> list[str]:
        return [f"{table}_final" for table in STORES if table in self.case.dims]

    def _schedule(self) -> xr.Dataset:
        """What has no time is the first window's, and so the state that the run began with."""
        first = without_additions(self.first).drop_vars(INJECTIONS.values(), errors="ignore")
        variables = {
            name: xr.Variable(first[name].dims, values[: self.steps], first[name].attrs)
            for name, values in self._values.items()
        }
        variables |= {name: self.case.variables[name] for name in self._finals}
        times = "time", self.case["time"].values[: self.steps], first["time"].attrs
        return extended(first.drop_vars("time"), variables, {"time": times})

    def _completed(self, schedule: xr.Dataset) -> xr.Dataset:
        result = with_cost_parts(schedule, self._custom)
        for of_one_window in ("binding", "costs_of_starts", CUSTOM_COST):
            result.attrs.pop(of_one_window, None)
        result.attrs |= {
            "steps": self.steps,
            "message": f"joined from {len(self._added)} windows",
            "solver_time": self._solver_time,
            LOG: json.dumps(self._rows),
        }
        whole = {"status": "feasible", "cost": result["cost_parts"].sum().item(), "lower_bound": np.nan}
        whole |= {"hold_premium": np.nan} if "hold_premium" in result else {}
        if self._replay:
            _, remark = departure(float(self._replay.deviation), self._replay.lost, result.attrs["restore"])
            result.attrs["verdict"] = f"Holds: no limit is broken. {remark}."
        result = result.assign({name: variable(name, value) for name, value in whole.items()})
        return result.assign(joined_additions(self._added))
