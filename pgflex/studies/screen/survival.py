"""How long the gas network lasts under an outage, if nobody reacts."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.schema import FORMAT
from pgflex.case.time import time_step
from pgflex.components import COMPONENTS
from pgflex.errors import SolveError
from pgflex.io.load import case_of
from pgflex.results.seam import Seam
from pgflex.simulator.replay import run_replay
from pgflex.simulator.verdict import excesses
from pgflex.studies.outage import outage
from pgflex.studies.screen.rest import starting_at

_RUN_UP = pd.Timedelta("48h")  # before the outage. To replay all of a long plan would take too long


@dataclass(frozen=True)
class Surprise:
    """The replay of a `plan` in the steps of the outages, to be run with each outage."""

    plan: xr.Dataset  # those steps alone
    seam: Seam | None  # with the state of its replay until then
    own: dict[tuple, np.ndarray]  # by limit and table: each row's largest excess without an outage
    verdict: str  # on that replay, if it does not hold

    @classmethod
    def of(cls, plan: xr.Dataset, steps: range) -> "Surprise":
        """Raises SolveError if the plan's own replay ends early."""
        rest, seam = starting_at(plan, steps), None
        if steps.start:
            first = max(steps.start - math.ceil(_RUN_UP / time_step(plan)), 0)
            past = starting_at(plan, range(first, steps.start))
            seam = Seam(past, past).with_replay(_to_the_end(run_replay(past)))
        replayed = _to_the_end(run_replay(rest, seam=seam))
        own: dict[tuple, np.ndarray] = {}
        for limit in excesses(replayed):
            broken = np.where(limit.errors > limit.allowed, limit.errors, 0).max(axis=0)
            own[limit.name, limit.table] = np.maximum(own.get((limit.name, limit.table), 0), broken)
        return cls(rest, seam, own, replayed.attrs["verdict"] * (replayed["status"].item() != "feasible"))

    def survival(self, table: str, label: str) -> xr.Dataset:
        """Return the hours for which all limits hold, and the one that breaks first with its place."""
        other = outage(case_of(self.plan), **{table: label})
        try:
            replayed = run_replay(self.plan, other=other, seam=self.seam)
        except SolveError as error:
            if error.conflicts is None:
                raise
            return self._found(0.0, *error.conflicts.loc[0, ["limit", "where"]])
        steps, limit, where = self._first_breach(replayed)
        if not limit and "collapse_at" in replayed.attrs:
            limit, where = "collapse", replayed.attrs["collapse_at"]
        elif not limit:
            _to_the_end(replayed)
        return self._found(steps * time_step(replayed) / pd.Timedelta("1h"), limit, where)

    def _found(self, hours: float, limit: str, where: str) -> xr.Dataset:
        found = {"survives": hours, "limit": limit, "where": where, "verdict": self.verdict}
        return xr.Dataset(found | {"status": "feasible"}, attrs={"pgflex_format": FORMAT})

    def _first_breach(self, replayed: xr.Dataset) -> tuple[int, str, str]:
        """The steps before it. Of the limits that break in one step, the worst counts."""
        breaches = []
        for limit in excesses(replayed):
            severity = (limit.errors - self.own.get((limit.name, limit.table), 0)) / limit.allowed
            if (is_broken := (severity > 1).any(axis=1)).any():
                step = int(is_broken.argmax())
                (where,), _ = limit.locate(replayed, np.nanargmax(severity[step], keepdims=True))
                breaches.append((step, -np.nanmax(severity[step]), limit.name, where))
        step, _, name, where = min(breaches, default=(replayed.sizes["time"], 0, "", ""))
        return step, name, where


def touches_gas(plan: xr.Dataset, table: str, label: str) -> bool:
    """Tell whether a replay, which runs the gas network alone, would notice the outage."""
    if "pipe" not in plan.dims:
        return False
    if (node := f"{table}_node") in plan:
        return bool(plan[node].sel({table: label}) != "")
    return COMPONENTS[table].network == "gas"


def _to_the_end(replayed: xr.Dataset) -> xr.Dataset:
    if replayed["status"].item() == "failed":
        raise SolveError(replayed.attrs["verdict"])
    return replayed
