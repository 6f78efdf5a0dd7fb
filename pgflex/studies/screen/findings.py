"""What a screening has found: kept in a sweep's store as it comes in, and ranked at the end."""

import warnings
from importlib.metadata import version
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from pgflex.case.columns import column
from pgflex.case.schema import FORMAT
from pgflex.case.time import time_step
from pgflex.constants import SECONDS_PER_HOUR
from pgflex.errors import PgflexWarning
from pgflex.io.files import PathLike
from pgflex.studies.screen.ending import REMARK
from pgflex.sweeps.points import contents, digest, function_key
from pgflex.sweeps.pool import Failure
from pgflex.sweeps.store import Store

Outage: TypeAlias = tuple[str, ...]  # a table and a label
Task: TypeAlias = tuple[str, Outage]  # what to find of it: its "reaction" or its "survival"
INTACT: Outage = ("intact",)
_EMPTY = {"survives": np.nan, "limit": "", "where": "", "extra_cost": np.nan}
_EMPTY |= {"gas_shed": np.nan, "power_shed": np.nan, "status": "", "message": ""}
_TRACE = 1e-5  # in kg/s or MW: the shedding that a solver leaves in place of none
_RESOLVED = 1e-5  # of a cost. Smaller differences are the solver's noise


class Findings:
    """The cells of the table, by task. The reactions are also the points of the store, for `open_sweep`."""

    def __init__(
        self,
        plan: xr.Dataset,
        steps: range,
        options: dict[str, Any],
        outages: list[Outage],
        store: PathLike | None,
        retry: bool,
    ) -> None:
        self.outages, self.retry, self.shelf = outages, retry, None
        self.cells: dict[Task, dict[str, Any]] = {}
        if store is not None:
            function = options.get("customise")
            settings = options | {"customise": function and function_key(function)}
            is_periodic, values = plan.attrs["initial"] == "periodic", plan.drop_vars("solve_time")
            self.inputs = digest([version("pgflex"), steps, settings, is_periodic, *contents(values, True)])
            points = [INTACT, *outages]
            keys = "outage", np.array([self._key(("reaction", each)) for each in points], dtype=object)
            labels = "outage", np.array([*map(" ".join, points)], dtype=object), {"long_name": "outage"}
            index = xr.Dataset({"point_key": keys, "point_layout": keys}, {"outage": labels})
            self.shelf = Store.begin(store, index.assign_attrs(pgflex_format=FORMAT))

    def _key(self, task: Task) -> str:
        return digest([self.inputs, task])

    def recall(self, task: Task) -> xr.Dataset | Failure | None:
        """Take over what the store has found before, and return it."""
        if self.shelf is None or not self.shelf.has(self._key(task), self.retry):
            return None
        self.cells[task] = _cells(task[0], outcome := self.shelf.load(self._key(task)))
        return outcome

    def keep(self, task: Task, outcome: xr.Dataset | Failure) -> None:
        if self.shelf is not None:
            self.shelf.save(self._key(task), outcome)
        self.cells[task] = _cells(task[0], outcome)

    def table(self) -> pd.DataFrame:
        """First the outages without a schedule, then by cost, and then those that break a limit soonest."""
        intact, rows = self.cells["reaction", INTACT]["cost"], []
        digits = -int(np.floor(np.log10(_RESOLVED * abs(intact) + 1e-6)))
        for outage in self.outages:
            reaction, survival = self.cells["reaction", outage], self.cells.get(("survival", outage), {})
            row = dict(zip(("table", "label"), outage, strict=True)) | _EMPTY | survival | reaction
            row["extra_cost"] = np.round(reaction.get("cost", np.nan) - intact, digits) + 0.0
            rows.append(row | {"message": f"{reaction['message']} {survival.get('message', '')}".strip()})
        if verdict := max(each.get("verdict", "") for each in self.cells.values()):
            message = "A limit that the plan's own replay breaks counts only where an outage makes it worse."
            warnings.warn(f"{message} {verdict}", PgflexWarning, stacklevel=3)
        table = pd.DataFrame(rows, columns=["table", "label", *_EMPTY])
        order = np.lexsort((table["limit"] == "", table["survives"], -table["extra_cost"].fillna(np.inf)))
        return table.iloc[order].reset_index(drop=True)


def _cells(kind: str, outcome: xr.Dataset | Failure) -> dict[str, Any]:
    if kind == "survival":
        if isinstance(outcome, Failure):
            return {"message": f"How long it survives is not known. {outcome.message}"}
        return {name: outcome[name].item() for name in ("survives", "limit", "where", "verdict")}
    if isinstance(outcome, Failure):
        return vars(outcome)
    seconds = time_step(outcome).total_seconds()
    gas, power = (column(outcome, name) for name in ("gas_shed", "power_shed"))
    return {
        "cost": outcome["cost"].item(),
        "gas_shed": gas[gas > _TRACE].sum() * seconds,
        "power_shed": power[power > _TRACE].sum() * seconds / SECONDS_PER_HOUR,
        "status": outcome["status"].item(),
        "message": outcome.attrs.get(REMARK, ""),
    }
