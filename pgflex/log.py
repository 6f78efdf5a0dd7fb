"""The record of a solve: a row for each stage, and for each attempt of a solver within it."""

import json
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from pgflex.errors import CaseError

LOG = "pgflex_log"  # the attribute of a result that holds the rows as JSON
LOGGER = logging.getLogger("pgflex")


class Row(NamedTuple):
    stage: str
    solver: str  # empty for pgflex's own work
    outcome: str
    iterations: int
    seconds: float


@dataclass(frozen=True)
class Log:
    """No second counts twice, so the rows add up to the time of the solve."""

    began: float = field(default_factory=time.monotonic)
    rows: list[Row] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)  # the last is that of the best schedule so far

    def add(self, row: Row) -> None:
        self.rows.append(row)
        effort = f"{row.solver}, {row.iterations} iterations, " if row.solver else ""
        LOGGER.info("%s: %s (%s%.2f s)", row.stage, row.outcome, effort, row.seconds)

    def note(self, stage: str, outcome: str) -> None:
        """Add a row for pgflex's own work, with all the time that no row has yet."""
        counted = sum(row.seconds for row in self.rows)
        self.add(Row(stage, "", outcome, 0, max(time.monotonic() - self.began - counted, 0)))

    def with_cost(self, message: str) -> str:
        """A message of progress, with the best cost after its stage."""
        stage, colon, detail = message.partition(":")
        return f"{stage} (best cost {self.costs[-1]:,.0f}){colon}{detail}" if self.costs else message

    @property
    def solver_seconds(self) -> float:
        return float(sum(row.seconds for row in self.rows if row.solver))


def recorded_log(attrs: Mapping) -> pd.DataFrame:
    if LOG not in attrs:
        raise CaseError(
            "Only a result of a solve has a log, and none from before pgflex 0.3. Solve it first."
        )
    return pd.DataFrame(json.loads(attrs[LOG]), columns=list(Row._fields))
